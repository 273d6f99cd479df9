"""The learner protocol: three methods that every learner has, and those that it may add.

The engine, the estimators and the optax bridge call a learner through `Learner`'s methods alone,
and the library's own learners need nothing else. docs/extending.md shows each part in use.

The functions at the end call a learner that may be a user's, and so may take no hint or no key.
"""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.pytree import Pytree
from sea_jax._core.random_streams import default_key
from sea_jax._core.types import Vector
from sea_jax.losses import Loss
from sea_jax.losses.rows import Row

StateT = TypeVar("StateT")

# The methods that say how a round goes, of a `Learner` and of an `Algorithm`.
_ROUND_METHODS = frozenset(
    ["decide", "update", "plays", "query", "query_with_hint", "next_state", "played_point"]
)


class Reading(NamedTuple):
    """What `Learner.read_row` makes of a sparse row, before it has seen the target.

    Attributes:
        scores: The decision's scores for the row, of shape (outputs,).
        clipped: The same with the row's outliers cut down. If none are, pass `scores` again.
        kept: Any other arrays that `learn_row` needs. If they are all 0, `learn_row` must change
            nothing, since a run begins by learning from such a reading.

    >>> scores = jnp.array([0.5])
    >>> sea.learners.Reading(scores, clipped=scores, kept=jnp.ones(())).scores.tolist()
    [0.5]
    """

    scores: Array
    clipped: Array
    kept: Any


class Learner(Pytree, Generic[StateT]):
    """Subclass this to write a learner, for one seed. Annotated attributes become its arguments.

    It needs `init`, `decide` and `update`. The other methods are optional.

    A state is any pytree of arrays whose shapes and dtypes never change. Points, gradients and
    hints have shape (d,). `sea.learners.Algorithm` adds the checks that the library's own learners
    have, and `sea.learners.Wrapper` is for a learner around another.

    >>> class Descent(sea.Learner):
    ...     rate: float = 0.1
    ...     def init(self, x0, hint=None): return x0
    ...     def decide(self, state): return state
    ...     def update(self, state, loss, hint=None):
    ...         return state - self.rate * jax.grad(loss)(state)
    >>> Descent(rate=0.5).update(jnp.ones(2), jnp.sum).tolist()
    [0.5, 0.5]
    """

    def init(self, x0: Vector, hint: Vector | None = None) -> StateT:
        """Return the state before round 1. `x0` sets the dtype; `hint` predicts the first gradient.

        A learner that draws random numbers adds the argument `key=None`, and gets a JAX key for
        each seed.
        """
        raise NotImplementedError(f"{type(self).__name__} must define init(x0, hint=None)")

    def decide(self, state: StateT) -> Array:
        """Return the point to play."""
        raise NotImplementedError(f"{type(self).__name__} must define decide(state)")

    def update(self, state: StateT, loss: Loss, hint: Vector | None = None) -> StateT:
        """Return the state after suffering `loss`.

        `hint` predicts the next gradient. By default, the last gradient is that prediction.
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define update(state, loss, hint=None)"
        )

    def plays(self, state: StateT) -> Array | None:
        """Return the points, of shape (count, d), whose mean loss the coming round is charged.

        None, the default, means that it is charged at the point that `decide` gives.
        """
        return None

    def status(self, state: StateT) -> Array:
        """Return the `Status` flags raised so far, as an int32 scalar."""
        return jnp.int32(0)

    def contained_status(self, state: StateT) -> Array | None:
        """Return the flags of an inner learner that leave this one's guarantee intact.

        They go to a result's notes, and not to its status. None, the default, means that there can
        be none.
        """
        return None

    def internals(self, state: StateT) -> dict[str, Array]:
        """Return the named quantities that `simulate(record="internals")` keeps."""
        return {}

    @property
    def needs_key(self) -> bool:
        """Whether it draws random numbers. By default, whether `init` has an argument `key`."""
        return takes_key(self.init)

    @property
    def queries(self) -> int | None:
        """At how many points a round evaluates the loss; None if it solves a subproblem instead.

        The default, 1, says that the gradient at the played point is enough. Results keep the
        count, in `config["queries"]`.
        """
        return 1

    # Hints.

    def hint_in_use(self, state: StateT) -> Array | None:
        """Return its own prediction of the coming gradient, for `record="hint_error"`.

        None, the default, stands for the hint that it was given, or else the last gradient.
        """
        return None

    @property
    def makes_hints(self) -> bool:
        """Whether it makes hints for the learners that it holds. A run notes unused ones."""
        return False

    @property
    def needs_expected_gradient(self) -> bool:
        """Whether its hint in a run is the next expected loss's gradient at the last point."""
        return False

    # Regret bounds, for `record="bound"`.

    def expected_bound(
        self, dim: int, variance: np.ndarray, variation: np.ndarray
    ) -> np.ndarray | None:
        """Return an explicit bound on the expected regret, from the SEA quantities.

        None, the default, means that it has no such bound.
        """
        return None

    def with_pathwise_bound(self, dim: int) -> "PathwiseBound | None":
        """Return this learner, but keeping the sums that a bound on each run's regret needs.

        None, the default, means that it has no such bound.
        """
        return None

    # Sparse rows: a round in two halves, each of which costs only the row's non-zeros.

    def read_row(self, state: StateT, row: Row) -> Reading:
        """Score a sparse row with the present decision."""
        raise NotImplementedError(f"{type(self).__name__} does not define read_row(state, row)")

    def learn_row(self, state: StateT, row: Row, reading: Reading) -> StateT:
        """Return the state that `update` would give for that row, from what `read_row` returned."""
        raise NotImplementedError(
            f"{type(self).__name__} does not define learn_row(state, row, reading)"
        )

    @property
    def reads_rows(self) -> bool:
        """Whether `read_row` and `learn_row` may stand for its round.

        By default they may if they are defined, unless a subclass of the class that defines them
        has changed the round.
        """
        for cls in type(self).__mro__:
            if "learn_row" in vars(cls):
                return cls is not Learner
            if not _ROUND_METHODS.isdisjoint(vars(cls)):
                return False
        return False


class PathwiseBound(Learner[StateT]):
    """A learner that plays as another does, and keeps the terms of a bound on each run's regret.

    `Learner.with_pathwise_bound` returns one. Its `internals` hold the arrays that `terms` names,
    and `evaluate` turns those into the bound.

    >>> bounded = sea.OONS(sea.Ball(1.0), lipschitz=1.0).with_pathwise_bound(dim=2)
    >>> isinstance(bounded, sea.learners.PathwiseBound), bounded.terms[0]
    (True, 'matrix')
    """

    terms: ClassVar[tuple[str, ...]]

    def evaluate(self, terms: dict[str, np.ndarray], comparators: np.ndarray) -> np.ndarray:
        """Return the bound, of shape (seeds, checkpoints), in NumPy.

        Each term begins with those two axes. `comparators` are measured from the start, and have
        shape (seeds, checkpoints or 1, d).
        """
        raise NotImplementedError(f"{type(self).__name__} must define evaluate(terms, comparators)")


class State(NamedTuple, Generic[StateT]):
    """The state of every `Algorithm`.

    Attributes:
        start: Shape (d,). The point x0.
        memory: The algorithm's own state.
        status: The `Status` flags raised so far, as an int32 scalar.
    """

    start: Array
    memory: StateT
    status: Array


def takes_key(function: Callable[..., object]) -> bool:
    """Return whether `function` has an argument called `key`."""
    try:
        return "key" in inspect.signature(function).parameters
    except (TypeError, ValueError):  # not every callable has a signature
        return False


def can_call(method: Any, *arguments: object) -> bool:
    """Return whether `method` can be called with these arguments.

    A user's class may use the name of an optional method for something else, such as a field.
    """
    try:
        inspect.signature(method).bind(*arguments)
    except (TypeError, ValueError):
        return False
    return True


def init_learner(
    learner: Learner[StateT], x0: Vector, hint: Vector | None = None, key: Array | None = None
) -> StateT:
    """Call `learner.init`, with `hint` if there is one and with `key` if the learner needs one.

    Use it for a learner inside your own, which may or may not be random. If `key` is None, a
    random learner gets `jax.random.key(0)`.

    >>> learner = sea.KT(lipschitz=1.0)
    >>> state = sea.learners.init_learner(learner, jnp.ones(2), key=jax.random.key(7))
    >>> learner.decide(state).tolist()
    [1.0, 1.0]
    """
    arguments: dict[str, Any] = {}
    if hint is not None:
        arguments["hint"] = hint
    if learner.needs_key:
        arguments["key"] = default_key() if key is None else key
    return learner.init(x0, **arguments)


def update_learner(
    learner: Learner[StateT], state: StateT, loss: Loss, hint: Vector | None
) -> StateT:
    """Call `learner.update`, with `hint` only if there is one, since a user's need not take it."""
    if hint is None:
        return learner.update(state, loss)
    return learner.update(state, loss, hint=hint)


def plays_of(learner: Learner[StateT], state: StateT, decision: Array) -> Array | None:
    """Return `learner.plays(state)`, with its shape checked and in the dtype of `decision`.

    Returns:
        Points of shape (count, d), or None if the round is charged at the decision.
    """
    if not can_call(learner.plays, state):
        return None
    plays = learner.plays(state)
    if plays is None:
        return None

    plays = jnp.asarray(plays, decision.dtype)
    if plays.shape[1:] != decision.shape or not plays.size:
        raise ValueError(
            f"the learner's plays returned shape {plays.shape}, but must return "
            f"(count, {decision.size}): the points whose mean loss the round is charged"
        )
    return plays
