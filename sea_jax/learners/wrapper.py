"""A base class for a learner around another, and checks of what a wrapper passes on.

Users subclass `Wrapper`. The functions after it inspect any learner that holds another, whether it
is a `Wrapper` or not. `simulation/report.py` turns their findings into notes, and `sea.testing`
into failures.
"""

import dataclasses
import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array

from sea_jax._core.types import Vector
from sea_jax.learners.adapter import Adapted, as_learner, unadapted
from sea_jax.learners.algorithm import Algorithm
from sea_jax.learners.base import (
    Learner,
    PathwiseBound,
    Reading,
    State,
    StateT,
    can_call,
    init_learner,
    plays_of,
    takes_key,
    update_learner,
)
from sea_jax.losses import Loss
from sea_jax.losses.rows import Row


class Wrapper(Learner[StateT]):
    """Subclass this to change part of what another learner does. The rest is forwarded to it.

    That covers the whole protocol, and other public attributes too, such as `domain`. If you keep a
    state of your own around the learner's, define `init`, `update` and `inner_state`.

    Args:
        learner: Any learner.

    >>> class Halved(sea.learners.Wrapper):
    ...     def update(self, state, loss, hint=None):
    ...         return super().update(state, lambda x: loss(x) / 2, hint)
    >>> learner = Halved(sea.OGD(sea.Ball(1.0), lipschitz=4.0))
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-0.25]
    """

    learner: Learner

    def __post_init__(self) -> None:
        self._set(learner=as_learner(self.learner))

    def inner_state(self, state: StateT) -> Any:
        """Return the wrapped learner's part of `state`. The forwarded methods are given that.

        By default it is all of it. But the state of one of the library's learners is recognised, so
        it is also found inside a tuple or a dict.
        """
        # A wrapper that does not override `init` has the state of the learner inside it.
        innermost = self.learner
        while isinstance(innermost, Wrapper) and not _overrides(innermost, "init"):
            innermost = innermost.learner
        if not isinstance(innermost, Algorithm):
            return state

        parts = jax.tree.leaves(state, is_leaf=lambda part: isinstance(part, State))
        candidates = [part for part in parts if isinstance(part, State)]
        if len(candidates) != 1:
            raise TypeError(
                f"{type(self).__name__} must define inner_state(state), to say which part of its "
                f"state is that of {type(innermost).__name__}"
            )
        return candidates[0]

    def init(self, x0: Vector, hint: Vector | None = None, key: Array | None = None) -> StateT:
        return init_learner(self.learner, x0, hint, key)

    def decide(self, state: StateT) -> Array:
        return self.learner.decide(self.inner_state(state))

    def update(self, state: StateT, loss: Loss, hint: Vector | None = None) -> StateT:
        return update_learner(self.learner, state, loss, hint)

    def plays(self, state: StateT) -> Array | None:
        """Return the wrapped learner's plays, moved by as much as `decide` moves its decision."""
        if not defines_plays(self.learner):
            return None
        inner_state = self.inner_state(state)
        inner_decision = self.learner.decide(inner_state)
        plays = plays_of(self.learner, inner_state, inner_decision)
        if plays is None or not _overrides(self, "decide"):
            return plays
        shift = self.decide(state) - inner_decision
        return plays + shift[None]

    def status(self, state: StateT) -> Array:
        return self.learner.status(self.inner_state(state))

    def contained_status(self, state: StateT) -> Array | None:
        if type(self.learner).contained_status is Learner.contained_status:
            return None  # the default, for which `inner_state` need not be able to find a state
        return self.learner.contained_status(self.inner_state(state))

    def hint_in_use(self, state: StateT) -> Array | None:
        if type(self.learner).hint_in_use is Learner.hint_in_use:
            return None  # as in `contained_status`
        return self.learner.hint_in_use(self.inner_state(state))

    def internals(self, state: StateT) -> dict[str, Array]:
        return self.learner.internals(self.inner_state(state))

    @property
    def needs_key(self) -> bool:
        if not _overrides(self, "init"):
            return self.learner.needs_key
        if takes_key(self.init):
            return True
        takes_any_keyword = inspect.getfullargspec(self.init).varkw is not None
        return takes_any_keyword and self.learner.needs_key

    @property
    def queries(self) -> int | None:
        return self.learner.queries

    def expected_bound(
        self, dim: int, variance: np.ndarray, variation: np.ndarray
    ) -> np.ndarray | None:
        return self.learner.expected_bound(dim, variance, variation)

    def with_pathwise_bound(self, dim: int) -> PathwiseBound | None:
        bounded = self.learner.with_pathwise_bound(dim)
        if bounded is None:
            return None
        return _WrappedBound(dataclasses.replace(self, learner=bounded))

    def read_row(self, state: StateT, row: Row) -> Reading:
        return self.learner.read_row(state, row)

    def learn_row(self, state: StateT, row: Row, reading: Reading) -> StateT:
        return self.learner.learn_row(state, row, reading)

    @property
    def reads_rows(self) -> bool:
        if not super().reads_rows:
            return False
        return _overrides(self, "learn_row") or self.learner.reads_rows

    if not TYPE_CHECKING:  # or a type checker would accept any misspelt name

        def __getattr__(self, name: str) -> Any:
            is_own = name.startswith("_") or name == "learner" or hasattr(type(self), name)
            if is_own:
                # Python has already failed to get it. To ask again raises the real error.
                return object.__getattribute__(self, name)
            return getattr(unadapted(self.learner), name)


class _WrappedBound(Wrapper, PathwiseBound):
    """A user's wrapper around a `PathwiseBound`, made into a `PathwiseBound` itself.

    `self.learner` is the user's wrapper, which forwards `terms` and `evaluate` to the bound.
    """

    def inner_state(self, state: Any) -> Any:
        return state

    @property
    def terms(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.learner.terms  # type: ignore[attr-defined]

    def evaluate(self, terms: dict[str, np.ndarray], comparators: np.ndarray) -> np.ndarray:
        return self.learner.evaluate(terms, comparators)  # type: ignore[attr-defined]


def _overrides(wrapper: Wrapper, method: str) -> bool:
    """Return whether the wrapper's class replaces this method of `Wrapper`."""
    return getattr(type(wrapper), method) is not getattr(Wrapper, method)


def defines_plays(learner: Learner) -> bool:
    """Return whether the learner may be charged at other points than its decision."""
    if isinstance(learner, Wrapper) and not _overrides(learner, "plays"):
        return defines_plays(learner.learner)
    method = getattr(type(unadapted(learner)), "plays", None)
    return callable(method) and method is not Learner.plays


def changes_play(learner: Learner) -> bool:
    """Return whether this is a `Wrapper` that may play otherwise than the innermost learner."""
    if not isinstance(learner, Wrapper):
        return False
    if any(_overrides(learner, name) for name in ("init", "decide", "update", "plays")):
        return True
    return changes_play(learner.learner)


def borrows_its_bound(learner: Learner) -> bool:
    """Return whether this wrapper changes its learner's play, yet gives that one's bound."""
    if not isinstance(learner, Wrapper):
        return False
    if _overrides(learner, "expected_bound") or _overrides(learner, "with_pathwise_bound"):
        return False
    return changes_play(learner)


def learners_inside(learner: Learner) -> list[Learner]:
    """Return the learners in its attributes, but not those that they hold in turn.

    An attribute may also be a dict, a list or a tuple of learners.
    """
    holder = unadapted(learner)
    if isinstance(holder, tuple):  # a named tuple keeps its fields as items
        attributes = list(holder)
    else:
        attributes = list(getattr(holder, "__dict__", {}).values())

    candidates: list[object] = []
    for attribute in attributes:
        if isinstance(attribute, dict):
            candidates.extend(attribute.values())
        elif isinstance(attribute, list | tuple):
            candidates.extend(attribute)
        else:
            candidates.append(attribute)
    return [candidate for candidate in candidates if isinstance(candidate, Learner)]


def needs_expected_gradient(learner: Learner) -> bool:
    """Return whether it, or a learner inside it at any depth, `needs_expected_gradient`."""
    if learner.needs_expected_gradient:
        return True
    return any(map(needs_expected_gradient, learners_inside(learner)))


def require_hint_argument(who: str, learner: Learner) -> None:
    """Raise, in the name of the wrapper `who`, unless the learner's methods accept a hint."""
    own = unadapted(learner)
    if not (can_call(own.init, "x0", "hint") and can_call(own.update, "state", "loss", "hint")):
        raise TypeError(
            f"{who} gives hints, but {type(own).__name__} takes none: write init(self, x0, "
            "hint=None) and update(self, state, loss, hint=None)"
        )


def require_gradient_feedback(who: str, learner: Learner, state: Any) -> None:
    """Raise, in the name of the wrapper `who`, if the learner plays around its decision.

    Such a learner, like `Bandit`, is meant to see values alone. `who` would show it the gradient.
    """
    if not defines_plays(learner):
        return
    if plays_of(learner, state, learner.decide(state)) is not None:
        name = type(unadapted(learner)).__name__
        raise TypeError(
            f"{who} needs a learner of gradients, and {name} plays other points than its decision: "
            f"put {who} inside it, as in sea.Bandit(sea.{who}(...))"
        )


def _is_from_library(learner: Learner) -> bool:
    return not isinstance(learner, Adapted) and type(learner).__module__.startswith("sea_jax.")


def not_forwarded(learner: Learner) -> Iterator[str]:
    """Yield a sentence for each key or `plays` that a user's learner fails to forward.

    Learners at every depth are checked against those that they hold.
    """
    name = type(unadapted(learner)).__name__
    for inner in learners_inside(learner):
        yield from not_forwarded(inner)
        if _is_from_library(learner):
            continue

        inner_name = type(unadapted(inner)).__name__
        if inner.needs_key and not learner.needs_key:
            yield (
                f"{name} holds {inner_name}, which draws random numbers, but its init takes no "
                "key, so all seeds share those draws: take key, and pass it on."
            )
        # A learner of the library that evaluates the loss once plays just its decision.
        plays_its_decision = _is_from_library(inner) and inner.queries == 1
        if defines_plays(inner) and not plays_its_decision and not defines_plays(learner):
            yield (
                f"{name} is charged at its decision, but the {inner_name} inside it plays other "
                "points, so its regret may be understated: define plays, or subclass "
                "sea.learners.Wrapper."
            )
