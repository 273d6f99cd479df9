"""Finding the learners in a run that are given hints and ignore them, for the result's notes.

No learner has to declare that. Its jaxprs show whether a hint can ever reach a decision.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np
from jax import Array

from sea_jax._core.random_streams import default_key
from sea_jax._tracing import jaxprs, retrace
from sea_jax.envs.base import Environment
from sea_jax.learners import wrapper
from sea_jax.learners.adapter import unadapted
from sea_jax.learners.base import Learner, init_learner, update_learner
from sea_jax.simulation.plan import Plan


def notes(learner: Learner, plan: Plan) -> Iterator[str]:
    """Yield a sentence for each such learner."""
    if _gives_hints(plan) and not wrapper.needs_expected_gradient(learner):
        yield from _note_if_ignored(learner, plan.env, plan, plan.x0)
    yield from inside(learner, plan, plan.x0)


def inside(learner: Learner, plan: Plan, x0: np.ndarray) -> Iterator[str]:
    """Yield a sentence for each learner, at any depth, that ignores the hints of its holder."""
    for inner in wrapper.learners_inside(learner):
        if learner.makes_hints:
            yield from _note_if_ignored(inner, learner, plan, x0)
        yield from inside(inner, plan, x0)


def _note_if_ignored(learner: Learner, giver: object, plan: Plan, x0: np.ndarray) -> Iterator[str]:
    with plan.settings(), _as_it_is_now(learner):
        uses_hints = _uses_hints(plan.cast(learner), x0)
    if not uses_hints:
        yield (
            f"{type(unadapted(learner)).__name__} ignores hints, so those from "
            f"{type(giver).__name__} change nothing."
        )


def _as_it_is_now(tree: object) -> contextlib.AbstractContextManager:
    """A user's code is traced afresh. The library's own is quicker to find in JAX's caches."""
    return retrace.afresh() if retrace.has_user_code(tree) else contextlib.nullcontext()


def _gives_hints(plan: Plan) -> bool:
    if type(plan.env).hint is Environment.hint:
        return False

    def first_hint(env: Environment, x0: Array, t: Array) -> Array | None:
        return env.hint(env.init(default_key(), x0), t)

    with plan.settings(), _as_it_is_now(plan.env):
        return jax.eval_shape(first_hint, plan.cast_env, plan.x0, np.int32(1)) is not None


def _uses_hints(learner: Learner, x0: Any) -> bool:
    """Whether a hint given to `update` can reach the decision, in that round or a later one."""

    def step(hint: Array, state: Any, learner: Learner, gradient: Array) -> tuple[Array, Any]:
        state = update_learner(learner, state, functools.partial(_any_loss, gradient), hint)
        return learner.decide(state), state

    state = jax.eval_shape(init_learner, learner, x0, x0)
    jaxpr = jax.make_jaxpr(step)(x0, state, learner, x0)
    is_reached = [False] * len(jax.tree.leaves(state))
    others = [False] * (len(jaxpr.in_avals) - len(is_reached) - 1)
    while True:
        reaches_decision, *reached_now = jaxprs.outputs_reached(jaxpr, [True, *is_reached, *others])
        if reaches_decision or reached_now == is_reached:
            return reaches_decision
        is_reached = reached_now


def _any_loss(center: Array, x: Array) -> Array:
    return ((x - center) ** 2).sum()
