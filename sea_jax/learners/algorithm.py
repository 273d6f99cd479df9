"""What the library's own learners share: checked arguments, a fixed dtype, and status flags.

Each subclasses `Algorithm`, which turns `initial_state`, `query` and `next_state` into the `init`,
`decide` and `update` of the learner protocol. `update` has two halves:

1. `query` evaluates the loss. It is not compiled here, since the loss may be any Python function.
2. `_update`, which is compiled, calls `next_state` and then sets the status.
"""

import functools
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NoReturn, Protocol, TypeVar

import chex
import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from sea_jax._core import checks, field_types
from sea_jax._core.numerics import dot
from sea_jax._core.random_streams import default_key
from sea_jax._core.types import Scalar, Vector
from sea_jax._core.varying import alike
from sea_jax._tracing import retrace
from sea_jax.geometry import curvature
from sea_jax.geometry.domains import Domain, WholeSpace, as_domain, require_bounded
from sea_jax.learners.base import Learner, State, takes_key
from sea_jax.losses import Loss, value_and_gradient
from sea_jax.status import Status

# A squared norm may pass its bound by this share, which is put down to rounding.
_LIPSCHITZ_SLACK = 1e-5


class HasPoint(Protocol):
    """What `Algorithm` needs of an algorithm's own state."""

    @property
    def point(self) -> Array:
        """The decision, less the start."""


OwnT = TypeVar("OwnT", bound=HasPoint)  # an algorithm's own state
FeedbackT = TypeVar("FeedbackT")  # what its `query` returns


class _Unconstrained:
    """A descriptor that gives `WholeSpace()` as the domain of a learner that declares none.

    A plain class attribute would become the default of a subclass's field `domain`. This does not,
    since it raises when a dataclass looks it up on the class.
    """

    def __get__(self, learner: object, owner: type) -> Domain:
        if learner is None:
            raise AttributeError("domain")
        return WholeSpace()


class Algorithm(Learner[State[OwnT]], Generic[OwnT, FeedbackT]):
    """A `Learner` with the routine work done.

    Every learner of the library is one, so any can be a template.

    Write `initial_state` and `next_state`, as the pseudocode has them, for a start at the origin.
    The state is a named tuple whose `point` is the decision less the start. This class checks `x0`
    and hints, compiles the steps, gives the learner's numbers the run's dtype, and sets
    `Status.NON_FINITE` and `Status.BAD_START`.

    >>> from typing import NamedTuple
    >>> class Position(NamedTuple):
    ...     point: jax.Array
    >>> class Descent(sea.learners.Algorithm):
    ...     rate: float = 0.1
    ...     def initial_state(self, start, hint): return Position(jnp.zeros_like(start))
    ...     def next_state(self, start, state, gradient, hint):
    ...         return Position(state.point - self.rate * gradient), 0
    >>> learner = Descent(rate=0.5)
    >>> learner.decide(learner.update(learner.init([1.0, 1.0]), jnp.sum)).tolist()
    [0.5, 0.5]
    """

    no_derivative_reason: ClassVar[str | None] = None
    """If its derivative would mislead, say why here. `jax.grad` then raises with that reason."""

    if TYPE_CHECKING:

        @property
        def domain(self) -> Domain: ...

    else:
        domain = _Unconstrained()

    def __post_init__(self) -> None:
        if "domain" in self.__dict__:
            self._set(domain=as_domain(self.domain))
        if "curvature" in self.__dict__:
            curvature.check(self.__dict__["curvature"])

    def initial_state(self, start: Array, hint: Array | None) -> OwnT:
        """Return the state before round 1. `hint`, if given, predicts the first gradient.

        A learner that draws random numbers adds the argument `key`, and gets a JAX key for each
        seed.
        """
        raise NotImplementedError(f"{type(self).__name__} must define initial_state(start, hint)")

    def next_state(
        self, start: Array, state: OwnT, feedback: FeedbackT, hint: Array | None, /
    ) -> tuple[OwnT, Array]:
        """Return the state after one round, and the `Status` flags that the round raises, or 0.

        `feedback` is what `query` returned. `hint`, if given, predicts the next gradient.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define next_state(start, state, feedback, hint)"
        )

    def query(self, state: State[OwnT], loss: Loss) -> FeedbackT:
        """Return all that `next_state` needs of the loss.

        By default that is its gradient at the played point. `state.start` is the start and
        `state.memory` your own state. This runs outside `jit`, so that a new closure compiles
        nothing. If it evaluates the loss elsewhere, say so in `queries`.
        """
        _, gradient = value_and_gradient(loss, self.decide(state))
        return gradient  # type: ignore[return-value]

    def query_with_hint(self, state: State[OwnT], loss: Loss, hint: Array | None) -> FeedbackT:
        """Call `query`. Override this instead if you update other learners, which need the hint."""
        return self.query(state, loss)

    def check_dimension(self, dim: int) -> None:
        """Raise if the learner cannot run in `dim` dimensions."""
        self.domain.check(dim)

    def played_point(self, start: Array, state: OwnT) -> Array:
        """Return the decision. Override this if your state's `point` is not an offset from x0."""
        return self.domain.tidy(start + state.point)

    def watched_values(self, state: OwnT) -> list[Array]:
        """Return the values that must stay finite. By default they are the state's float scalars.

        An overflow in one could freeze the learner at a finite point, so it sets
        `Status.NON_FINITE`.
        """
        return [leaf for leaf in jax.tree.leaves(state) if _is_float_scalar(leaf)]

    @property
    def needs_key(self) -> bool:
        overrides_init = type(self).init is not Algorithm.init
        if overrides_init:
            return takes_key(self.init)
        return takes_key(self.initial_state)

    def init(self, x0: Vector, hint: Vector | None = None, key: Array | None = None) -> State[OwnT]:
        start = as_start(x0)
        self.check_dimension(len(start))
        if retrace.has_user_code(self):
            retrace.forget()  # that code may have changed since it was last traced

        if not takes_key(self.initial_state):
            key = None
        elif key is None:
            key = default_key()

        state = _init(self, start, as_hint(hint, start), key)
        if not checks.is_traced(state) and int(state.status) & Status.BAD_START:
            raise ValueError(f"x0 must be a finite point of the domain {self.domain}, got {start}")
        return state

    def decide(self, state: State[OwnT]) -> Array:
        return _decide(self, state)

    def update(self, state: State[OwnT], loss: Loss, hint: Vector | None = None) -> State[OwnT]:
        hint = as_hint(hint, state.start)
        feedback = self.query_with_hint(state, loss, hint)
        return _update(self, state, feedback, hint)

    def status(self, state: State[OwnT]) -> Array:
        return state.status


class Bounded(Algorithm[OwnT, FeedbackT]):
    """A learner whose step size needs the domain's diameter, D."""

    domain: Domain

    def __post_init__(self) -> None:
        super().__post_init__()
        require_bounded(self.domain, type(self).__name__)

    def _diameter(self, start: Array) -> Array:
        return jnp.asarray(self.domain.width(len(start)), start.dtype)


@retrace.jit
def _init(learner: Algorithm, start: Array, hint: Array | None, key: Array | None) -> State:
    learner, start, hint, key = _prepared(learner, start.dtype, start, hint, key)
    keywords = {} if key is None else {"key": key}
    memory = learner.initial_state(start, hint, **keywords)

    is_valid_start = learner.domain.contains(start) & jnp.isfinite(start).all()
    flags = Status.BAD_START.where(~is_valid_start)
    flags |= _non_finite(learner.played_point(start, memory), hint)
    # The start is copied so that x0 and the state can both be donated.
    return alike(State(start=jnp.copy(start), memory=memory, status=flags))


@retrace.jit
def _decide(learner: Algorithm, state: State) -> Array:
    learner = field_types.traced(learner, state.start.dtype)
    return learner.played_point(state.start, state.memory)


@retrace.jit
def _update(
    learner: Algorithm, state: State, feedback: chex.ArrayTree, hint: Array | None
) -> State:
    """Call `next_state`, and add its flags and `Status.NON_FINITE` to the status."""
    learner, state, feedback, hint = _prepared(learner, state.start.dtype, state, feedback, hint)
    memory, flags = learner.next_state(state.start, state.memory, feedback, hint)

    gradient = feedback if isinstance(feedback, Array) else getattr(feedback, "gradient", None)
    # For a learner of sparse rows, a look at the whole point would cost more than the round.
    point = None if learner.reads_rows else memory.point
    flags |= _non_finite(point, gradient, hint, learner.watched_values(memory))
    return alike(State(start=state.start, memory=memory, status=state.status | flags))


def _prepared(learner: Algorithm, dtype: DTypeLike, *inputs: Any) -> tuple[Any, ...]:
    """Return the learner, with its numbers in `dtype`, and then the inputs.

    Under `shard_map`, they all vary along the same axes. If the learner has a
    `no_derivative_reason`, they raise when they are differentiated.
    """
    learner_and_inputs = alike((field_types.traced(learner, dtype), *inputs))
    reason = learner.no_derivative_reason
    if reason is None:
        return learner_and_inputs
    return _without_derivative(type(learner).__name__, reason, learner_and_inputs)


@functools.partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _without_derivative(name: str, reason: str, tree: tuple[Any, ...]) -> tuple[Any, ...]:
    return tree


@_without_derivative.defjvp
def _refuse_derivative(name: str, reason: str, primals: object, tangents: object) -> NoReturn:
    raise TypeError(
        f"{name} cannot be differentiated, because {reason}. Use another learner, such as "
        "sea.CLAOONS(), or pass its inputs through jax.lax.stop_gradient."
    )


def _is_float_scalar(leaf: Array) -> bool:
    return leaf.ndim == 0 and jnp.issubdtype(leaf.dtype, jnp.floating)


def _non_finite(*trees: object) -> Array:
    """Return `Status.NON_FINITE` unless all the leaves are finite, and otherwise 0.

    The squares of a vector must be finite too, since the learners square gradients and points.
    """
    terms = []
    for leaf in jax.tree.leaves(trees):
        if leaf.ndim == 0:
            terms.append(leaf)
        else:
            terms.append(dot(leaf, leaf).sum())
    return Status.NON_FINITE.where(~jnp.isfinite(sum(terms)))


def as_start(x0: Vector) -> Array:
    """Return `x0` as a vector of float32 or float64. Integers become JAX's default float."""
    start = jnp.asarray(x0)
    if start.ndim != 1 or start.size == 0:
        raise ValueError(f"x0 must be a vector of shape (d,) with d >= 1, got shape {start.shape}")

    dtype = start.dtype
    if jnp.isdtype(dtype, "integral"):
        dtype = jnp.result_type(float)
    if dtype not in (jnp.float32, jnp.float64):
        raise TypeError(f"x0 must be float32 or float64, got {dtype}")
    return jnp.asarray(start, dtype)  # naming the dtype also drops a weak type


def as_hint(hint: Vector | None, start: Array) -> Array | None:
    """Return `hint` in the dtype of `start`, or raise if it has another shape."""
    if hint is None:
        return None
    hint = jnp.asarray(hint, start.dtype)
    if hint.shape != start.shape:
        raise ValueError(f"hint must have the shape of x0, {start.shape}, got {hint.shape}")
    return hint


def exceeds(vector: Array, bound: Scalar) -> Array:
    """Return `Status.LIPSCHITZ` if `vector` is longer than `bound`, beyond rounding, or else 0.

    A learner that is told a Lipschitz constant adds this to its flags in every round.

    >>> sea.Status(int(sea.learners.exceeds(jnp.array([3.0, 4.0]), 4.5)))
    <Status.LIPSCHITZ: 2>
    """
    is_too_long = dot(vector, vector) > bound * bound * (1 + _LIPSCHITZ_SLACK)
    return Status.LIPSCHITZ.where(jnp.any(is_too_long))
