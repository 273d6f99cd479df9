"""Explicit regret bounds, evaluated along a run."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._numerics import Sum, dot
from sea_jax.geometry.curvature import resolve
from sea_jax.learners.base import Learner, State
from sea_jax.learners.oons import OONS
from sea_jax.losses import Loss, value_and_gradient
from sea_jax.simulation.plan import Plan
from sea_jax.simulation.search import Space

_TERMS = ("matrix", "errors", "gains", "last_step_size")


class Ledger(NamedTuple):
    inner: State
    errors: Sum  # sum eta e e^T
    gains: Sum  # the bound's two negative terms
    previous: Array  # the last point played
    step_size: Array  # the last one used


class Audited(Learner):
    """OONS, keeping the sums of Theorem 3.1 among its internals."""

    learner: OONS

    def init(self, x0: Any, hint: Any = None) -> Ledger:
        inner = self.learner.init(x0, hint)
        none = Sum.zero(inner.start.dtype)
        return Ledger(
            inner, Sum.zero(inner.start.dtype, 2 * inner.start.shape), none, inner.memory.point, none.value
        )

    def decide(self, state: Ledger) -> Array:
        return self.learner.decide(state.inner)

    def update(self, state: Ledger, loss: Loss, hint: Any = None) -> Ledger:
        core, eta = state.inner.memory, self.learner.internals(state.inner)["step_size"]
        error, move = value_and_gradient(loss, self.decide(state))[1] - core.hint, core.point - state.previous
        gain = 11.5 * eta * dot(core.point, error) ** 2 + 4 * self.learner.lipschitz**2 * dot(move, move)
        errors = state.errors.plus(eta * jnp.outer(error, error))
        return Ledger(self.learner.update(state.inner, loss, hint), errors, state.gains.plus(gain), core.point, eta)

    def status(self, state: Ledger) -> Array:
        return self.learner.status(state.inner)

    def internals(self, state: Ledger) -> dict[str, Array]:
        terms = (state.inner.memory.matrix.entries, state.errors.value, state.gains.value, state.step_size)
        return self.learner.internals(state.inner) | dict(zip(_TERMS, terms, strict=True))


def audited(learner: Learner, plan: Plan) -> Learner:
    """The learner to run in place of `learner`, so that its bound can be evaluated."""
    if "bound" in plan.record and isinstance(learner, OONS) and resolve(learner.curvature, len(plan.x0)) == "full":
        return Audited(learner)
    return learner


def evaluate(
    learner: Learner,
    plan: Plan,
    internals: dict[str, np.ndarray],
    curves: dict[str, np.ndarray],
    points: np.ndarray,
) -> np.ndarray | None:
    """The bound, of shape (seeds, checkpoints), or None. It takes the audit's terms out of `internals`.

    It is NaN for a seed whose comparator lies outside the learner's domain, where no theorem applies.
    """
    dim = len(plan.x0)
    bound: Any
    if isinstance(learner, OONS) and _TERMS[0] in internals:
        matrix, errors, gains, eta = (np.asarray(internals.pop(name), float) for name in _TERMS)
        z, u = 2 * float(learner.lipschitz), points - plan.x0
        first_eta = 1 / (64 * z * float(learner.domain.width(dim)))
        bound = 67 / 64 * np.linalg.slogdet(np.eye(dim) + matrix / (4 * z**2))[1] / eta - gains
        bound += 2 * z**2 * (1 + first_eta) * np.sum(u**2, axis=1)[:, None]
        bound += 20.5 * np.einsum("si,scij,sj->sc", u, errors, u)
    else:
        bound = learner.expected_bound(dim, curves["variance"].mean(axis=0), curves["variation"].mean(axis=0))
        if bound is None:
            return None
    space = Space(getattr(learner, "domain", plan.env.domain), dim)
    return np.where(space.contains(points)[:, None], bound, np.nan)
