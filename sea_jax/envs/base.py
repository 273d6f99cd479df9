"""The environment protocol, and the helpers that several environments share.

An `Environment` is one seed's stream of losses. The engine traces its methods in this order::

    state = env.init(key, x0)
    for each round t:
        f_t = env.sample(state, key_t, t)       # and env.expected(state, t), if F_t is wanted
        state = env.observe(state, x_t, t)      # x_t is the point that the learner played
        state = env.advance(state, key_t, t)
        hint = env.hint(state, t + 1)

After the run, the simulation calls `measures` on the host for the four *SEA quantities*. They say
where a stream lies between the stochastic and the adversarial. Each is a sum over the rounds of a
supremum over the points x of the domain, where F_t is the expected loss:

    variance        E |grad f_t(x) - grad F_t(x)|^2
    variation       |grad F_t(x) - grad F_{t-1}(x)|^2, with F_0 = 0
    deviation       E |grad f_t(x) - grad F_t(x)|
    gradient_sum    |grad F_t(x)|
"""

from collections.abc import Callable, Mapping
from types import ModuleType
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, TypeVar

import chex
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.pytree import Pytree
from sea_jax._core.types import Scalar
from sea_jax.data.coding import Coding
from sea_jax.geometry.domains import Domain, WholeSpace, as_domain
from sea_jax.losses import Loss
from sea_jax.losses.rows import Row

StateT = TypeVar("StateT")

SEA_QUANTITIES = ("variance", "variation", "deviation", "gradient_sum")
"""The names of the quantities that `Environment.measures` gives."""

LARGEST_EXACT_COUNT = 2**24
"""A count that is a leaf, such as a period, is a float in a run. float32 is exact up to here."""


class Measure(NamedTuple):
    """A cumulative quantity at the checkpoints, and how accurate it is.

    Attributes:
        values: Shape (checkpoints,), or (seeds, checkpoints) if the quantity depends on the seed.
        kind: "exact", "bound" or "estimate".

    >>> sea.envs.Target(dim=2, noise=0.5).measures(np.array([1, 10]), None)["variance"]
    Measure(values=array([0.25, 2.5 ]), kind='exact')
    """

    values: np.ndarray
    kind: str = "exact"


class DeferredMeasure(NamedTuple):
    """A `Measure` that is worked out only if its curve is read.

    Attributes:
        work_out: Returns the values. It may be called long after the run, so it must read nothing
            that can change.
        kind: As in `Measure`.

    >>> sea.envs.DeferredMeasure(lambda: np.array([0.25, 2.5]), "estimate").work_out()
    array([0.25, 2.5 ])
    """

    work_out: Callable[[], np.ndarray]
    kind: str = "exact"


class DataReport(NamedTuple):
    """What `Environment.data_report` returns.

    A run on an environment that gives one has the curve `mean_loss`, and whatever the attributes
    below add.

    Attributes:
        error_curve: The name of the curve that `error` makes: "error_rate" or "rmse".
        error: Takes a round's loss and the point played, and is written in `jax.numpy`. It returns
            1 for a wrong label and 0 for a right one, or the squared error.
        constant_predictor: Takes the checkpoints, and is written in NumPy. It returns the summed
            losses and the summed errors of the best constant prediction, each as a `Measure`.
        coding: What a point means as a linear model, for `result.model()`. Take it from the report
            of a `Dataset` that has the same columns.

    >>> sea.envs.Dataset([[1.0], [2.0]], [1.5, 3.5], "squared").data_report().error_curve
    'rmse'
    """

    error_curve: str | None = None
    error: Callable[[Loss, Array], Array] | None = None
    constant_predictor: Callable[[np.ndarray], tuple[Measure, Measure]] | None = None
    coding: Coding | None = None


class RowSource(NamedTuple):
    """What `Environment.row_source` returns. It is used with a learner that `reads_rows`.

    Attributes:
        row_number: Takes the arguments of `sample`, and returns the number of that round's row, as
            an int32 scalar.
        row: Takes that number, and returns the loss that `sample` gives, as a `sea.losses.Row`.
        is_noiseless: Whether F_t is f_t, which saves evaluating it.

    >>> import scipy
    >>> env = sea.envs.Dataset(scipy.sparse.eye_array(3), [1.0, 2.0, 3.0], "squared")
    >>> float(env.row_source().row(1).target)
    2.0
    """

    row_number: Callable[[Any, Array, Array], Array]
    row: Callable[[Array], Row]
    is_noiseless: bool = False


class Environment(Pytree, Generic[StateT]):
    """Subclass this to write an environment, for one seed. It needs a static `dim` and `sample`.

    Rounds `t` count from 1, and points have shape (dim,). The comparator lies in `domain`, which is
    the whole space unless a subclass gives another. During a run, the environment's numbers are JAX
    arrays of the run's dtype.

    >>> class Noisy(sea.envs.Environment):
    ...     dim: int = sea.static(default=2)
    ...     def sample(self, state, key, t):
    ...         center = jax.random.normal(key, (self.dim,))
    ...         return lambda x: jnp.sum((x - center) ** 2) / 2
    >>> sea.simulate(sea.CLAOONS(), Noisy(), rounds=10, seeds=3).regret.shape
    (3, 10)
    """

    is_convex: ClassVar[bool] = True
    """Whether every f_t is convex. `sea.testing.check_environment` checks that claim."""

    # A subclass may make `dim` and `domain` fields or properties. Type checkers see read-only
    # properties, which allow both. At run time, a property here would get in the way of a field.
    if TYPE_CHECKING:

        @property
        def dim(self) -> int: ...

        @property
        def domain(self) -> Domain: ...

    else:
        domain = WholeSpace()

    def __post_init__(self) -> None:
        domain_is_a_field = "domain" in self.__dict__
        if domain_is_a_field:
            self._set(domain=as_domain(self.domain))
            self.domain.check(self.dim)

    # The stream itself. JAX traces these methods.

    def init(self, key: Array, x0: Array) -> StateT:
        """Return the state before round 1, which may be any pytree of arrays."""
        return ()  # type: ignore[return-value]

    def sample(self, state: StateT, key: Array, t: Array) -> Loss:
        """Return round t's loss function, f_t. `key` depends on the seed and the round alone."""
        raise NotImplementedError(f"{type(self).__name__} must define sample(state, key, t)")

    def expected(self, state: StateT, t: Array) -> Loss | None:
        """Return F_t, the mean of f_t given the state, or None if it is not known."""
        return None

    def hint(self, state: StateT, t: Array) -> Array | None:
        """Return a prediction of round t's gradient. None leaves the learner to its default."""
        return None

    def advance(self, state: StateT, key: Array, t: Array) -> StateT:
        """Return the state for round t + 1. `key` is the one that `sample` was given."""
        return state

    def observe(self, state: StateT, x: Array, t: Array) -> StateT:
        """Return the state after seeing the point x played in round t. It comes before `advance`.

        Defining this method makes the environment an adaptive adversary.
        """
        return state

    def averageable(self, loss: Loss) -> Loss:
        """Return an `Averageable` with the same values as `loss`, or else `loss` itself.

        `loss` is from `sample` or `expected`. Only the search for the comparator uses this form, so
        it may be slower to evaluate than the one that the learner gets.
        """
        return loss

    def track(self, state: StateT) -> chex.ArrayTree:
        """Return the arrays of the state that `measures` needs at each checkpoint."""
        return ()

    # What is known about the stream, for planning a run and for reporting it.

    def measures(self, rounds: np.ndarray, tracked: Any) -> dict[str, Measure]:
        """Return the SEA quantities that are known. This runs on the host, in NumPy.

        Args:
            rounds: The checkpoints, of shape (checkpoints,).
            tracked: What `track` returned. Its leaves have two more leading axes, for the seeds and
                the checkpoints.

        Returns:
            Any of "variance", "variation", "deviation" and "gradient_sum", by name.
        """
        return {}

    def deferred_measures(
        self, rounds: np.ndarray, tracked: Any
    ) -> Mapping[str, Measure | DeferredMeasure]:
        """Return what `measures` does, with a `DeferredMeasure` in place of any that is costly."""
        return self.measures(rounds, tracked)

    def average(self, rounds: int, expected: bool) -> Loss | None:
        """Return the mean of the f_t over so many rounds, or that of the F_t if `expected`.

        Return None unless all seeds share that mean, and it is known without drawing the stream.
        """
        return None

    def check_rounds(self, rounds: int | None) -> int:
        """Return the number of rounds to run, given the number asked for, if any was."""
        if rounds is None:
            raise TypeError(f"rounds is required: {type(self).__name__} has no length of its own")
        return rounds

    def for_dtype(self, dtype: np.dtype) -> "Environment":
        """Return the same stream, in numbers that survive a cast to `dtype`."""
        return self

    @property
    def expected_is_cheap(self) -> bool:
        """Whether F_t costs little enough to be evaluated every round without being asked for."""
        return True

    @property
    def expected_accuracy(self) -> str:
        """Either "exact", or "estimate" if `expected` gives an unbiased estimate of F_t."""
        return "exact"

    @property
    def lipschitz(self) -> Scalar:
        """G, a bound on every gradient over the domain. It is infinite if none is known."""
        return np.inf

    @property
    def smoothness(self) -> Scalar:
        """L, a Lipschitz constant of the gradient of every F_t. It is infinite if none is known."""
        return np.inf

    def result_notes(self) -> list[str]:
        """Return sentences for `result.notes`, about anything that could mislead its reader."""
        return []

    def data_report(self) -> DataReport | None:
        """Return what a run reports beside the regret, if this is a stream of labelled rows."""
        return None

    def row_source(self) -> RowSource | None:
        """Return sparse rows in the form that makes a round cost only its row's non-zeros.

        Return None if this is not a stream of sparse rows.
        """
        return None


def error_curve_of(env: Environment) -> str | None:
    """Return the name of the curve of errors that a run on `env` has, if it has one."""
    report = env.data_report()
    if report is None or report.error_curve is None:
        return None
    checks.choice("DataReport.error_curve", report.error_curve, ("error_rate", "rmse"))
    if report.error is None:
        raise ValueError(
            f"a DataReport with the error_curve {report.error_curve!r} needs the function error too"
        )
    return report.error_curve


def is_adaptive(env: Environment) -> bool:
    """Return whether the stream may depend on the learner, because `env` defines `observe`."""
    return type(env).observe is not Environment.observe


def own_length(rounds: int | None, length: int, advice: str) -> int:
    """Do the work of `check_rounds` for a stream that ends.

    Args:
        rounds: The number of rounds asked for, or None for the whole stream.
        length: The number of rounds that the stream has.
        advice: What the error suggests if too many were asked for.
    """
    if rounds is None:
        return length
    if rounds > length:
        raise ValueError(f"rounds is {rounds:,}, but the stream ends after {length:,}: {advice}")
    return rounds


def check_rank(rank: Scalar | None, dim: int) -> None:
    """Check an optional argument `rank`, which counts the coordinates that a stream fills."""
    if rank is not None and not checks.is_traced(rank):
        checks.count("rank", rank, most=dim)


def as_count(number: Scalar) -> Array:
    """Convert a count that is a leaf, and so a float during a run, back to an int32."""
    return jnp.asarray(number).astype(jnp.int32)


def even_unit(dim: int, rank: Scalar | None, like: Scalar, xp: ModuleType = jnp) -> Array:
    """Return the unit vector whose first `rank` entries are equal, and whose others are 0.

    Args:
        dim: The vector's length.
        rank: The number of non-zero entries, or None for all. It may be traced.
        like: A number whose floating-point dtype the vector takes.
        xp: `jax.numpy` or `numpy`.
    """
    ones = xp.ones(dim, xp.result_type(like, 0.0))
    if rank is None:
        return ones * dim**-0.5
    is_filled = xp.cumsum(ones) <= rank
    return xp.where(is_filled, rank**-0.5 * ones, 0)
