"""An environment from a loss function and a sampler."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import dot, norm
from sea_jax._core.pytree import static
from sea_jax._core.random_streams import IMPL
from sea_jax._core.types import Scalar
from sea_jax._tracing import callbacks, edits, retrace
from sea_jax.envs.base import Environment, Measure
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.losses import Loss

_DRAWS, _POINTS, _ROUNDS = 128, 16, 256  # the sizes of the Monte Carlo estimates


class Custom(Environment):
    """Your own stream, `f_t(x) = loss(x, sampler(key, t))`, for x of shape (dim,).

    The SEA quantities are Monte Carlo estimates. Their suprema are taken over 16 points of the domain within 10
    of the origin, and at most 256 rounds stand for the whole run, so a rare jump can be missed.

    Args:
        loss: From a point and a draw to a scalar.
        sampler: From a key, the round, and `parameters` as keywords, to a draw: any pytree.
        dim: The dimension.
        domain: Where the comparator lies.
        parameters: Named numbers for the sampler. They can be swept, as "env.parameters.name".
        mean_loss: F_t, from a point, the round and `parameters`. By default, the mean of 16 fresh draws.
        lipschitz: G, if you know it.
        smoothness: L, if you know it.
        name: Stands for the functions in a saved result or a checkpoint. Change it when they change.

    >>> env = sea.envs.Custom(lambda x, z: jnp.sum((x - z) ** 2), lambda key, t: jax.random.normal(key), dim=1)
    >>> sea.simulate(sea.FreeGrad(), env, rounds=100).accuracy["variance"]
    'estimate'
    """

    loss: Callable[[Array, Any], Array] = static()
    sampler: Callable[..., chex.ArrayTree] = static()
    dim: int = static()
    domain: Domain = WholeSpace()
    parameters: dict[str, Any] = dataclasses.field(default_factory=dict)
    mean_loss: Callable[..., Array] | None = static(default=None)
    lipschitz: Scalar = np.inf
    smoothness: Scalar = np.inf
    name: str | None = static(default=None)

    def __post_init__(self) -> None:
        self._set(dim=checks.count("dim", self.dim))
        super().__post_init__()
        for name in ("loss", "sampler"):
            if not callable(getattr(self, name)):
                raise TypeError(f"{name} must be a function, got {getattr(self, name)!r}")

    def init(self, key: Array, x0: Array) -> Array:
        return key  # for the estimate of F_t, which must not share the round's draw

    def sample(self, state: object, key: Array, t: Array) -> Loss:
        draw = self.sampler(key, t, **self.parameters)
        return lambda x: self.loss(x, draw)

    def expected(self, state: Array, t: Array) -> Loss:
        if (mean_loss := self.mean_loss) is not None:
            return lambda x: mean_loss(x, t, **self.parameters)
        keys = jax.random.split(jax.random.fold_in(state, t), 16)

        def mean_over_draws(x: Array) -> Array:
            return jax.vmap(lambda key: self.sample(state, key, t)(x))(keys).mean()

        # These draws are no part of the stream, so a print or a log in the sampler must not see them.
        return edits.edited(mean_over_draws, [callbacks.SILENCE])

    @property
    def expected_accuracy(self) -> str:
        return "estimate" if self.mean_loss is None else "exact"

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        # Round 1, then one round at random from each stretch, since a regular grid could alias a periodic stream.
        edges = np.r_[0, np.rint(np.linspace(1, rounds[-1], _ROUNDS))].astype(int)
        lengths = np.diff(edges)
        picked = edges[1:] - np.random.default_rng(0).integers(np.maximum(lengths, 1))
        values = np.asarray(_estimate(self, picked.astype(np.int32)), float)
        sums = np.vstack([np.zeros(4), np.cumsum(values * lengths[:, None], axis=0)])
        names = ("variance", "variation", "deviation", "gradient_sum")
        return {
            n: Measure(np.interp(rounds, edges, column), "estimate")
            for n, column in zip(names, sums.T, strict=True)
        }


def _one_gradient(env: Custom, rounds: Array) -> Array:
    return jax.grad(env.sample(None, jax.random.key(0, impl=IMPL), rounds[0]))(
        env.domain.project(jnp.zeros(env.dim))
    )


@functools.partial(retrace.auxiliary_jit, probe=_one_gradient)
def _estimate(env: Custom, rounds: Array) -> Array:
    """The four SEA quantities of each round, of shape (rounds, 4)."""
    directions = jax.random.normal(jax.random.key(0, impl=IMPL), (_POINTS, env.dim))
    radii = jnp.linspace(0, 10, _POINTS)
    points = jax.vmap(env.domain.project)(directions * (radii / norm(directions))[:, None])

    def one(t: Array) -> Array:
        # Both rounds use the same draws, so noise alone does not count as variation.
        keys = jax.random.split(jax.random.fold_in(jax.random.key(1, impl=IMPL), t), _DRAWS)

        def gradients(t: Array) -> Array:
            return jax.vmap(lambda key: jax.vmap(jax.grad(env.sample(None, key, t)))(points))(keys)

        now = gradients(t)
        mean = now.mean(axis=0)
        change = mean - jnp.where(t > 1, gradients(jnp.maximum(t - 1, 1)).mean(axis=0), 0)
        squares = dot(now - mean, now - mean) * _DRAWS / (_DRAWS - 1)
        each = [
            squares.mean(axis=0),
            dot(change, change),
            jnp.sqrt(squares).mean(axis=0),
            norm(mean),
        ]
        return jnp.stack(each).max(axis=1)

    return jax.lax.map(one, rounds)
