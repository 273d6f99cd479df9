"""Drawing an environment's first rounds for many seeds, and measuring each loss at some points.

`check_environment` calls `sample` once, and its clauses read the `Sample`.
"""

import functools
import itertools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.random_streams import default_key
from sea_jax._tracing import jaxprs, retrace
from sea_jax.envs.base import Environment
from sea_jax.geometry.space import SearchSpace
from sea_jax.losses import Averageable, Loss

_MOST_SEEDS = 3000
_FEWEST_SEEDS = 200
_MOST_WORK = 2**33  # numbers handled in all: some seconds
_WORK_AT_ONCE = 2**28  # which limits the memory


class Drawn(NamedTuple):
    """About the losses f_t. Each array begins with the axes (seeds, rounds)."""

    values: Any  # at each point
    at_start: Any  # the value plus the gradient's norm, at the default start
    longest_gradient: Any
    concavity: Any  # by how much a tangent passes above the loss, relative to the numbers involved
    row_error: Any  # how far the loss of `row_source` is from it, likewise; None without one
    fields: Any  # the loss as an `Averageable`, if it has such a form; otherwise None
    tracked: Any  # for the environment's `measures`


class Expected(NamedTuple):
    """About the expected losses F_t, with the same first axes."""

    values: Any  # at each point
    noise: Any  # |grad f_t - grad F_t| at each point
    change_range: Any  # the least and the most of |grad F_t - grad F_{t-1}|^2 over the points
    gradient_range: Any  # likewise of |grad F_t|
    curvature: Any  # the largest ratio of a change in the gradient to that in the point


class Sample(NamedTuple):
    points: np.ndarray  # (count, d), all in the domain
    drawn: Drawn
    expected: Expected | None


def _points(space: SearchSpace) -> np.ndarray:
    """Return points of the domain near the origin and far from it, in several directions."""
    dim = space.dim
    if dim <= 3:
        directions = np.array(list(itertools.product([-1.0, 0.0, 1.0], repeat=dim)))
    else:
        axes = np.eye(min(dim, 6), dim)
        diagonals = np.random.default_rng(0).choice([-1.0, 1.0], (6, dim))
        half = np.vstack([axes, np.ones(dim), diagonals])
        directions = np.vstack([half, np.zeros(dim), -half])
    return space.project(np.vstack([scale * directions for scale in (200, 0.5, 1.5, 2.5)]))


def _norms(vectors: Array) -> Array:
    return jnp.linalg.norm(vectors, axis=-1)


def _range(values: Array) -> Array:
    return jnp.stack([jnp.nanmin(values), jnp.nanmax(values)])


def _concavity(points: Array, values: Array, gradients: Array) -> Array:
    """Return the most by which a tangent passes above the loss, relative to the numbers involved.

    Each point's tangent is tried at a neighbour in the list, and at a point of another scale.
    """
    worst = []
    for shift in (1, len(points) // 4 + 1):
        others = jnp.roll(values, shift)
        rise = jnp.sum(gradients * (jnp.roll(points, shift, axis=0) - points), axis=1)
        size = 1 + jnp.abs(values) + jnp.abs(others) + jnp.abs(rise)
        worst.append(jnp.nanmax((values + rise - others) / size))
    return jnp.max(jnp.stack(worst))


def _row_error(
    env: Environment, state: Any, key: Array, t: Array, points: Array, values: Array
) -> Array | None:
    rows = env.row_source()
    if rows is None:
        return None
    row = rows.row(rows.row_number(state, key, t))
    errors = jnp.abs(jax.vmap(row)(points) - values)
    return jnp.max(errors / (1 + jnp.abs(values)))


def _expected(
    mean: Loss, points: Array, drawn_gradients: Array, previous: Array
) -> tuple[Expected, Array]:
    """Measure the expected loss F_t. Also return its gradients, the next round's `previous`."""
    values, gradients = jax.vmap(jax.value_and_grad(mean))(points)
    distances = _norms(jnp.diff(points, axis=0))
    expected = Expected(
        values=values,
        noise=_norms(drawn_gradients - gradients),
        change_range=_range(_norms(gradients - previous) ** 2),
        gradient_range=_range(_norms(gradients)),
        curvature=jnp.nanmax(_norms(jnp.diff(gradients, axis=0)) / (1e-9 + distances)),
    )
    return expected, gradients


def _one_seed(
    rounds: int, env: Environment, x0: Array, points: Array, seed: Array
) -> tuple[Drawn, Expected | None]:
    """Draw and measure one seed's losses. Each array of the result has the rounds first."""

    def one_round(
        carry: tuple[Any, Array], t: Array
    ) -> tuple[tuple[Any, Array], tuple[Drawn, Expected | None]]:
        """The carry is the environment's state, and the gradients of the last expected loss."""
        state, previous = carry
        key = jax.random.fold_in(seed, t)
        loss = env.sample(state, key, t)
        values, gradients = jax.vmap(jax.value_and_grad(loss))(points)
        start_value, start_gradient = jax.value_and_grad(loss)(x0)

        expected = None
        mean = env.expected(state, t)
        if mean is not None:
            expected, previous = _expected(mean, points, gradients, previous)

        played = points[t % len(points)]  # for an adaptive adversary to see
        next_state = env.advance(env.observe(state, played, t), key, t)
        drawn = Drawn(
            values=values,
            at_start=start_value + _norms(start_gradient),
            longest_gradient=jnp.nanmax(_norms(gradients)),
            concavity=_concavity(points, values, gradients),
            row_error=_row_error(env, state, key, t, points, values),
            fields=_as_averageable(env, loss),
            tracked=env.track(next_state),
        )
        return (next_state, previous), (drawn, expected)

    first = (env.init(jax.random.fold_in(seed, 0), x0), jnp.zeros_like(points))
    _, measured = jax.lax.scan(one_round, first, jnp.arange(1, rounds + 1, dtype=jnp.int32))
    return measured


def sample(env: Environment, rounds: int) -> Sample:
    """Measure the first rounds, for as many seeds as take a few seconds.

    Call it under x64, with `env` in float64.
    """
    space = SearchSpace(env.domain, env.dim)
    points = _points(space)
    x0 = space.center()
    one_seed = functools.partial(_one_seed, rounds)

    work = jaxprs.work(jax.make_jaxpr(one_seed)(env, x0, points, default_key()))
    seeds = int(np.clip(_MOST_WORK // work, _FEWEST_SEEDS, _MOST_SEEDS))
    at_once = int(np.clip(_WORK_AT_ONCE // work, 1, seeds))
    seeds -= seeds % at_once  # a remainder would be compiled apart

    def all_seeds(env: Environment, x0: Array, points: Array) -> tuple[Drawn, Expected | None]:
        keys = jax.random.split(default_key(), seeds)
        return jax.lax.map(functools.partial(one_seed, env, x0, points), keys, batch_size=at_once)

    drawn, expected = jax.device_get(retrace.auxiliary_jit(all_seeds)(env, x0, points))
    return Sample(points, drawn, expected)


def _as_averageable(env: Environment, loss: Loss) -> Averageable | None:
    other_form = env.averageable(loss)
    return other_form if isinstance(other_form, Averageable) else None
