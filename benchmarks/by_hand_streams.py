"""The built-in environments as a user would write them for `by_hand.py`, with their defaults.

They draw from the same distributions as the library's, but not the same numbers. Each finds its
comparator by a closed form if there is one, and only once if all seeds share it.
"""

import math

import jax
import jax.numpy as jnp
from by_hand import Stream, least_by_newton, onto_ball

PERIOD = 250
PORTFOLIO_STEPS = 1000


def even_unit(dim):
    return jnp.full(dim, 1 / math.sqrt(dim))


def random_unit(key, dim):
    return jax.random.rademacher(key, (dim,), float) / math.sqrt(dim)


# Linear losses on the unit ball.


def linear(draw, **more):
    return Stream(draw, jnp.dot, least_loss=lambda mean: -jnp.linalg.norm(mean), **more)


def noisy_linear(dim, mean_at, noise=0.5):
    return linear(lambda state, key, t: mean_at(t) + noise * random_unit(key, dim))


def iid_linear(dim):
    return noisy_linear(dim, lambda t: -0.5 * even_unit(dim))


def random_signs(dim):
    return noisy_linear(dim, lambda t: 0.0, noise=1.0)


def corrupted(dim, budget=100):
    def mean_at(t):
        is_reversed = (t % 2 == 0) & (t // 2 <= budget)
        return jnp.where(is_reversed, 0.5, -0.5) * even_unit(dim)

    return noisy_linear(dim, mean_at)


def slow_drift(dim):
    def mean_at(t):
        angle = 0.01 * (t - 1)
        return -0.5 * jnp.pad(jnp.stack([jnp.cos(angle), jnp.sin(angle)]), (0, dim - 2))

    return noisy_linear(dim, mean_at)


def switching(dim):
    def mean_at(t):
        switches = jnp.minimum((t - 1) // PERIOD, 4)
        return jnp.where(switches % 2 == 0, -0.5, 0.5) * even_unit(dim)

    return noisy_linear(dim, mean_at)


def adaptive(dim):
    def aimed_at(mean, key, t, x):
        length = jnp.linalg.norm(x)
        return jnp.where(length > 0, 0.5 * x / length, mean)

    return linear(
        lambda mean, key, t: mean + 0.5 * random_unit(key, dim),
        first_state=lambda key: 0.5 * even_unit(dim),
        next_state=aimed_at,
    )


def fixed_sequence(gradients):
    return linear(lambda state, key, t: jnp.asarray(gradients)[t - 1])


def random_order(gradients):
    return linear(
        lambda order, key, t: jnp.asarray(gradients)[order[t - 1]],
        first_state=lambda key: jax.random.permutation(key, len(gradients)),
    )


# Quadratic losses. A draw is the centre and its squared norm, which the loss is linear in.


def quadratic(center_at, project, **more):
    def draw(state, key, t):
        center = center_at(state, key, t)
        return center, center @ center

    def loss(x, z):
        center, square = z
        return (x @ x - 2 * center @ x + square) / 2

    return Stream(draw, loss, least_loss=lambda mean: loss(project(mean[0]), mean), **more)


def iid_quadratic(dim, project):
    return quadratic(lambda state, key, t: even_unit(dim) + 0.5 * random_unit(key, dim), project)


def about_normal_draws(dim):
    """The stream of `Custom` and of a user's own environment in `cliffs.py`."""
    return quadratic(lambda state, key, t: 1 + jax.random.normal(key, (dim,)), lambda x: x)


def travelling(dim):
    """The state of a unit vector that moves by a length of 1 at the end of each period."""

    def turned(direction, key):
        sideways = jax.random.normal(jax.random.fold_in(key, 1), (dim,))
        sideways = sideways - (sideways @ direction) * direction
        return direction / 2 + math.sqrt(3) / 2 * sideways / jnp.linalg.norm(sideways)

    def next_state(direction, key, t, x):
        return jax.lax.cond(t % PERIOD == 0, turned, lambda same, key: same, direction, key)

    return {"first_state": lambda key: even_unit(dim), "next_state": next_state}


def moving_target(dim):
    def center_at(direction, key, t):
        return direction + 0.5 * random_unit(key, dim)

    return quadratic(center_at, onto_ball(2.0), **travelling(dim))


def piecewise_regression(dim):
    def draw(direction, key, t):
        signs = jax.random.rademacher(key, (dim + 1,), float)
        features = signs[1:] / math.sqrt(dim)
        return features, features @ direction + 0.5 * signs[0]

    def loss(x, z):
        features, label = z
        return (features @ x - label) ** 2 / 2

    def least_loss(draws):
        features, labels = draws
        best = jnp.linalg.solve(features.T @ features, features.T @ labels)
        return loss(best, draws).mean()

    return Stream(draw, loss, least_loss, needs_every_draw=True, **travelling(dim))


# Other losses.


def target(dim):
    def loss(x, tilt):
        return jnp.sqrt(1 + jnp.sum((x - 3 * even_unit(dim)) ** 2)) - 1 + tilt @ x

    def least_loss(tilt):
        return loss(3 * even_unit(dim) - tilt / jnp.sqrt(1 - tilt @ tilt), tilt)

    return Stream(lambda state, key, t: 0.5 * random_unit(key, dim), loss, least_loss)


def iid_logistic(dim):
    def draw(state, key, t):
        feature_key, label_key = jax.random.split(key)
        features = jax.nn.one_hot(jax.random.randint(feature_key, (), 0, dim), dim)
        is_success = jax.random.bernoulli(label_key, jax.nn.sigmoid(3 / math.sqrt(dim)))
        return features * is_success, features * ~is_success

    def loss(x, z):
        successes, failures = z
        return successes @ jax.nn.softplus(-x) + failures @ jax.nn.softplus(x)

    return Stream(draw, loss, least_loss=lambda mean: loss(jnp.log(mean[0] / mean[1]), mean))


def expert_advice(dim):
    chances = jnp.full(dim, 0.5).at[0].set(0.3)
    return Stream(lambda state, key, t: 1.0 * jax.random.bernoulli(key, chances), jnp.dot, jnp.min)


def separation(cells):
    def draw(state, key, t):
        draws = jax.random.randint(key, (cells,), 0, 2 * cells)
        return jnp.where(draws < 2, 2.0 * draws - 1, 0)

    def loss(x, slopes):
        past_knots = x[0] - jnp.arange(cells)
        return slopes @ jnp.where(past_knots < 0, 0, jnp.minimum(past_knots, 1))

    return Stream(draw, loss, least_loss=lambda mean: jnp.minimum(jnp.cumsum(mean).min(), 0))


def portfolio(relatives):
    relatives = jnp.asarray(relatives)
    stocks = relatives.shape[1]

    def loss(x, relative):
        return -jnp.log(relative @ x)

    def least_loss(mean):
        def reweighted(_, x):
            return jax.nn.softmax(jnp.log(x) - 1000 * jax.grad(mean_loss)(x))

        def mean_loss(x):
            return loss(x, relatives).mean()

        even = jnp.full(stocks, 1 / stocks)
        return mean_loss(jax.lax.fori_loop(0, PORTFOLIO_STEPS, reweighted, even))

    return Stream(lambda state, key, t: relatives[t - 1], loss, least_loss)


def logistic_loss(x, z):
    features, label = z
    return jax.nn.softplus(-label * (features @ x))


def least_logistic_loss(rows):
    features, _ = rows
    return least_by_newton(lambda x: logistic_loss(x, rows).mean(), features.shape[1])


def drawn_logistic(draw):
    """The logistic loss on the rows that `draw(key)` makes."""
    return Stream(
        lambda state, key, t: draw(key), logistic_loss, least_logistic_loss, needs_every_draw=True
    )


def table(features, labels, order):
    """The logistic loss on a table, with a round for each row."""
    rows = (jnp.asarray(features), jnp.asarray(labels))
    count = len(labels)

    def row(index):
        return jax.tree.map(lambda column: column[index], rows)

    if order == "iid":
        return drawn_logistic(lambda key: row(jax.random.randint(key, (), 0, count)))

    def first_state(key):
        return jax.random.permutation(key, count) if order == "shuffled" else jnp.arange(count)

    return Stream(
        lambda indices, key, t: row(indices[t - 1]),
        logistic_loss,
        least_loss=lambda mean: least_logistic_loss(rows),
        first_state=first_state,
    )
