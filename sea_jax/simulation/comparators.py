"""The best fixed point of the environment's domain, for a batch of seeds."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from sea_jax._numerics import on_host
from sea_jax.geometry.domains import Ball, Box, Simplex, WholeSpace
from sea_jax.losses import Coins, Linear, Pull, Quadratic, Ramps, value_and_gradient
from sea_jax.simulation import search
from sea_jax.simulation.fitting import Fit
from sea_jax.simulation.search import Found, Oracle, Space


class Best(NamedTuple):
    points: np.ndarray  # (B, d)
    limited: np.ndarray  # (B,), no minimiser exists, so the point is the best within the radius
    converged: np.ndarray  # (B,)


def given(points: np.ndarray) -> Best:
    return Best(points, np.zeros(len(points), bool), np.ones(len(points), bool))


def _or_within(
    space: Space, radius: float, solve: Callable[[Space], Found], runs_away: Callable[[Found], np.ndarray]
) -> Best:
    found = solve(space)
    if space.bounded or not (limited := runs_away(found)).any():
        return given(found.points)._replace(converged=found.converged)
    near = solve(dataclasses.replace(space, radius=radius))
    points = np.where(limited[:, None], near.points, found.points)
    return Best(points, limited, np.where(limited, near.converged, found.converged))


def for_average(loss: Any, space: Space, radius: float) -> Best:
    """For a pytree loss whose leaves have a leading axis of seeds."""
    if isinstance(loss, Linear):
        return _for_linear(np.asarray(loss.gradient), space, radius)
    if isinstance(loss, Pull):
        return _for_pull(loss, space, radius)
    if isinstance(loss, Quadratic):
        return given(space.project(-np.asarray(loss.tilt) / np.asarray(loss.curvature)[:, None]))
    if isinstance(loss, Ramps):
        knots = np.arange(loss.slopes.shape[1] + 1.0).clip(max=space.radius or np.inf)
        heights = np.pad(np.cumsum(np.asarray(loss.slopes) * np.diff(knots), axis=1), ((0, 0), (1, 0)))
        return given(knots[heights.argmin(axis=1), None])

    def oracle(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with on_host():
            values, gradients = _values_and_gradients(loss, points)
        return np.asarray(values), np.asarray(gradients)

    count = len(jax.tree.leaves(loss)[0])
    if isinstance(loss, Coins) and isinstance(space.domain, WholeSpace) and not space.bounded:
        odds = np.where(loss.heads == loss.tails, 0, np.log(loss.heads) - np.log(loss.tails))
        limited = np.isinf(odds).sum(axis=1) > 0
        if not limited.any():
            return given(odds)
        near = by_oracle(oracle, count, 0.0, dataclasses.replace(space, radius=radius), radius)
        return Best(np.where(limited[:, None], near.points, odds), limited, near.converged | ~limited)
    return by_oracle(oracle, count, 0.0, space, radius)


_values_and_gradients = jax.jit(jax.vmap(value_and_gradient))


def _for_linear(gradients: np.ndarray, space: Space, radius: float) -> Best:
    domain, center = space.domain, space.center()
    lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
    downhill = -gradients / np.where(lengths == 0, 1, lengths)

    def solve(space: Space) -> Found:
        if space.radius is None and isinstance(domain, Simplex):
            points = 1.0 * (np.arange(space.dim) == gradients.argmin(axis=1)[:, None])
        elif space.radius is None and isinstance(domain, Box):
            points = np.where(gradients == 0, center, np.where(gradients > 0, domain.lower, domain.upper))
        elif space.radius is None and isinstance(domain, Ball):
            points = np.asarray(domain.center) + float(domain.radius) * downhill
        else:
            # Proximal steps from ever further away, which end at the minimiser if there is one.
            points, size = (
                center + 0 * downhill,
                space.radius or (domain.width(space.dim) if space.bounded else radius),
            )
            for far in (1e2, 1e4, 1e6, 1e6):
                points = space.project(points + far * float(size) * downhill)
        return Found(points, np.ones(len(points), bool), downhill)

    return _or_within(space, radius, solve, lambda found: np.abs(found.points - center).max(axis=1) > 1e3 * radius)


def _for_pull(loss: Pull, space: Space, radius: float) -> Best:
    target, tilt = np.asarray(loss.target), np.asarray(loss.tilt) / np.asarray(loss.weight)[:, None]

    def oracle(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        height = np.sqrt(1 + np.sum((points - target) ** 2, axis=1))
        return height + np.sum(tilt * points, axis=1), (points - target) / height[:, None] + tilt

    def solve(space: Space) -> Found:
        if isinstance(space.domain, WholeSpace) and space.radius is None:
            points = target - tilt / np.sqrt(1 - np.sum(tilt**2, axis=1, keepdims=True))
            return Found(points, np.ones(len(points), bool), 0 * points)
        return search.accelerated(oracle, space, space.project(target), 1e-15)

    def runs_away(found: Found) -> np.ndarray:
        if isinstance(space.domain, WholeSpace):
            return np.sum(tilt**2, axis=1) >= 1
        return _falls_further(oracle, space, found)

    return _or_within(space, radius, solve, runs_away)


def for_rows(
    env: Any, shares: np.ndarray, space: Space, radius: float, pause: Callable[[], None] = lambda: None
) -> Best:
    """For a data set whose rows have the weights `shares` (B, rows). `pause` may raise, to stop the work."""
    design, targets = env.design(), np.asarray(env.targets, float)
    if env.loss == "linear":
        return _for_linear(-(shares * targets) @ design, space, radius)

    def fit(weights: np.ndarray) -> Best:
        problem = Fit(design, targets, env.loss, weights, pause)
        if not space.bounded and problem.separable_by_one_feature(space).all():
            found = problem.minimise(dataclasses.replace(space, radius=radius))
            return Best(found.points, np.ones(len(weights), bool), found.converged)
        return _or_within(space, radius, problem.minimise, lambda found: problem.runs_away(found, space))

    together = max(1, 2**16 // max(design.shape))  # as many seeds as keep the work in cache
    parts = [fit(shares[first : first + together]) for first in range(0, len(shares), together)]
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


def by_oracle(oracle: Oracle, count: int, eps: float, space: Space, radius: float) -> Best:
    """For any losses, known through values and gradients of precision `eps`."""
    start = np.tile(space.center(), (count, 1))
    values, gradients = oracle(start)
    gap = max(eps / 100, 1e-14) * (np.abs(values) + np.linalg.norm(gradients, axis=1))

    def solve(space: Space) -> Found:
        if space.dim <= search.LARGEST_DENSE:
            return search.newton(oracle, None, space, start, gap)
        return search.accelerated(oracle, space, start, gap, steps=300)

    return _or_within(space, radius, solve, lambda found: _falls_further(oracle, space, found))


def _falls_further(oracle: Oracle, space: Space, found: Found) -> np.ndarray:
    """Whether the loss is lower still at twice the distance from the centre, as it is with no minimiser."""
    out = found.points - space.center()
    here, beyond = oracle(found.points)[0], oracle(space.project(found.points + out))[0]
    return (np.abs(out).max(axis=1) > 1e10) | (beyond < here - 1e-5 * np.abs(here))
