"""FreeGrad, with clipping, restarts and a ball that grows."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import Sum, dot, norm, ratio, select, sqrt
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners.reductions.constraints import Unconstrained


class FreeGradState(NamedTuple):
    point: Array
    wanted: Array  # within the ball, but not yet in the domain
    gradients: Sum  # S
    squares: Sum  # V, less the first range squared
    largest: Array  # h
    first_range: Array  # h_1
    travel: Sum  # sum |g| / h, from round 1


def _length(state: FreeGradState) -> Array:
    """The norm of FreeGrad's own point, as ratios that are 0 before the first gradient."""
    size, variance = norm(state.gradients.value), state.first_range**2 + state.squares.value
    spread = variance + state.largest * size
    share = ratio(state.first_range**2, spread) * ratio(variance + spread, 2 * spread)
    return ratio(size, sqrt(variance)) * share * jnp.exp(ratio(size**2, 2 * spread))


def _downhill(state: FreeGradState) -> Array:
    return -ratio(state.gradients.value, norm(state.gradients.value))


class FreeGrad(Unconstrained[FreeGradState, Array]):
    """FreeGrad (Mhammedi and Koolen, 2020), which needs neither G nor D. It ignores hints.

    Each gradient but the first is clipped to h, the largest earlier norm. With `S = sum g`,
    `V = h_1^2 + sum |g|^2` and `B = sum |g_s| / h_s`::

        w = -S h_1^2 (2 V + h |S|) / (2 (V + h |S|)^2 sqrt V) exp(|S|^2 / (2 V + 2 h |S|))
        x = w, held within sqrt B of the start

    The ball limits what a jump in the gradients can cost. While w is outside it, a gradient loses any part that
    would push w further out (Cutkosky, 2020). It restarts from the last gradient, with `h_1 = h`, when
    `h / h_1 > 2 + B`. Scaling the loss changes nothing. Points have shape (d,).

    >>> learner = sea.FreeGrad()
    >>> state = learner.update(learner.update(learner.init([0.0]), sea.linear([7.0])), sea.linear([7.0]))
    >>> round(float(learner.decide(state)[0]), 3)
    -0.276
    """

    domain: Domain = WholeSpace()

    def initial_state(self, start: Array, hint: Array | None) -> FreeGradState:
        zero, none = jnp.zeros_like(start), Sum.zero(start.dtype)
        return FreeGradState(
            zero, zero, Sum.zero(start.dtype, start.shape), none, none.value, none.value, none
        )

    def next_state(
        self, start: Array, state: FreeGradState, feedback: Array, hint: Array | None
    ) -> tuple[FreeGradState, Array]:
        gradient = self._surrogate(start, state, feedback)
        largest = jnp.maximum(state.largest, norm(gradient))
        clipped = jnp.where(state.largest > 0, ratio(state.largest, largest), 1) * gradient
        outward = _downhill(state) * (_length(state) > sqrt(state.travel.value)).astype(
            gradient.dtype
        )
        fed = clipped - jnp.minimum(dot(clipped, outward), 0) * outward

        restart = largest > state.first_range * (2 + state.travel.value)
        fresh = self.initial_state(start, None)._replace(first_range=largest)
        kept = select(restart, fresh, state)
        new = kept._replace(
            gradients=kept.gradients.plus(fed),
            squares=kept.squares.plus(dot(fed, fed)),
            largest=largest,
            travel=state.travel.plus(ratio(norm(gradient), largest)),
        )
        point, wanted = self._projected(
            start, jnp.minimum(_length(new), sqrt(new.travel.value)) * _downhill(new)
        )
        return new._replace(point=point, wanted=wanted), jnp.int32(0)
