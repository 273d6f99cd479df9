"""Accepting a learner that does not subclass `Learner`."""

from typing import Any

from sea_jax._pytree import is_pytree, static
from sea_jax.learners.base import Learner


class Adapted(Learner):
    """Any object with `init`, `decide` and `update`. If it is no pytree, JAX treats it as structure."""

    tree: Any
    plain: Any = static()

    @property
    def inner(self) -> Any:
        return self.plain() if self.tree is None else self.tree

    def init(self, x0: Any, hint: Any = None) -> Any:
        return self.inner.init(x0) if hint is None else self.inner.init(x0, hint=hint)

    def decide(self, state: Any) -> Any:
        return self.inner.decide(state)

    def update(self, state: Any, loss: Any, hint: Any = None) -> Any:
        return self.inner.update(state, loss) if hint is None else self.inner.update(state, loss, hint=hint)


def as_learner(learner: Any) -> Learner:
    if isinstance(learner, Learner):
        return learner
    if isinstance(learner, type) or not all(hasattr(learner, name) for name in ("init", "decide", "update")):
        raise TypeError(
            f"learner must be an object with init, decide and update, such as sea.CLAOONS(), got {learner!r}"
        )
    # A plain object can change between calls. Behind a new closure, it never meets a stale program.
    return Adapted(learner, None) if is_pytree(learner) else Adapted(None, lambda: learner)
