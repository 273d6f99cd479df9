"""The loop and the learners that a user would write by hand, as the rivals in `cliffs.py`.

The loop is `vmap` over seeds around a `scan` over rounds. It gives each seed's total loss, and its
regret if asked. It records no curve, expected loss or status, and certifies no comparator.

As in `plain.py`, a learner is its first state and `step(state, loss) -> (new state, point played)`.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax

NEWTON_STEPS = 6


class Stream(NamedTuple):
    """An environment. `z` is what a round draws."""

    draw: Callable  # (state, key, t) -> z
    loss: Callable  # (x, z) -> a number
    least_loss: Callable  # from the mean z, or from all of them, to the best point's mean loss
    needs_every_draw: bool = False
    first_state: Callable = lambda key: None
    next_state: Callable = lambda state, key, t, x: state


def program(learner, stream, rounds, seeds, with_regret):
    """A function of no arguments that returns each seed's total loss, or its regret."""
    first_state, step = learner

    def one_seed(seed):
        seed_key = jax.random.key(seed)
        first_env_state = stream.first_state(seed_key)
        first_draw = stream.draw(first_env_state, seed_key, jnp.int32(1))

        def one_round(carry, t):
            state, env_state, total, draws_total = carry
            key = jax.random.fold_in(seed_key, t)
            z = stream.draw(env_state, key, t)
            state, x = step(state, lambda point: stream.loss(point, z))
            env_state = stream.next_state(env_state, key, t, x)
            draws_total = jax.tree.map(jnp.add, draws_total, z)
            return (state, env_state, total + stream.loss(x, z), draws_total), z

        # XLA leaves out whichever of the sum and the list of draws is not used.
        no_draws = jax.tree.map(jnp.zeros_like, first_draw)
        carry = (first_state, first_env_state, 0.0, no_draws)
        (_, _, total, draws_total), draws = jax.lax.scan(
            one_round, carry, jnp.arange(1, rounds + 1)
        )
        if not with_regret:
            return total
        if stream.needs_every_draw:
            return total - rounds * stream.least_loss(draws)
        mean_draw = jax.tree.map(lambda leaf: leaf / rounds, draws_total)
        return total - rounds * stream.least_loss(mean_draw)

    return functools.partial(jax.jit(jax.vmap(one_seed)), jnp.arange(seeds))


def least_by_newton(function, dim):
    """The least value of a smooth convex function, by Newton steps from the origin."""

    def newton_step(_, x):
        return x - jnp.linalg.solve(jax.hessian(function)(x), jax.grad(function)(x))

    return function(jax.lax.fori_loop(0, NEWTON_STEPS, newton_step, jnp.zeros(dim)))


# Projections.


def onto_ball(radius):
    def project(x):
        length = jnp.linalg.norm(x, axis=-1, keepdims=True)
        return x * radius / jnp.maximum(radius, length)

    return project


def onto_box(lower, upper):
    return lambda x: jnp.clip(x, lower, upper)


onto_simplex = optax.projections.projection_simplex


# Learners.


def descent(x0, project, rate):
    """Gradient descent with a step of `rate / sqrt(t)`. OGD's rate is D / G."""

    def step(state, loss):
        x, t = state
        return (project(x - rate / jnp.sqrt(t) * jax.grad(loss)(x)), t + 1), x

    return (x0, jnp.ones(())), step


def adagrad_norm(x0, project, diameter):
    def step(state, loss):
        x, squares = state
        gradient = jax.grad(loss)(x)
        squares = squares + gradient @ gradient
        return (project(x - diameter / jnp.sqrt(2 * squares) * gradient), squares), x

    return (x0, jnp.zeros(())), step


def kt(dim, lipschitz):
    def step(state, loss):
        coins, wealth, t = state
        x = -coins * wealth / t
        coin = jax.grad(loss)(x) / lipschitz
        return (coins + coin, wealth - coin @ x, t + 1), x

    return (jnp.zeros(dim), jnp.ones(()), jnp.ones(())), step


def hedge(dim, rate):
    def step(totals, loss):
        weights = jax.nn.softmax(-rate * totals)
        return totals + jax.grad(loss)(weights), weights

    return jnp.zeros(dim), step


def ader(dim, radius, lipschitz, horizon):
    size = math.ceil(math.log2(1 + 4 * horizon / 7) / 2) + 1
    diameter = 2 * radius
    steps = 2.0 ** np.arange(size)[:, None] * diameter / lipschitz * math.sqrt(3.5 / horizon)
    rate = math.sqrt(2 / horizon) / (lipschitz * diameter)
    places = jnp.arange(1, size + 1)

    def step(state, loss):
        log_weights, points = state
        x = jax.nn.softmax(log_weights) @ points
        gradient = jax.grad(loss)(x)
        log_weights = log_weights - rate * (points @ gradient)
        return (log_weights, onto_ball(radius)(points - steps * gradient)), x

    return (-jnp.log(places * (places + 1.0)), jnp.zeros((size, dim))), step


def optimiser(dim, transformation):
    """One of optax's."""

    def step(state, loss):
        x, optax_state = state
        updates, optax_state = transformation.update(jax.grad(loss)(x), optax_state)
        return (x + updates, optax_state), x

    x0 = jnp.zeros(dim)
    return (x0, transformation.init(x0)), step


def borrowed(dim, learner):
    """A learner of the library, for one that is too long to write by hand."""

    def step(state, loss):
        return learner.update(state, loss), learner.decide(state)

    return learner.init(jnp.zeros(dim)), step
