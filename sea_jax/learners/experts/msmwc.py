"""Multi-scale multiplicative weights with a correction, exported as `sea.MsMwC`.

Its two building blocks, `reweigh` and `corrected`, also serve the master in `master.py`. `Experts`
is the base class of every learner in this package, and `round_regrets` serves several of them.
"""

from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.control import iterate
from sea_jax._core.numerics import dot, epsilon
from sea_jax._core.types import Scalar, Vector
from sea_jax.geometry.domains import Domain, Simplex
from sea_jax.learners.algorithm import Algorithm, OwnT
from sea_jax.status import Status

ROUNDING_SLACK = 1 + 1e-5  # a bound counts as broken only when it is exceeded by this factor
_MAX_NEWTON_STEPS = 100


class _NewtonIterate(NamedTuple):
    """The carry of the search for mu in `reweigh`."""

    steps: Array  # (), int32: the number of steps taken
    logits: Array  # (N,): the logarithms of the new weights, at the current mu
    is_unsolved: Array  # (), bool: whether another step is needed


@jax.custom_jvp
def reweigh(log_weights: Array, cost: Array, rates: Array) -> Array:
    """Take a step of multiplicative weights in which each expert has its own rate.

    The new weights are `w exp(-rates (cost + mu))`, with the mu that makes them sum to 1. The
    logarithm of their sum is convex and falling in mu, and by Jensen's inequality the first guess
    is below the root, so Newton's steps rise to it.

    Args:
        log_weights: ln w, of shape (N,). An expert with no weight has -inf, and keeps it.
        cost: Each expert's cost, of shape (N,).
        rates: Each expert's learning rate, of shape (N,).

    Returns:
        The logarithms of the new weights, of shape (N,).
    """
    chex.assert_equal_shape([log_weights, cost, rates])
    weighted_rates = jnp.exp(log_weights) * rates
    mean_cost = dot(weighted_rates, cost) / weighted_rates.sum()  # the first guess at -mu
    guess = log_weights - rates * (cost - mean_cost)

    def newton_step(current: _NewtonIterate) -> _NewtonIterate:
        largest_logit = current.logits.max()
        weights = jnp.exp(current.logits - largest_logit)
        total = weights.sum()
        log_sum = largest_logit + jnp.log(total)
        mu_step = log_sum * total / dot(weights, rates)
        decrease = rates * mu_step
        # After the step, `log_sum` is at most half the weighted mean of `decrease` squared.
        is_unsolved = dot(weights, decrease * decrease) > epsilon(cost) * total
        return _NewtonIterate(
            steps=current.steps + 1, logits=current.logits - decrease, is_unsolved=is_unsolved
        )

    def needs_step(current: _NewtonIterate) -> Array:
        return current.is_unsolved & (current.steps < _MAX_NEWTON_STEPS)

    # One step is always needed, so it is taken outside the loop.
    initial = _NewtonIterate(steps=jnp.int32(0), logits=guess, is_unsolved=jnp.bool_(True))
    return iterate(needs_step, newton_step, newton_step(initial)).logits


@reweigh.defjvp
def _reweigh_jvp(
    primals: tuple[Array, Array, Array], tangents: tuple[Array, Array, Array]
) -> tuple[Array, Array]:
    """Differentiate the equation that `reweigh` solves, and not its loop."""
    log_weights, _, rates = primals
    log_weights_tangent, cost_tangent, rates_tangent = tangents
    logits = reweigh(*primals)
    weights = jnp.exp(logits)

    # Recover cost + mu. The experts with no weight are masked, or -inf would turn into NaN.
    has_weight = jnp.isfinite(log_weights)
    decrease = jnp.where(has_weight, log_weights, 0) - jnp.where(has_weight, logits, 0)
    shifted_cost = decrease / rates

    # The tangent with mu held fixed.
    tangent = jnp.where(has_weight, log_weights_tangent, 0)
    tangent = tangent - rates * cost_tangent - rates_tangent * shifted_cost
    # mu moves so that the weights still sum to 1.
    return logits, tangent - rates * dot(weights, tangent) / dot(weights, rates)


def corrected(loss: Array, hint: Array, rates: Array) -> Array:
    """The loss plus the correction of MsMwC, which charges an expert for being badly predicted."""
    return loss + 32 * rates * (loss - hint) ** 2


def round_regrets(weights: Array, losses: Array) -> Array:
    """The mixture's loss less each expert's, in one round."""
    # Losses are measured from that of the expert with the most weight, so that equal losses give
    # regrets of exactly 0.
    losses = losses - losses[jnp.argmax(weights)]
    return dot(weights, losses) - losses


class Experts(Algorithm[OwnT, Array]):
    """A learner whose decision is a weight for each of N experts.

    Unlike that of other learners, its state's `point` is the decision itself. Measuring it from the
    start would round small weights away.
    """

    @property
    def domain(self) -> Domain:
        return Simplex()

    def played_point(self, start: Array, state: OwnT) -> Array:
        return state.point

    def _check_length(self, name: str, value: Scalar | Vector, start: Array) -> None:
        """Raise unless the argument called `name` is one number, or one for each expert."""
        if np.shape(value) not in ((), start.shape):
            raise ValueError(f"{name} has shape {np.shape(value)}, but x0 has shape {start.shape}")


class MsMwCState(NamedTuple):
    """The state of `MsMwC` once it has played w."""

    point: Array  # w, (N,): the weights
    anchor: Array  # ln w', (N,): the logarithms of the weights that both steps set out from
    hint: Array  # h, (N,): the prediction of the losses that w was played with


class MsMwC(Experts[MsMwCState]):
    """Weights over N experts, each with its own learning rate.

    Multi-scale multiplicative weights with a correction (Chen, Luo and Wei, 2021), which is
    Algorithm 5 of the OONS paper. With the prediction h, by default the last losses, and each mu
    making its weights sum to 1::

        w_j  = w'_j exp(-beta_j (h_j + mu))        play w, receive the losses l
        w'_j = w'_j exp(-beta_j (l_j + 32 beta_j (l_j - h_j)^2 + mu))

    `x0`, of shape (N,), is the first w'. Give the experts' losses as `sea.linear(losses)`.

    Args:
        rates: beta, one number or shape (N,). The guarantee needs `32 beta |loss - hint| <= 1` for
            each expert; a round that breaks it sets `Status.LIPSCHITZ`.

    >>> learner = sea.MsMwC(rates=[1 / 64, 1 / 128])
    >>> state = learner.update(learner.init([0.5, 0.5]), sea.linear([1.0, 0.0]))
    >>> bool(learner.decide(state)[1] > 0.5)
    True
    """

    rates: Scalar | Vector

    def __post_init__(self) -> None:
        self._set(rates=checks.as_leaf(self.rates))
        checks.positive("rates", self.rates, ndim=1)

    def initial_state(self, start: Array, hint: Array | None) -> MsMwCState:
        self._check_length("rates", self.rates, start)
        if hint is None:
            hint = jnp.zeros_like(start)
        return self._play(jnp.log(start), hint)

    def next_state(
        self, start: Array, state: MsMwCState, losses: Array, hint: Array | None
    ) -> tuple[MsMwCState, Array]:
        rates = jnp.asarray(self.rates)
        anchor = self._reweigh(state.anchor, corrected(losses, state.hint, rates))

        errors = jnp.abs(losses - state.hint)
        is_out_of_range = jnp.any(32 * rates * errors > ROUNDING_SLACK)

        if hint is None:
            hint = losses
        return self._play(anchor, hint), Status.LIPSCHITZ.where(is_out_of_range)

    def _play(self, anchor: Array, hint: Array) -> MsMwCState:
        weights = jnp.exp(self._reweigh(anchor, hint))
        return MsMwCState(point=weights, anchor=anchor, hint=hint)

    def _reweigh(self, anchor: Array, cost: Array) -> Array:
        rates = jnp.broadcast_to(jnp.asarray(self.rates), anchor.shape)
        return reweigh(anchor, cost, rates)
