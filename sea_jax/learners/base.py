"""The learner protocol, and the checks that the library's own learners share."""

from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax import _checks
from sea_jax._numerics import cast, dot
from sea_jax._pytree import Pytree
from sea_jax.geometry import curvature
from sea_jax.geometry.domains import Domain, as_domain, require_bounded
from sea_jax.losses import Loss, value_and_gradient
from sea_jax.status import Status


class Learner(Pytree):
    """Subclass this to write a learner, for one seed. Annotated attributes become its arguments.

    A state is any pytree of arrays whose shapes and dtypes never change. Points, gradients and hints have
    shape (d,).

    >>> class Descent(sea.Learner):
    ...     rate: float = 0.1
    ...     def init(self, x0, hint=None): return x0
    ...     def decide(self, state): return state
    ...     def update(self, state, loss, hint=None): return state - self.rate * jax.grad(loss)(state)
    >>> Descent(rate=0.5).update(jnp.ones(2), jnp.sum).tolist()
    [0.5, 0.5]
    """

    def init(self, x0: Any, hint: Any = None) -> Any:
        """The state before round 1. `x0` sets the dtype; `hint` predicts the first gradient."""
        raise NotImplementedError(f"{type(self).__name__} must define init(x0, hint=None)")

    def decide(self, state: Any) -> Array:
        """The point to play."""
        raise NotImplementedError(f"{type(self).__name__} must define decide(state)")

    def update(self, state: Any, loss: Loss, hint: Any = None) -> Any:
        """The state after suffering `loss`. `hint` predicts the next gradient; by default, the last one."""
        raise NotImplementedError(f"{type(self).__name__} must define update(state, loss, hint=None)")

    def status(self, state: Any) -> Array:
        """The `Status` flags raised so far, as an int32 scalar."""
        return jnp.int32(0)

    def internals(self, state: Any) -> dict[str, Array]:
        """Named quantities that `simulate(record="internals")` keeps."""
        return {}

    @property
    def queries(self) -> int | None:
        """How many gradients of a loss one round takes; None if it solves a subproblem instead."""
        return 1

    def expected_bound(self, dim: int, variance: np.ndarray, variation: np.ndarray) -> np.ndarray | None:
        """An explicit bound on the expected regret, from the SEA quantities; None if there is none."""
        return None


class State(NamedTuple):
    start: Array
    memory: Any  # the algorithm's own, measured from `start`
    status: Array


class Algorithm(Learner):
    """A learner of the library. It supplies `_begin` and `_step`; arguments and status are handled here."""

    if TYPE_CHECKING:

        @property
        def domain(self) -> Domain: ...

    def __post_init__(self) -> None:
        if "domain" in self.__dict__:
            self._set(domain=as_domain(self.domain))
        if "curvature" in self.__dict__:
            curvature.check(self.__dict__["curvature"])

    def _begin(self, start: Array, hint: Array | None) -> Any:
        """The first memory. Here and in `_step`, the learner's numbers already have the run's dtype."""
        raise NotImplementedError

    def _step(self, start: Array, memory: Any, feedback: Any, hint: Array | None) -> tuple[Any, Array]:
        """The next memory, and the flags that this round raises."""
        raise NotImplementedError

    def _observe(self, state: State, loss: Loss) -> Any:
        """All that `_step` needs of the loss. It runs outside `jit`, so a new closure compiles nothing."""
        return value_and_gradient(loss, self.decide(state))[1]

    def _offset(self, memory: Any) -> Array:
        """The decision, less the start."""
        return memory.point

    def _totals(self, memory: Any) -> list[Array]:
        """Scalars that must stay finite. An overflow in one could freeze the learner at a finite point."""
        return [
            leaf for leaf in jax.tree.leaves(memory) if not leaf.ndim and jnp.issubdtype(leaf.dtype, jnp.floating)
        ]

    def _decision(self, start: Array, memory: Any) -> Array:
        return self.domain.tidy(start + self._offset(memory))

    def init(self, x0: Any, hint: Any = None) -> State:
        start = as_start(x0)
        self.domain.check(len(start))
        state = _init(self, start, _as_hint(hint, start))
        if not _checks.is_traced(state) and int(state.status) & Status.BAD_START:
            raise ValueError(f"x0 must be a finite point of the domain {self.domain}, got {start}")
        return state

    def decide(self, state: State) -> Array:
        return _decide(self, state)

    def update(self, state: State, loss: Loss, hint: Any = None) -> State:
        return _update(self, state, self._observe(state, loss), _as_hint(hint, state.start))

    def status(self, state: State) -> Array:
        return state.status


class Bounded(Algorithm):
    """A learner whose step size needs the domain's diameter, D."""

    domain: Domain

    def __post_init__(self) -> None:
        super().__post_init__()
        require_bounded(self.domain, type(self).__name__)

    def _diameter(self, start: Array) -> Array:
        return cast(self.domain.width(len(start)), start.dtype)


@jax.jit
def _init(learner: Algorithm, start: Array, hint: Array | None) -> State:
    learner = cast(learner, start.dtype)
    memory = learner._begin(start, hint)
    outside = ~(learner.domain.contains(start) & jnp.isfinite(start).all())
    flags = Status.BAD_START.where(outside) | _non_finite(learner._decision(start, memory), hint)
    return State(jnp.copy(start), memory, flags)  # a copy, so that x0 and the state can both be donated


@jax.jit
def _decide(learner: Algorithm, state: State) -> Array:
    return cast(learner, state.start.dtype)._decision(state.start, state.memory)


@jax.jit
def _update(learner: Algorithm, state: State, feedback: Any, hint: Array | None) -> State:
    learner = cast(learner, state.start.dtype)
    memory, flags = learner._step(state.start, state.memory, feedback, hint)
    gradient = feedback if isinstance(feedback, Array) else getattr(feedback, "gradient", None)
    flags |= _non_finite(learner._offset(memory), gradient, hint, learner._totals(memory))
    return State(state.start, memory, state.status | flags)


def _non_finite(*trees: Any) -> Array:
    """Flag values whose squares are not finite, since the learners square them."""
    squares = [dot(leaf, leaf).sum() if leaf.ndim else leaf for leaf in jax.tree.leaves(trees)]
    return Status.NON_FINITE.where(~jnp.isfinite(sum(squares)))


def as_start(x0: Any) -> Array:
    start = jnp.asarray(x0)
    if start.ndim != 1 or start.size == 0:
        raise ValueError(f"x0 must be a vector of shape (d,) with d >= 1, got shape {start.shape}")
    dtype = jnp.result_type(float) if jnp.isdtype(start.dtype, "integral") else start.dtype
    if dtype not in (jnp.float32, jnp.float64):
        raise TypeError(f"x0 must be float32 or float64, got {dtype}")
    return jnp.asarray(start, dtype)  # naming the dtype also drops a weak type


def _as_hint(hint: Any, start: Array) -> Array | None:
    if hint is None:
        return None
    hint = jnp.asarray(hint, start.dtype)
    if hint.shape != start.shape:
        raise ValueError(f"hint must have the shape of x0, {start.shape}, got {hint.shape}")
    return hint


def exceeds(vector: Array, bound: Array) -> Array:
    """The LIPSCHITZ flag, if `vector` is longer than `bound` by more than rounding."""
    return Status.LIPSCHITZ.where(jnp.any(dot(vector, vector) > bound * bound * (1 + 1e-5)))
