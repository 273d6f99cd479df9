"""A base class for a learner around another, and a check of wrappers that are written without it."""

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
    init_learner,
    plays_of,
    takes_key,
    update_learner,
)
from sea_jax.losses import Loss
from sea_jax.losses.rows import Row


class Wrapper(Learner[StateT]):
    """Subclass this to change part of what another learner does. The rest is forwarded to `learner`.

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
        """The part of `state` that is the wrapped learner's. The forwarded methods are given that.

        By default it is all of it. But the state of one of the library's learners is recognised, so
        it is also found inside a tuple or a dict.
        """
        innermost = self.learner
        while isinstance(innermost, Wrapper) and not _overrides(innermost, "init"):
            innermost = innermost.learner
        if not isinstance(innermost, Algorithm):
            return state
        parts = jax.tree.leaves(state, is_leaf=lambda part: isinstance(part, State))
        found = [part for part in parts if isinstance(part, State)]
        if len(found) != 1:
            raise TypeError(
                f"{type(self).__name__} must define inner_state(state), to say which part of its state is that "
                f"of {type(innermost).__name__}"
            )
        return found[0]

    def init(self, x0: Vector, hint: Vector | None = None, key: Array | None = None) -> StateT:
        return init_learner(self.learner, x0, hint, key)

    def decide(self, state: StateT) -> Array:
        return self.learner.decide(self.inner_state(state))

    def update(self, state: StateT, loss: Loss, hint: Vector | None = None) -> StateT:
        return update_learner(self.learner, state, loss, hint)

    def plays(self, state: StateT) -> Array | None:
        """The wrapped learner's. If your `decide` moves its decision, they are moved by as much."""
        if not defines_plays(self.learner):
            return None
        inner = self.inner_state(state)
        decision = self.learner.decide(inner)
        plays = plays_of(self.learner, inner, decision)
        if plays is None or not _overrides(self, "decide"):
            return plays
        return plays + (self.decide(state) - decision)[None]

    def status(self, state: StateT) -> Array:
        return self.learner.status(self.inner_state(state))

    def contained_status(self, state: StateT) -> Array | None:
        if type(self.learner).contained_status is Learner.contained_status:
            return None  # without needing to find its state
        return self.learner.contained_status(self.inner_state(state))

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
            if name.startswith("_") or name == "learner" or hasattr(type(self), name):
                return object.__getattribute__(self, name)  # which raises the real error
            return getattr(unadapted(self.learner), name)


class _WrappedBound(Wrapper, PathwiseBound):
    """A wrapper around a `PathwiseBound`, which it finds there by forwarding."""

    def inner_state(self, state: Any) -> Any:
        return state

    @property
    def terms(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.learner.terms  # type: ignore[attr-defined]

    def evaluate(self, terms: dict[str, np.ndarray], comparators: np.ndarray) -> np.ndarray:
        return self.learner.evaluate(terms, comparators)  # type: ignore[attr-defined]


def _overrides(wrapper: Wrapper, method: str) -> bool:
    return getattr(type(wrapper), method) is not getattr(Wrapper, method)


def defines_plays(learner: Learner) -> bool:
    """Whether it may be charged at other points than its decision."""
    if isinstance(learner, Wrapper) and not _overrides(learner, "plays"):
        return defines_plays(learner.learner)
    method = getattr(type(unadapted(learner)), "plays", None)
    return callable(method) and method is not Learner.plays


def changes_play(learner: Learner) -> bool:
    """Whether it is a `Wrapper` that may play otherwise than the learner at its core."""
    if not isinstance(learner, Wrapper):
        return False
    if any(_overrides(learner, name) for name in ("init", "decide", "update", "plays")):
        return True
    return changes_play(learner.learner)


def borrows_its_bound(learner: Learner) -> bool:
    """Whether it is a wrapper that changes how its learner plays, yet gives that one's regret bound."""
    if not isinstance(learner, Wrapper):
        return False
    if _overrides(learner, "expected_bound") or _overrides(learner, "with_pathwise_bound"):
        return False
    return changes_play(learner)


def learners_inside(learner: Learner) -> list[Learner]:
    """Those that it holds in its attributes, but not those that they hold in turn."""
    attributes = list(getattr(unadapted(learner), "__dict__", {}).values())
    if isinstance(unadapted(learner), tuple):
        attributes = list(unadapted(learner))

    found = []
    for attribute in attributes:
        items = attribute.values() if isinstance(attribute, dict) else attribute
        for item in items if isinstance(attribute, dict | list | tuple) else [attribute]:
            if isinstance(item, Learner):
                found.append(item)
    return found


def _is_the_librarys(learner: Learner) -> bool:
    return not isinstance(learner, Adapted) and type(learner).__module__.startswith("sea_jax.")


def not_forwarded(learner: Learner) -> Iterator[str]:
    """A sentence for each key and each `plays` that a user's learner keeps from one inside it."""
    name = type(unadapted(learner)).__name__
    for inner in learners_inside(learner):
        yield from not_forwarded(inner)
        if _is_the_librarys(learner):
            continue

        inner_name = type(unadapted(inner)).__name__
        if inner.needs_key and not learner.needs_key:
            yield (
                f"{name} holds {inner_name}, which draws random numbers, but its init takes no key, so all seeds "
                "share those draws: take key, and pass it on."
            )
        # One of ours that evaluates the loss once plays just its decision.
        plays_its_decision = _is_the_librarys(inner) and inner.queries == 1
        if defines_plays(inner) and not plays_its_decision and not defines_plays(learner):
            yield (
                f"{name} is charged at its decision, but the {inner_name} inside it plays other points, so its "
                "regret may be understated: define plays, or subclass sea.learners.Wrapper."
            )
