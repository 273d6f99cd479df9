"""`Custom`: an environment made from a user's loss function and sampler, with no class to write.

Nothing is known about such a stream in closed form. So its SEA quantities, and by default its
expected loss, are estimated by Monte Carlo.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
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
from sea_jax.envs.base import SEA_QUANTITIES, DeferredMeasure, Environment, Measure
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.losses import Loss

_DRAWS_FOR_EXPECTED_LOSS = 16

# The sizes of the estimates of the SEA quantities.
_DRAWS = 128  # in each sampled round
_POINTS = 16  # over which the suprema are taken
_LARGEST_RADIUS = 10  # of those points, before they are projected
_SAMPLED_ROUNDS = 256


class Custom(Environment):
    """Your own stream, `f_t(x) = loss(x, sampler(key, t))`, for x of shape (dim,).

    The SEA quantities are Monte Carlo estimates. Their suprema are taken over 16 points of the
    domain within 10 of the origin. At most 256 rounds stand for the whole run, so a rare jump can
    be missed. These estimates and `expected_regret` are worked out when they are first read.

    Args:
        loss: Takes a point and a draw, and returns a scalar.
        sampler: Takes a key, the round, and `parameters` as keywords. It returns a draw, which may
            be any pytree.
        dim: The dimension.
        domain: Where the comparator lies.
        parameters: Named numbers for the sampler. They can be swept, as "env.parameters.name".
        mean_loss: The expected loss F_t. It takes a point, the round, and `parameters` as keywords.
            By default, F_t is the mean over 16 fresh draws.
        lipschitz: G, if you know it.
        smoothness: L, if you know it.
        name: Stands for the functions in a saved result or a checkpoint. Change it when they
            change.

    >>> env = sea.envs.Custom(
    ...     lambda x, z: jnp.sum((x - z) ** 2), lambda key, t: jax.random.normal(key), dim=1
    ... )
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
            function = getattr(self, name)
            if not callable(function):
                raise TypeError(f"{name} must be a function, got {function!r}")

    def init(self, key: Array, x0: Array) -> Array:
        # The state is a key for the estimate of F_t, which must not share the round's draw.
        return key

    def sample(self, state: object, key: Array, t: Array) -> Loss:
        draw = self.sampler(key, t, **self.parameters)
        return lambda x: self.loss(x, draw)

    def expected(self, state: Array, t: Array) -> Loss:
        mean_loss = self.mean_loss
        if mean_loss is not None:
            return lambda x: mean_loss(x, t, **self.parameters)
        keys = jax.random.split(jax.random.fold_in(state, t), _DRAWS_FOR_EXPECTED_LOSS)

        def mean_over_draws(x: Array) -> Array:
            def drawn_loss(key: Array) -> Array:
                return self.sample(state, key, t)(x)

            return jax.vmap(drawn_loss)(keys).mean()

        # These draws are no part of the stream, so a print or a log in the sampler must not see
        # them.
        return edits.edited(mean_over_draws, [callbacks.SILENCE])

    @property
    def expected_accuracy(self) -> str:
        return "estimate" if self.mean_loss is None else "exact"

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        estimates = _Estimates(self, rounds)
        return {name: Measure(estimates.values(name), "estimate") for name in SEA_QUANTITIES}

    def deferred_measures(
        self, rounds: np.ndarray, tracked: object
    ) -> Mapping[str, Measure | DeferredMeasure]:
        if type(self).measures is not Custom.measures:
            return self.measures(rounds, tracked)
        estimates = _Estimates(self, rounds)
        if not estimates.can_wait:
            return self.measures(rounds, tracked)
        return {
            name: DeferredMeasure(functools.partial(estimates.values, name), "estimate")
            for name in SEA_QUANTITIES
        }


class _Estimates:
    """The SEA quantities at some checkpoints, for the user's code and numbers as they are now.

    It traces that code at once, and runs the trace when `values` is first called.
    """

    def __init__(self, env: Custom, rounds: np.ndarray) -> None:
        # Cut the run into spans, of which the first is round 1 alone. One round stands for each
        # span. It is picked at random, since a regular grid could alias a periodic stream.
        span_ends = np.rint(np.linspace(1, rounds[-1], _SAMPLED_ROUNDS)).astype(int)
        self._edges = np.concatenate([[0], span_ends])
        self._span_lengths = np.diff(self._edges)  # in a short run, some are 0
        offsets = np.random.default_rng(0).integers(np.maximum(self._span_lengths, 1))
        sampled_rounds = (span_ends - offsets).astype(np.int32)

        self._rounds = np.array(rounds)
        self._terms = retrace.FrozenCall(_trace_estimates, env, sampled_rounds)
        self.can_wait = self._terms.is_self_contained

    def values(self, name: str) -> np.ndarray:
        terms = np.asarray(self._terms.result, float)
        term_by_span = terms[:, SEA_QUANTITIES.index(name)]
        running_sums = np.cumsum(term_by_span * self._span_lengths)
        sums_at_edges = np.concatenate([[0], running_sums])
        return np.interp(self._rounds, self._edges, sums_at_edges)


def _one_gradient(env: Custom, rounds: Array) -> Array:
    """Take one gradient, which runs all of the user's code that `_estimate_terms` runs."""
    loss = env.sample(None, jax.random.key(0, impl=IMPL), rounds[0])
    point = env.domain.project(jnp.zeros(env.dim))
    return jax.grad(loss)(point)


def _estimate_terms(env: Custom, rounds: Array) -> Array:
    """Estimate what each of these rounds adds to the `SEA_QUANTITIES`. The shape is (rounds, 4)."""
    points = _trial_points(env)
    return jax.lax.map(lambda t: _estimate_round(env, points, t), rounds)


_trace_estimates = retrace.auxiliary_tracer(_estimate_terms, probe=_one_gradient)


def _trial_points(env: Custom) -> Array:
    """Return points of the domain, of shape (points, dim), in random directions from the origin."""
    directions = jax.random.normal(jax.random.key(0, impl=IMPL), (_POINTS, env.dim))
    radii = jnp.linspace(0, _LARGEST_RADIUS, _POINTS)
    scales = radii / norm(directions)
    return jax.vmap(env.domain.project)(directions * scales[:, None])


def _estimate_round(env: Custom, points: Array, t: Array) -> Array:
    """Estimate round t's terms of the `SEA_QUANTITIES`, each as its largest over `points`."""
    round_key = jax.random.fold_in(jax.random.key(1, impl=IMPL), t)
    keys = jax.random.split(round_key, _DRAWS)
    gradients = _sampled_gradients(env, points, keys, t)
    mean = gradients.mean(axis=0)

    # The round before uses the same keys, so that noise alone does not count as variation.
    has_previous = t > 1
    previous_gradients = _sampled_gradients(env, points, keys, jnp.maximum(t - 1, 1))
    previous_mean = jnp.where(has_previous, previous_gradients.mean(axis=0), 0)
    change = mean - previous_mean

    squared_distances = dot(gradients - mean, gradients - mean)
    # This is Bessel's correction, since `mean` comes from the same draws.
    squared_noise = squared_distances * _DRAWS / (_DRAWS - 1)
    variance = squared_noise.mean(axis=0)
    variation = dot(change, change)
    deviation = jnp.sqrt(squared_noise).mean(axis=0)
    gradient_norm = norm(mean)
    return jnp.stack([variance, variation, deviation, gradient_norm]).max(axis=1)


def _sampled_gradients(env: Custom, points: Array, keys: Array, t: Array) -> Array:
    """Return the gradient of each key's f_t at each point, of shape (keys, points, dim)."""

    def gradients_of_draw(key: Array) -> Array:
        loss = env.sample(None, key, t)
        return jax.vmap(jax.grad(loss))(points)

    return jax.vmap(gradients_of_draw)(keys)
