"""The arguments of a run, checked and settled before anything is compiled.

The entry point is `make_plan`. A `Plan` holds no learner, so several runs can share one.
"""

import dataclasses
import importlib.metadata
import numbers
import warnings
from collections.abc import Iterable, Sequence
from typing import TypeAlias, Unpack, cast

import jax
import numpy as np

from sea_jax import __version__
from sea_jax._core import checks
from sea_jax._core.random_streams import STREAM_SETTINGS, stream_settings
from sea_jax.engine.task import Comparator, Task, check_size
from sea_jax.envs.base import Environment
from sea_jax.envs.matrix_game import MatrixGame
from sea_jax.geometry.domains import WholeSpace, nearest_origin
from sea_jax.geometry.space import SearchSpace
from sea_jax.learners.adapter import Adapted, unadapted
from sea_jax.learners.algorithm import Algorithm
from sea_jax.learners.base import Learner
from sea_jax.results.checkpoints import begun_in_float32
from sea_jax.results.config import Arguments, Config, describe
from sea_jax.results.curves import RECORDS
from sea_jax.simulation.comparator import point, settled
from sea_jax.simulation.options import OPTIONS, RunOptions
from sea_jax.status import SimulationWarning

Seeds: TypeAlias = int | Sequence[int] | np.ndarray

_LIBRARIES = ("jax", "jaxlib", "numpy", "optax", "scipy")
VERSIONS = {
    "sea_jax": __version__,
    **{name: importlib.metadata.version(name) for name in _LIBRARIES},
}

_OPTIONS_OF_VERSION_1 = (
    "x0",
    "comparator",
    "comparator_radius",
    "checkpoints",
    "record",
    "dtype",
    "name",
)

_DEFAULT_CHECKPOINTS_PER_SCALE = 32  # for a linear axis, and as many for a logarithmic one

# For a first check of a result's size, before any array of that size is made. The engine checks
# again once it has traced the run.
_FEWEST_CURVES = 3
_SCALARS_PER_SEED = 4


@dataclasses.dataclass(frozen=True, eq=False)
class Plan(Task):
    """The engine's task, and the options that it was made from, with their defaults filled in."""

    options: RunOptions

    def describe(self, learner: Learner, arguments: Arguments | None = None) -> Config:
        """The `config` of this learner's result.

        With `arguments`, it is as a release whose classes had those arguments would have written
        it. That is how an older checkpoint folder is recognised.
        """
        name = self.options["name"]
        config = {
            "learner": describe(unadapted(learner), arguments),
            "env": describe(self.env, arguments),
            "name": None if name is None else str(name),
            "rounds": self.last_round,
            "checkpoints": describe(self.rounds),
            "seeds": describe(self.seeds),
            "x0": describe(self.x0),
            "dtype": self.x0.dtype.name,
            "x64": self.x64,
            "comparator": describe(self.comparator),
            "comparator_radius": self.space.fallback_radius,
            "within": self.space.radius,
            "record": list(self.record),
            "random": self.random,
            "versions": VERSIONS,
        }
        if isinstance(learner, Adapted) and learner.swept:
            config["swept"] = dict(learner.swept)
        for key, value in self.options.items():
            if key not in config and OPTIONS[key].changes_results:
                config[key] = describe(value)
        return config

    @staticmethod
    def identity(config: Config) -> Config:
        """The part of `config` that must match for a checkpoint folder to resume.

        An option that version 1 lacked counts only away from its default, so adding one changes no
        digest. The libraries' versions do not count.
        """
        later_defaults = {}
        for key, option in OPTIONS.items():
            if key not in _OPTIONS_OF_VERSION_1:
                later_defaults[key] = describe(option.default)
        later_defaults["random"] = STREAM_SETTINGS

        identity = {}
        for key, value in config.items():
            if key not in later_defaults or value != later_defaults[key]:
                identity[key] = value
        identity["versions"] = None
        return identity


def check_names(function: str, given: Iterable[str]) -> None:
    """Refuse an unknown option as Python would, in the name of the function the user called."""
    for name in given:
        if name not in OPTIONS:
            advice = checks.suggestion(name, ["rounds", "seeds", *OPTIONS])
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}.{advice}")


def check_start(learner: Learner, plan: Plan) -> None:
    """Refuse a start that lies outside the learner's own domain."""
    if not isinstance(learner, Algorithm) or isinstance(learner.domain, WholeSpace):
        return
    dim = len(plan.x0)
    learner.check_dimension(dim)
    if not SearchSpace(learner.domain, dim).contains(plan.x0):
        raise ValueError(
            f"x0 must be in the learner's domain {learner.domain}, got {plan.x0}: pass x0="
        )


def make_plan(
    env: Environment, rounds: int | None = None, seeds: Seeds = 1, **given: Unpack[RunOptions]
) -> Plan:
    """Check the arguments of `simulate`, and settle all that does not depend on the learner."""
    defaults = {name: option.default for name, option in OPTIONS.items()}
    options = cast(RunOptions, defaults | given)
    if isinstance(env, MatrixGame):
        raise TypeError("a MatrixGame needs two learners: use sea.play(row, column, game, rounds)")
    if not isinstance(env, Environment):
        raise TypeError(
            f"env must be an instance of a subclass of sea.envs.Environment, got {env!r}"
        )
    dim = checks.count("env.dim", getattr(env, "dim", None), most=checks.MOST_DIMENSIONS)
    last_round = _last_round(env, rounds)
    record = _record(options["record"])
    checks.positive("comparator_radius", options["comparator_radius"])
    checks.non_negative("checkpoint_seconds", options["checkpoint_seconds"])
    checks.non_negative("switching_cost", options["switching_cost"])
    checks.choice("engine", options["engine"], ("auto", "plain"))
    comparator = settled(options["comparator"], env, last_round)
    dtype = _dtype(options)

    seed_count = _seed_count(seeds)
    check_size(seed_count, 1, _SCALARS_PER_SEED + 2 * dim)  # with its decision and its comparator
    checkpoints = _checkpoints(options["checkpoints"], last_round, seed_count)
    check_size(seed_count, len(checkpoints), _numbers_per_checkpoint(dim, record, comparator))

    if options["x0"] is None:
        x0 = nearest_origin(env.domain, dim)
    else:
        x0 = point("x0", options["x0"], env)
    has_global_x64 = bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]
    plan = Plan(
        env=env,
        rounds=checkpoints,
        seeds=_seeds(seeds),
        x0=x0.astype(dtype),
        comparator=comparator,
        space=SearchSpace(env.domain, dim, fallback_radius=float(options["comparator_radius"])),
        record=record,
        x64=dtype == np.float64 or has_global_x64,
        random=stream_settings(),
        switching_cost=float(options["switching_cost"]),
        is_plain=options["engine"] == "plain",
        longest_run=last_round,
        options=options,
    )
    if "bound" in record and (plan.path or plan.switching_cost):
        raise ValueError(
            "record='bound' is for a fixed comparator and no switching_cost, as the learners' "
            "bounds are"
        )
    return plan


def _last_round(env: Environment, rounds: int | None) -> int:
    """The number of rounds. The environment may have a default, or a limit."""
    if rounds is not None:
        rounds = checks.count("rounds", rounds)
    return checks.count("rounds", env.check_rounds(rounds))


def _record(wanted: str | Sequence[str]) -> tuple[str, ...]:
    record = (wanted,) if isinstance(wanted, str) else tuple(wanted)
    for word in record:
        checks.choice("record", word, RECORDS)
    return record


def _dtype(options: RunOptions) -> np.dtype:
    """The run's dtype: the one asked for, or else that of a floating `x0`, or else JAX's."""
    dtype = options["dtype"]
    if dtype is None:
        default_dtype = jax.dtypes.canonicalize_dtype(float)
        x0_dtype = getattr(options["x0"], "dtype", None)
        dtype = default_dtype
        if x0_dtype is not None and x0_dtype.kind not in "iub":
            dtype = x0_dtype

        # The first release ran a float64 `x0` in float32, and its folders must still resume.
        folder = options["checkpoint_dir"]
        is_widened_by_x0 = dtype == np.float64 and default_dtype != np.float64
        if is_widened_by_x0 and folder is not None and begun_in_float32(folder):
            warnings.warn(
                f"{folder} was begun in float32, so the run goes on in that, though x0 is float64.",
                SimulationWarning,
                stacklevel=4,
            )
            dtype = default_dtype

    name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    checks.choice("dtype", name, ("float32", "float64"))
    return np.dtype(name)


def _seed_count(seeds: Seeds) -> int:
    if np.ndim(seeds) == 0:
        return checks.count("seeds", seeds)
    return np.shape(seeds)[0]


def _seeds(seeds: Seeds) -> np.ndarray:
    """The seeds themselves, from a count or a list."""
    if np.ndim(seeds) == 0:
        return np.arange(checks.count("seeds", seeds))
    array = np.asarray(seeds)
    is_list_of_integers = array.ndim == 1 and array.size > 0 and array.dtype.kind in "iu"
    # An unsigned seed that is too large becomes negative in int64.
    if not is_list_of_integers or array.astype(np.int64).min() < 0:
        raise ValueError(
            f"seeds must be a count, or a list of whole numbers from 0 to 2**63 - 1, got {seeds!r}"
        )
    return array.astype(np.int64)


def _checkpoints(
    wanted: int | str | Sequence[int] | None, last_round: int, seed_count: int
) -> np.ndarray:
    """The rounds to record, in increasing order and without repeats. The last round is one."""
    if wanted is None:
        linear = _evenly_spaced(_DEFAULT_CHECKPOINTS_PER_SCALE, last_round)
        logarithmic = np.geomspace(1, last_round, _DEFAULT_CHECKPOINTS_PER_SCALE)
        rounds = np.concatenate([linear, logarithmic])
    elif isinstance(wanted, str | int | numbers.Real):
        if isinstance(wanted, str):
            checks.choice("checkpoints", wanted, ("all",))
            count = last_round
        else:
            count = min(last_round, checks.count("checkpoints", wanted))
        check_size(seed_count, count, _FEWEST_CURVES)
        rounds = _evenly_spaced(count, last_round)
    else:
        listed = [checks.count("checkpoints", t, most=last_round) for t in wanted]
        rounds = np.array([*listed, last_round])

    whole_rounds = np.maximum(np.rint(rounds), 1).astype(np.int64)
    return np.unique(whole_rounds)


def _evenly_spaced(count: int, last_round: int) -> np.ndarray:
    return np.linspace(0, last_round, count + 1)[1:]


def _numbers_per_checkpoint(dim: int, record: tuple[str, ...], comparator: Comparator) -> int:
    """At least how many numbers the result keeps of one seed at one checkpoint."""
    count = _FEWEST_CURVES
    if "decisions" in record:
        count += dim
    if isinstance(comparator, str) and comparator == "prefix":
        count += dim
    return count
