"""The environment protocol."""

from collections.abc import Callable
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


class Measure(NamedTuple):
    """A cumulative quantity at the checkpoints, and whether it is "exact", a "bound" or an "estimate".

    `values` has shape (checkpoints,), or (seeds, checkpoints) if it depends on the seed.

    >>> sea.envs.Target(dim=2, noise=0.5).measures(np.array([1, 10]), None)["variance"]
    Measure(values=array([0.25, 2.5 ]), kind='exact')
    """

    values: np.ndarray
    kind: str = "exact"


class DataReport(NamedTuple):
    """What `Environment.data_report` returns. A run then has the curve `mean_loss`, and those below.

    Attributes:
        error_curve: "error_rate" or "rmse", if `error` is given.
        error: From a round's loss and the point played, in `jax.numpy`: 1 for a wrong label and 0
            for a right one, or the squared error.
        constant_predictor: From the checkpoints, in NumPy: the summed losses and the summed errors
            of the best constant prediction, as two `Measure`s.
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
        row_number: From the arguments of `sample`, the number of that round's row, as an int32 scalar.
        row: From that number, the loss that `sample` gives, as a `sea.losses.Row`.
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

    Rounds `t` count from 1, and points have shape (dim,). During a run, the environment's numbers are JAX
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
    """Whether every f_t is convex. `sea.testing.check_environment` holds it to that."""

    if TYPE_CHECKING:

        @property
        def dim(self) -> int: ...

        @property
        def domain(self) -> Domain: ...

    else:
        domain = WholeSpace()  # where the comparator lies

    def __post_init__(self) -> None:
        if "domain" in self.__dict__:
            self._set(domain=as_domain(self.domain))
            self.domain.check(self.dim)

    def init(self, key: Array, x0: Array) -> StateT:
        """The state before round 1: any pytree of arrays."""
        return ()  # type: ignore[return-value]

    def sample(self, state: StateT, key: Array, t: Array) -> Loss:
        """f_t. `key` depends on the seed and the round alone."""
        raise NotImplementedError(f"{type(self).__name__} must define sample(state, key, t)")

    def expected(self, state: StateT, t: Array) -> Loss | None:
        """F_t, the mean of f_t given the state; None if it is not known."""
        return None

    def hint(self, state: StateT, t: Array) -> Array | None:
        """A prediction of round t's gradient; None leaves the learner to its default."""
        return None

    def advance(self, state: StateT, key: Array, t: Array) -> StateT:
        """The state for round t + 1. `key` is the one that `sample` was given."""
        return state

    def observe(self, state: StateT, x: Array, t: Array) -> StateT:
        """Note the point played in round t, before `advance`. Defining this makes an adaptive adversary."""
        return state

    def track(self, state: StateT) -> chex.ArrayTree:
        """The arrays of the state that `measures` needs at each checkpoint."""
        return ()

    def measures(self, rounds: np.ndarray, tracked: Any) -> dict[str, Measure]:
        """Those known of "variance", "variation", "deviation" and "gradient_sum", in NumPy.

        The leaves of `tracked` have two leading axes, seeds and checkpoints.
        """
        return {}

    def average(self, rounds: int, expected: bool) -> Loss | None:
        """The mean of the f_t, or of the F_t, if all seeds share it and it is known without drawing."""
        return None

    def check_rounds(self, rounds: int | None) -> int:
        """The number of rounds to run, given the number asked for."""
        if rounds is None:
            raise TypeError(f"rounds is required: {type(self).__name__} has no length of its own")
        return rounds

    def for_dtype(self, dtype: np.dtype) -> "Environment":
        """The same stream, in numbers that survive a cast to `dtype`."""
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
        """G, a bound on every gradient over the domain; infinite if none is known."""
        return np.inf

    @property
    def smoothness(self) -> Scalar:
        """L, a Lipschitz constant of the gradient of every F_t; infinite if none is known."""
        return np.inf

    def result_notes(self) -> list[str]:
        """Sentences for `result.notes`, about anything that could mislead a reader of the result."""
        return []

    def data_report(self) -> DataReport | None:
        """For a stream of labelled rows, what a run on it reports beside the regret."""
        return None

    def row_source(self) -> RowSource | None:
        """For a stream of sparse rows, the form of them that makes a round cost only their non-zeros."""
        return None


def error_curve_of(env: Environment) -> str | None:
    """The name of the curve of errors that a run on it has, if any."""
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
    return type(env).observe is not Environment.observe


def own_length(rounds: int | None, length: int, advice: str) -> int:
    """`check_rounds` for a stream that ends."""
    if rounds is not None and rounds > length:
        raise ValueError(f"rounds is {rounds:,}, but the stream ends after {length:,}: {advice}")
    return length if rounds is None else rounds


def check_rank(rank: Scalar | None, dim: int) -> None:
    if rank is not None and not checks.is_traced(rank):
        checks.count("rank", rank, most=dim)


def even_unit(dim: int, rank: Scalar | None, like: Scalar, xp: ModuleType = jnp) -> Array:
    """The unit vector whose first `rank` entries, by default all, are equal and whose others are 0."""
    ones = xp.ones(dim, xp.result_type(like, 0.0))
    return (
        ones * dim**-0.5
        if rank is None
        else xp.where(xp.cumsum(ones) <= rank, rank**-0.5 * ones, 0)
    )
