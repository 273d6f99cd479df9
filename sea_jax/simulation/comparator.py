"""Checking the option `comparator=`, which may be a name, a point, an array or a function.

`plan` calls `settled` for it, and `point` for `x0`, which is checked as a fixed comparator is.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from sea_jax._compat import numpy_arrays
from sea_jax._core import checks
from sea_jax._core.numerics import on_host
from sea_jax._core.types import Vector
from sea_jax._tracing import retrace
from sea_jax.engine.task import Comparator, check_size
from sea_jax.envs.base import Environment
from sea_jax.geometry.space import SearchSpace
from sea_jax.simulation.options import COMPARATORS

_NUMBERS_PER_BATCH = 2**18  # how much of a function's path is checked at a time


def settled(comparator: Any, env: Environment, rounds: int) -> Comparator:
    """The user's comparator, checked, in a form that the engine takes.

    Returns:
        A name; a point of shape (d,); an array of shape (rounds, d); or a function that JAX can
        trace. A function that it cannot trace is called for every round, and becomes an array.
    """
    if isinstance(comparator, str):
        _check_name(comparator, env)
        return comparator
    if callable(comparator):
        return _settled_function(comparator, env, rounds)
    if np.ndim(comparator) == 2:
        return _settled_array(comparator, env, rounds)
    return point("comparator", comparator, env)


def point(name: str, value: Vector, env: Environment) -> np.ndarray:
    """The argument `name` as a float64 array, checked to be a point of the environment's domain."""
    array = np.array(value, float)
    if array.shape != (env.dim,):
        raise ValueError(
            f"{name} must have the environment's shape ({env.dim},), got {array.shape}"
        )
    checks.finite_table(name, array)
    if not SearchSpace(env.domain, env.dim).contains(array):
        raise ValueError(f"{name} must be in the environment's domain {env.domain}, got {array}")
    return array


def _check_name(name: str, env: Environment) -> None:
    checks.choice("comparator", name, COMPARATORS)
    if name == "dynamic" and env.expected_accuracy != "exact":
        raise ValueError(
            "comparator='dynamic' needs the exact expected losses, since an estimate's minimiser "
            "would wander: give the environment its mean_loss, or pass the comparators as a "
            "function or an array"
        )


def _settled_function(function: Callable[[Any], Any], env: Environment, rounds: int) -> Comparator:
    try:
        _check_path(_path_in_batches(function, env.dim, rounds), env)
        return function
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        # It is written in NumPy or plain Python.
        check_size(1, rounds, env.dim)
        points = [function(t) for t in range(1, rounds + 1)]
    return _settled_array(points, env, rounds)


def _settled_array(value: Any, env: Environment, rounds: int) -> np.ndarray:
    points = np.array(value, float)
    if points.shape != (rounds, env.dim):
        raise ValueError(
            f"comparator must have a point for each round, {(rounds, env.dim)}, got {points.shape}"
        )
    _check_path([points], env)
    return points


def _path_in_batches(
    function: Callable[[jax.Array], Any], dim: int, rounds: int
) -> Iterator[np.ndarray]:
    """The function's points for all the rounds, in batches of one shape (batch_size, d)."""

    def point_at(t: jax.Array) -> jax.Array:
        return jnp.asarray(function(t), float)

    batch_size = min(rounds, max(_NUMBERS_PER_BATCH // dim, 1))
    numpy_arrays.see_afresh()
    points_at = jax.jit(retrace.auxiliary(jax.vmap(point_at)))
    for first_round in range(1, rounds + 1, batch_size):
        # The last batch repeats the last round, so that it needs no program of its own.
        batch = np.minimum(first_round + np.arange(batch_size), rounds)
        with on_host():
            points = np.asarray(points_at(batch.astype(np.int32)))
        if points.shape[1:] != (dim,):
            raise ValueError(
                f"comparator must return the environment's shape ({dim},), got {points.shape[1:]}"
            )
        yield points


def _check_path(batches: Iterable[np.ndarray], env: Environment) -> None:
    """Refuse a path with a point that is not finite or not in the domain, and name its round."""
    space = SearchSpace(env.domain, env.dim)
    first_round = 1
    for points in batches:
        is_finite = np.isfinite(points).all(axis=1)
        finite_points = np.where(is_finite[:, None], points, 0)
        is_valid = is_finite & space.contains(finite_points)
        if not is_valid.all():
            index = is_valid.argmin()
            raise ValueError(
                f"comparator must be a finite point of the environment's domain {env.domain}, but "
                f"in round {first_round + index:,} it is {points[index]}"
            )
        first_round += len(points)
