"""Theorem 3.1 of the paper with its constants worked out, evaluated along a run of OONS."""

from typing import TYPE_CHECKING, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.numerics import Sum, dot
from sea_jax._core.types import Vector
from sea_jax.learners.base import PathwiseBound, State
from sea_jax.learners.wrapper import Wrapper
from sea_jax.losses import Loss, value_and_gradient

if TYPE_CHECKING:
    from sea_jax.learners.newton.oons import OONS


class BoundState(NamedTuple):
    inner: State
    errors: Sum  # sum eta e e^T
    gains: Sum  # the bound's two negative terms, without their sign
    previous: Array  # the last point played
    step_size: Array  # the last one used


class OONSWithBound(Wrapper[BoundState], PathwiseBound[BoundState]):
    """OONS with the full matrix, and the sums of its bound. In the symbols of `OONS`, for every u in X::

        sum <g, x - u>  <=  (67/64) ln det(I + M / (4 z^2)) / eta_T + 2 z^2 (1 + eta_1) |u|^2
                            + 20.5 sum eta <u, e>^2 - 11.5 sum eta <x, e>^2 - z^2 sum |x_t - x_{t-1}|^2

    It holds on every run in which no e is longer than z.
    """

    learner: "OONS"
    terms: ClassVar[tuple[str, ...]] = ("matrix", "errors", "gains", "last_step_size")

    def inner_state(self, state: BoundState) -> State:
        return state.inner

    def init(self, x0: Vector, hint: Vector | None = None) -> BoundState:  # type: ignore[override]
        inner = self.learner.init(x0, hint)
        dtype, zero = inner.start.dtype, Sum.zero(inner.start.dtype)
        return BoundState(
            inner, Sum.zero(dtype, 2 * inner.start.shape), zero, inner.memory.point, zero.value
        )

    def update(self, state: BoundState, loss: Loss, hint: Vector | None = None) -> BoundState:
        oons, eta = state.inner.memory, self.learner.internals(state.inner)["step_size"]
        error, move = (
            value_and_gradient(loss, self.decide(state))[1] - oons.hint,
            oons.point - state.previous,
        )
        gain = 11.5 * eta * dot(oons.point, error) ** 2 + 4 * self.learner.lipschitz**2 * dot(
            move, move
        )
        errors, inner = (
            state.errors.plus(eta * jnp.outer(error, error)),
            self.learner.update(state.inner, loss, hint),
        )
        return BoundState(inner, errors, state.gains.plus(gain), oons.point, eta)

    def internals(self, state: BoundState) -> dict[str, Array]:
        values = (
            state.inner.memory.matrix.entries,
            state.errors.value,
            state.gains.value,
            state.step_size,
        )
        return self.learner.internals(state.inner) | dict(zip(self.terms, values, strict=True))

    def evaluate(self, terms: dict[str, np.ndarray], comparators: np.ndarray) -> np.ndarray:
        matrix, errors, gains, eta = (terms[name] for name in self.terms)
        z, dim = 2 * float(self.learner.lipschitz), comparators.shape[-1]
        first_eta = 1 / (64 * z * float(self.learner.domain.width(dim)))
        bound = 67 / 64 * np.linalg.slogdet(np.eye(dim) + matrix / (4 * z**2))[1] / eta - gains
        bound += 2 * z**2 * (1 + first_eta) * np.sum(comparators**2, axis=-1)
        return bound + 20.5 * np.einsum("...i,...ij,...j->...", comparators, errors, comparators)
