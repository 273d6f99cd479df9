"""The option `comparator=`, checked and settled."""

from collections.abc import Callable, Iterator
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

_CHUNK = 2**18  # numbers checked at a time


def point(name: str, value: Vector, env: Environment) -> np.ndarray:
    array = np.array(value, float)
    if array.shape != (env.dim,):
        raise ValueError(
            f"{name} must have the environment's shape ({env.dim},), got {array.shape}"
        )
    checks.finite_table(name, array)
    if not SearchSpace(env.domain, env.dim).contains(array):
        raise ValueError(f"{name} must be in the environment's domain {env.domain}, got {array}")
    return array


def settled(comparator: Any, env: Environment, rounds: int) -> Comparator:
    if isinstance(comparator, str):
        checks.choice("comparator", comparator, COMPARATORS)
        if comparator == "dynamic" and env.expected_accuracy != "exact":
            raise ValueError(
                "comparator='dynamic' needs the exact expected losses, since an estimate's minimiser would wander: "
                "give the environment its mean_loss, or pass the comparators as a function or an array"
            )
        return comparator
    if callable(comparator):
        try:
            _check_path(_chunks(comparator, env.dim, rounds), env)
            return comparator
        except (
            jax.errors.JAXTypeError,
            jax.errors.JAXIndexError,
        ):  # it is written in NumPy or plain Python
            check_size(1, rounds, env.dim)
            comparator = [comparator(t) for t in range(1, rounds + 1)]
    elif np.ndim(comparator) != 2:
        return point("comparator", comparator, env)
    points = np.array(comparator, float)
    if points.shape != (rounds, env.dim):
        raise ValueError(
            f"comparator must have a point for each round, {(rounds, env.dim)}, got {points.shape}"
        )
    _check_path(iter([points]), env)
    return points


def _chunks(function: Callable[[jax.Array], Any], dim: int, rounds: int) -> Iterator[np.ndarray]:
    """Its points, a piece at a time."""
    size = min(rounds, max(_CHUNK // dim, 1))
    numpy_arrays.see_afresh()
    evaluate = jax.jit(retrace.auxiliary(jax.vmap(lambda t: jnp.asarray(function(t), float))))
    for done in range(0, rounds, size):
        with on_host():
            points = np.asarray(
                evaluate(np.minimum(np.arange(size) + done + 1, rounds).astype(np.int32))
            )
        if points.shape[1:] != (dim,):
            raise ValueError(
                f"comparator must return the environment's shape ({dim},), got {points.shape[1:]}"
            )
        yield points


def _check_path(chunks: Iterator[np.ndarray], env: Environment) -> None:
    space, done = SearchSpace(env.domain, env.dim), 0
    for points in chunks:
        finite = np.isfinite(points).all(axis=1)
        if not (good := finite & space.contains(np.where(finite[:, None], points, 0))).all():
            raise ValueError(
                f"comparator must be a finite point of the environment's domain {env.domain}, but in round "
                f"{done + good.argmin() + 1:,} it is {points[good.argmin()]}"
            )
        done += len(points)
