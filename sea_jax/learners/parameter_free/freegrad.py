"""FreeGrad with clipping, restarts and a ball that grows, exported as `sea.FreeGrad`.

FreeGrad's own point w is never stored. `_length` and `_direction` compute it from the state's sums.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import Sum, dot, norm, ratio, select, sqrt
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners.reductions.constraints import Unconstrained


class FreeGradState(NamedTuple):
    """The state of `FreeGrad`. Points are measured from the start."""

    point: Array  # (d,): the decision, which is `wanted` projected onto the domain
    wanted: Array  # x, (d,): w, held within the ball of radius sqrt B
    gradients: Sum  # S, (d,): the sum of the clipped gradients since the last restart
    squares: Sum  # V - h_1^2, (): the sum of their squared norms
    largest: Array  # h, (): the largest gradient norm so far
    first_range: Array  # h_1, (): h as it stood at the last restart
    travel: Sum  # B, (): the sum of |g| / h from round 1, which no restart resets


class FreeGrad(Unconstrained[FreeGradState, Array]):
    """FreeGrad (Mhammedi and Koolen, 2020), which needs neither G nor D. It ignores hints.

    Each gradient but the first is clipped to h, the largest earlier norm. With `S = sum g`,
    `V = h_1^2 + sum |g|^2` and `B = sum |g_s| / h_s`::

        w = -S h_1^2 (2 V + h |S|) / (2 (V + h |S|)^2 sqrt V) exp(|S|^2 / (2 V + 2 h |S|))
        x = w, held within sqrt B of the start

    The ball limits what a jump in the gradients can cost. While w is outside it, a gradient loses
    any part that would push w further out (Cutkosky, 2020). It restarts from the last gradient,
    with `h_1 = h`, when `h / h_1 > 2 + B`. Scaling the loss changes nothing. Points have shape
    (d,).

    >>> learner = sea.FreeGrad()
    >>> state = learner.update(learner.init([0.0]), sea.linear([7.0]))
    >>> state = learner.update(state, sea.linear([7.0]))
    >>> round(float(learner.decide(state)[0]), 3)
    -0.276
    """

    domain: Domain = WholeSpace()

    def initial_state(self, start: Array, hint: Array | None) -> FreeGradState:
        origin = jnp.zeros_like(start)
        zero = Sum.zero(start.dtype)
        return FreeGradState(
            point=origin,
            wanted=origin,
            gradients=Sum.zero(start.dtype, start.shape),
            squares=zero,
            largest=zero.value,
            first_range=zero.value,
            travel=zero,
        )

    def next_state(
        self, start: Array, state: FreeGradState, feedback: Array, hint: Array | None
    ) -> tuple[FreeGradState, Array]:
        """Clip the gradient, restart if h has jumped, add to the sums, and choose the next x."""
        gradient = self._surrogate(start, state, feedback)
        largest = jnp.maximum(state.largest, norm(gradient))

        # Clip to the earlier h. The first gradient has none, and stays whole.
        clip = jnp.where(state.largest > 0, ratio(state.largest, largest), 1)
        clipped = _without_outward_push(state, clip * gradient)

        # h_1 starts at 0, so the first gradient that is not 0 causes a restart, which sets it.
        must_restart = largest > state.first_range * (2 + state.travel.value)
        fresh = self.initial_state(start, None)._replace(first_range=largest)
        epoch = select(must_restart, fresh, state)

        state = epoch._replace(
            gradients=epoch.gradients.plus(clipped),
            squares=epoch.squares.plus(dot(clipped, clipped)),
            largest=largest,
            travel=state.travel.plus(ratio(norm(gradient), largest)),
        )

        length = jnp.minimum(_length(state), _radius(state))
        point, wanted = self._projected(start, length * _direction(state))
        return state._replace(point=point, wanted=wanted), jnp.int32(0)


def _length(state: FreeGradState) -> Array:
    """The norm of w. Each division is a `ratio`, so that it is 0 before the first gradient."""
    sum_norm = norm(state.gradients.value)  # |S|
    variance = state.first_range**2 + state.squares.value  # V
    spread = variance + state.largest * sum_norm  # V + h |S|
    factor = ratio(state.first_range**2, spread) * ratio(variance + spread, 2 * spread)
    exponent = ratio(sum_norm**2, 2 * spread)
    return ratio(sum_norm, sqrt(variance)) * factor * jnp.exp(exponent)


def _direction(state: FreeGradState) -> Array:
    """The unit vector along w, which is `-S / |S|`, or 0 while S is 0."""
    return -ratio(state.gradients.value, norm(state.gradients.value))


def _radius(state: FreeGradState) -> Array:
    """The radius of the ball that x is held in."""
    return sqrt(state.travel.value)


def _without_outward_push(state: FreeGradState, gradient: Array) -> Array:
    """If w is outside the ball, remove any part of `gradient` that would push it further out."""
    direction = _direction(state)
    is_outside = _length(state) > _radius(state)
    outward = direction * is_outside.astype(gradient.dtype)  # 0 while w is inside
    # The learner moves against the gradient, so it is a negative component that pushes w out.
    push = jnp.minimum(dot(gradient, outward), 0)
    return gradient - push * outward
