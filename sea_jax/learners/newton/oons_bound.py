"""The paper's Theorem 3.1 with its constants worked out, evaluated along a run of OONS.

`OONS.with_pathwise_bound` wraps the learner in `OONSWithBound`. The wrapper plays as OONS does, and
also keeps the sums in the bound. A run records them through `internals`, and afterwards `evaluate`
computes the bound from them on the host.
"""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.numerics import Sum, dot
from sea_jax._core.types import Vector
from sea_jax.learners.base import PathwiseBound, State
from sea_jax.learners.wrapper import Wrapper
from sea_jax.losses import Loss, value_and_gradient


class BoundState(NamedTuple):
    """The state of OONS, and the sums of its bound over the rounds played so far."""

    inner: State  # the state of OONS
    errors: Sum  # (d, d): the sum of eta e e^T
    gains: Sum  # (): the bound's two negative terms, without their sign
    previous: Array  # x_{t-1}, (d,): the last round's point, measured from the start
    step_size: Array  # eta_T, (): the last round's step size


class OONSWithBound(Wrapper[BoundState], PathwiseBound[BoundState]):
    """OONS with the full matrix, and the sums of its bound.

    In the symbols of `OONS`, for every u in X::

        sum <g, x - u>  <=  (67/64) ln det(I + M / (4 z^2)) / eta_T + 2 z^2 (1 + eta_1) |u|^2
                            + 20.5 sum eta <u, e>^2
                            - 11.5 sum eta <x, e>^2 - z^2 sum |x_t - x_{t-1}|^2

    It holds on every run in which no e is longer than z.
    """

    learner: Any  # an `OONS`; its module imports this one, so the class cannot be named here
    terms: ClassVar[tuple[str, ...]] = ("matrix", "errors", "gains", "last_step_size")

    def inner_state(self, state: BoundState) -> State:
        return state.inner

    def init(self, x0: Vector, hint: Vector | None = None) -> BoundState:  # type: ignore[override]
        inner = self.learner.init(x0, hint)
        dtype = inner.start.dtype
        dim = len(inner.start)
        zero = Sum.zero(dtype)
        return BoundState(
            inner=inner,
            errors=Sum.zero(dtype, (dim, dim)),
            gains=zero,
            previous=inner.memory.point,
            step_size=zero.value,
        )

    def update(self, state: BoundState, loss: Loss, hint: Vector | None = None) -> BoundState:
        """Add the round's terms to the sums, and update OONS."""
        played = state.inner.memory
        step_size = self.learner.internals(state.inner)["step_size"]
        _, gradient = value_and_gradient(loss, self.decide(state))
        error = gradient - played.hint
        move = played.point - state.previous

        error_gain = 11.5 * step_size * dot(played.point, error) ** 2
        movement_gain = 4 * self.learner.lipschitz**2 * dot(move, move)  # z^2 is 4 G^2
        gain = error_gain + movement_gain
        errors = state.errors.plus(step_size * jnp.outer(error, error))
        return BoundState(
            inner=self.learner.update(state.inner, loss, hint),
            errors=errors,
            gains=state.gains.plus(gain),
            previous=played.point,
            step_size=step_size,
        )

    def internals(self, state: BoundState) -> dict[str, Array]:
        return self.learner.internals(state.inner) | {
            "matrix": state.inner.memory.matrix.entries,
            "errors": state.errors.value,
            "gains": state.gains.value,
            "last_step_size": state.step_size,
        }

    def evaluate(self, terms: dict[str, np.ndarray], comparators: np.ndarray) -> np.ndarray:
        """The bound, of shape (seeds, checkpoints).

        Args:
            terms: The recorded `internals`, each with the leading axes (seeds, checkpoints).
            comparators: u, measured from the start, of shape (seeds, checkpoints or 1, d).
        """
        dim = comparators.shape[-1]
        range_hint = 2 * float(self.learner.lipschitz)
        diameter = float(self.learner.domain.width(dim))
        first_step_size = 1 / (64 * range_hint * diameter)

        scaled_matrix = terms["matrix"] / (4 * range_hint**2)
        _, log_det = np.linalg.slogdet(np.eye(dim) + scaled_matrix)
        matrix_term = 67 / 64 * log_det / terms["last_step_size"]
        squared_norms = np.sum(comparators**2, axis=-1)
        norm_term = 2 * range_hint**2 * (1 + first_step_size) * squared_norms
        # The sum of eta <u, e>^2 is u^T (sum eta e e^T) u.
        errors_along_u = np.einsum(
            "...i,...ij,...j->...", comparators, terms["errors"], comparators
        )

        bound = matrix_term - terms["gains"]
        bound += norm_term
        return bound + 20.5 * errors_along_u
