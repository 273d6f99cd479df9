"""Accepting a learner that does not subclass `Learner`.

Wherever a user passes a learner, the library calls `as_learner`. It puts any other object that has
`init`, `decide` and `update` inside an `Adapted`, which supplies the rest of the protocol.
"""

from typing import Any

import jax.numpy as jnp
from jax import Array

from sea_jax._core.pytree import is_pytree, static
from sea_jax._core.types import Vector
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.learners.base import (
    Learner,
    PathwiseBound,
    Reading,
    StateT,
    can_call,
    takes_key,
    update_learner,
)
from sea_jax.losses import Loss
from sea_jax.losses.rows import Row


class _Identity:
    """A box that compares by identity, so that any object can be a static field of a pytree.

    The object need not be hashable, and its own `==` may overlook values that it computes with.
    """

    def __init__(self, value: object) -> None:
        self.__wrapped__ = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.__wrapped__ is self.__wrapped__

    def __hash__(self) -> int:
        return id(self.__wrapped__)


class Adapted(Learner[StateT]):
    """A `Learner` around any object that has `init`, `decide` and `update`.

    Attributes:
        tree: The object, if it is a pytree, and otherwise None.
        plain: The object, if it is no pytree, and otherwise None. JAX treats it as structure.
        swept: The names and values that a sweep set, which a result's `config` could not see.
    """

    tree: object
    plain: _Identity | None = static()
    swept: tuple[tuple[str, float], ...] = static(default=())

    @property
    def inner(self) -> Any:
        """The user's object."""
        if self.plain is None:
            return self.tree
        return self.plain.__wrapped__

    @property
    def queries(self) -> int | None:
        declared = getattr(self.inner, "queries", 1)
        if declared is None or isinstance(declared, int):
            return declared
        return 1  # the object uses the name for something else

    @property
    def needs_key(self) -> bool:
        return takes_key(self.inner.init)

    @property
    def reads_rows(self) -> bool:
        return hasattr(self.inner, "read_row") and hasattr(self.inner, "learn_row")

    def init(self, x0: Vector, hint: Vector | None = None, key: Array | None = None) -> StateT:
        arguments: dict[str, object] = {}
        if hint is not None:
            arguments["hint"] = hint
        if key is not None and self.needs_key:
            arguments["key"] = key
        return self.inner.init(x0, **arguments)

    def decide(self, state: StateT) -> Array:
        return self.inner.decide(state)

    def update(self, state: StateT, loss: Loss, hint: Vector | None = None) -> StateT:
        return update_learner(self.inner, state, loss, hint)

    def _call_optional(self, name: str, *arguments: object) -> Any:
        """Call an optional method of the protocol.

        It is the object's own, unless the object has none or uses the name for something else.
        Then it is the default of `Learner`.
        """
        method: Any = getattr(self.inner, name, None)
        if not can_call(method, *arguments):
            method = getattr(super(), name)
        return method(*arguments)

    def plays(self, state: StateT) -> Array | None:
        return self._call_optional("plays", state)

    def hint_in_use(self, state: StateT) -> Array | None:
        return self._call_optional("hint_in_use", state)

    def contained_status(self, state: StateT) -> Array | None:
        return self._call_optional("contained_status", state)

    def with_pathwise_bound(self, dim: int) -> PathwiseBound | None:
        return self._call_optional("with_pathwise_bound", dim)

    def read_row(self, state: StateT, row: Row) -> Reading:
        return self._call_optional("read_row", state, row)

    def learn_row(self, state: StateT, row: Row, reading: Reading) -> StateT:
        return self._call_optional("learn_row", state, row, reading)

    def status(self, state: StateT) -> Array:
        return jnp.asarray(self._call_optional("status", state), jnp.int32)

    def internals(self, state: StateT) -> dict[str, Array]:
        return self._call_optional("internals", state)

    def expected_bound(self, dim: int, variance: Any, variation: Any) -> Any:
        return self._call_optional("expected_bound", dim, variance, variation)


def as_learner(learner: object, name: str = "learner") -> Learner:
    """Return `learner` as a `Learner`, or raise a TypeError about the argument called `name`."""
    if isinstance(learner, Learner):
        return learner

    is_class = isinstance(learner, type)
    if is_class or not all(hasattr(learner, method) for method in ("init", "decide", "update")):
        raise TypeError(
            f"{name} must be an object with init, decide and update, such as "
            f"{_suggestion_for(learner)}, got {learner!r}"
        )

    if is_pytree(learner):
        return Adapted(tree=learner, plain=None)
    return Adapted(tree=None, plain=_Identity(learner))


def _suggestion_for(mistake: object) -> str:
    """Return what a user who passed this in place of a learner probably meant."""
    if isinstance(mistake, type) and hasattr(mistake, "decide"):
        return f"{mistake.__name__}(), with the brackets"
    if hasattr(mistake, "_fields"):  # optax's optimisers are named tuples
        return "sea.from_optax(optimiser)"
    return "sea.CLAOONS()"


def unadapted(learner: Learner) -> Any:
    """Return the object that the user gave."""
    return learner.inner if isinstance(learner, Adapted) else learner


def domain_of(learner: Learner) -> Domain:
    """Return the learner's domain, or the whole space if it names none."""
    domain = getattr(unadapted(learner), "domain", None)
    return domain if isinstance(domain, Domain) else WholeSpace()
