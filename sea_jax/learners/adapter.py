"""Accepting a learner that does not subclass `Learner`."""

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
    """An object as structure. It need not be hashable, and its own `==` may overlook what it computes with."""

    def __init__(self, value: object) -> None:
        self.__wrapped__ = value

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.__wrapped__ is self.__wrapped__

    def __hash__(self) -> int:
        return id(self.__wrapped__)


class Adapted(Learner[StateT]):
    """Any object with `init`, `decide` and `update`. If it is no pytree, JAX treats it as structure."""

    tree: object
    plain: _Identity | None = static()
    swept: tuple[tuple[str, float], ...] = static(
        default=()
    )  # what a sweep set, which `config` cannot see

    @property
    def inner(self) -> Any:
        return self.tree if self.plain is None else self.plain.__wrapped__

    @property
    def queries(self) -> int | None:
        declared = getattr(self.inner, "queries", 1)
        return (
            declared if declared is None or isinstance(declared, int) else 1
        )  # it may use the name otherwise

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

    def _optional(self, name: str, *arguments: object) -> Any:
        """The object's own method, or the protocol's default if it has none or uses the name otherwise."""
        method: Any = getattr(self.inner, name, None)
        if not can_call(method, *arguments):
            method = getattr(super(), name)
        return method(*arguments)

    def plays(self, state: StateT) -> Array | None:
        return self._optional("plays", state)

    def contained_status(self, state: StateT) -> Array | None:
        return self._optional("contained_status", state)

    def with_pathwise_bound(self, dim: int) -> PathwiseBound | None:
        return self._optional("with_pathwise_bound", dim)

    def read_row(self, state: StateT, row: Row) -> Reading:
        return self._optional("read_row", state, row)

    def learn_row(self, state: StateT, row: Row, reading: Reading) -> StateT:
        return self._optional("learn_row", state, row, reading)

    def status(self, state: StateT) -> Array:
        return jnp.asarray(self._optional("status", state), jnp.int32)

    def internals(self, state: StateT) -> dict[str, Array]:
        return self._optional("internals", state)

    def expected_bound(self, dim: int, variance: Any, variation: Any) -> Any:
        return self._optional("expected_bound", dim, variance, variation)


def as_learner(learner: object, name: str = "learner") -> Learner:
    if isinstance(learner, Learner):
        return learner
    if isinstance(learner, type) or not all(
        hasattr(learner, name) for name in ("init", "decide", "update")
    ):
        advice = "sea.CLAOONS()"
        if isinstance(learner, type) and hasattr(learner, "decide"):
            advice = f"{learner.__name__}(), with the brackets"
        elif hasattr(learner, "_fields"):
            advice = "sea.from_optax(optimiser)"
        raise TypeError(
            f"{name} must be an object with init, decide and update, such as {advice}, got {learner!r}"
        )
    return Adapted(learner, None) if is_pytree(learner) else Adapted(None, _Identity(learner))


def unadapted(learner: Learner) -> Any:
    """The object that the user gave."""
    return learner.inner if isinstance(learner, Adapted) else learner


def domain_of(learner: Learner) -> Domain:
    """The whole space, for a learner that names none."""
    domain = getattr(unadapted(learner), "domain", None)
    return domain if isinstance(domain, Domain) else WholeSpace()
