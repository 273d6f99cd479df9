"""Bernstein online aggregation, exported as `sea.BOA`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import Sum, ratio, sqrt
from sea_jax.learners.experts.msmwc import Experts, round_regrets

_VARIANCE_FACTOR = 2.2  # opera's


class BOAState(NamedTuple):
    """The state of `BOA`."""

    point: Array  # p, (N,): the weights
    corrected_regrets: Sum  # S, (N,): the summed regrets, less a charge for their squares
    squares: Sum  # V, (N,): the summed squares of each round's regrets


class BOA(Experts[BOAState]):
    """Bernstein online aggregation (Wintenberger, 2017), with the rates of R's opera 1.2.2.

    It takes no arguments and ignores hints, and the scale of the losses does not matter. `x0`, of
    shape (N,), is the prior. With S and V starting at 0::

        p_i = prior_i e_i exp(e_i S_i), normalised              play p, receive the losses l
        r_i = <p, l> - l_i
        V_i += r_i^2;  e_i = 1 / sqrt(2.2 V_i);  S_i += r_i - e_i r_i^2

    An expert whose V is still 0 keeps its prior weight, and the others share the rest.

    >>> learner = sea.BOA()
    >>> state = learner.update(learner.init([0.5, 0.5]), sea.linear([1.0, 0.0]))
    >>> round(float(learner.decide(state)[1]), 2)
    0.79
    """

    def initial_state(self, start: Array, hint: Array | None) -> BOAState:
        zero = Sum.zero(start.dtype, start.shape)
        return BOAState(point=start, corrected_regrets=zero, squares=zero)

    def next_state(
        self, start: Array, state: BOAState, losses: Array, hint: Array | None
    ) -> tuple[BOAState, Array]:
        regrets = round_regrets(state.point, losses)
        squares = state.squares.plus(regrets**2)
        rates = ratio(jnp.ones_like(start), sqrt(_VARIANCE_FACTOR * squares.value))
        corrected_regrets = state.corrected_regrets.plus(regrets - rates * regrets**2)
        weights = _weights(start, rates, corrected_regrets.value)
        return BOAState(weights, corrected_regrets, squares), jnp.int32(0)


def _weights(prior: Array, rates: Array, corrected_regrets: Array) -> Array:
    """Return p. An expert whose V is 0 has a rate of 0 here."""
    has_rate = (prior > 0) & (rates > 0)
    log_factors = jnp.log(jnp.where(has_rate, prior * rates, 1))
    logits = log_factors + rates * corrected_regrets
    # Not -inf, which would give NaN while no expert has a rate.
    lowest = jnp.finfo(logits.dtype).min
    shares = jax.nn.softmax(jnp.where(has_rate, logits, lowest))

    shared_weight = jnp.where(has_rate, prior, 0).sum()
    return jnp.where(has_rate, shared_weight * shares, prior)
