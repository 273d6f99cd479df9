"""The arguments of a run, checked and settled before anything is compiled."""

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
from sea_jax.engine.task import Task, check_size
from sea_jax.envs.base import Environment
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

VERSIONS = {"sea_jax": __version__} | {
    name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy", "optax", "scipy")
}


@dataclasses.dataclass(frozen=True, eq=False)
class Plan(Task):
    """The engine's task, and the options that it was made from, with their defaults filled in."""

    options: RunOptions

    def describe(self, learner: Learner, arguments: Arguments | None = None) -> Config:
        """A result's `config`. With `arguments`, as a release whose classes had those would have written it."""
        name = self.options["name"]
        known = {
            "learner": describe(unadapted(learner), arguments),
            "env": describe(self.env, arguments),
            "name": None if name is None else str(name),
            "rounds": self.last,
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
            known["swept"] = dict(learner.swept)
        others = {key: value for key, value in self.options.items() if key not in known}
        return known | {
            key: describe(value) for key, value in others.items() if OPTIONS[key].changes_results
        }

    @staticmethod
    def identity(config: Config) -> Config:
        """What of `config` must match for a checkpoint to resume.

        An option that version 1 lacked counts only away from its default, so adding one changes no digest.
        """
        defaults = {
            key: describe(o.default)
            for key, o in OPTIONS.items()
            if key not in _OPTIONS_OF_VERSION_1
        }
        defaults["random"] = STREAM_SETTINGS
        kept = {
            key: value
            for key, value in config.items()
            if key not in defaults or value != defaults[key]
        }
        return kept | {"versions": None}


_OPTIONS_OF_VERSION_1 = (
    "x0",
    "comparator",
    "comparator_radius",
    "checkpoints",
    "record",
    "dtype",
    "name",
)


def check_names(function: str, given: Iterable[str]) -> None:
    """Refuse an unknown option as Python would, in the name of the function that the user called."""
    for name in given:
        if name not in OPTIONS:
            advice = checks.suggestion(name, ["rounds", "seeds", *OPTIONS])
            raise TypeError(f"{function}() got an unexpected keyword argument {name!r}.{advice}")


def check_start(learner: Learner, plan: Plan) -> None:
    if isinstance(learner, Algorithm) and not isinstance(learner.domain, WholeSpace):
        learner.check_dimension(len(plan.x0))
        if not SearchSpace(learner.domain, len(plan.x0)).contains(plan.x0):
            raise ValueError(
                f"x0 must be in the learner's domain {learner.domain}, got {plan.x0}: pass x0="
            )


def make_plan(
    env: Environment, rounds: int | None = None, seeds: Seeds = 1, **given: Unpack[RunOptions]
) -> Plan:
    """The arguments are those of `simulate`."""
    options = cast(RunOptions, {name: option.default for name, option in OPTIONS.items()} | given)
    if not isinstance(env, Environment):
        raise TypeError(
            f"env must be an instance of a subclass of sea.envs.Environment, got {env!r}"
        )
    dim = checks.count("env.dim", getattr(env, "dim", None), most=checks.MOST_DIMENSIONS)
    last = checks.count(
        "rounds", env.check_rounds(None if rounds is None else checks.count("rounds", rounds))
    )
    record = (
        (options["record"],) if isinstance(options["record"], str) else tuple(options["record"])
    )
    for wanted in record:
        checks.choice("record", wanted, RECORDS)
    checks.positive("comparator_radius", options["comparator_radius"])
    checks.non_negative("checkpoint_seconds", options["checkpoint_seconds"])
    checks.non_negative("switching_cost", options["switching_cost"])
    checks.choice("engine", options["engine"], ("auto", "plain"))
    x0, comparator, dtype = (
        options["x0"],
        settled(options["comparator"], env, last),
        _dtype(options),
    )

    seed_count = checks.count("seeds", seeds) if np.ndim(seeds) == 0 else np.shape(seeds)[0]
    check_size(seed_count, 1, 4 + 2 * dim)
    stops = _checkpoints(options["checkpoints"], last, seed_count)
    check_size(
        seed_count,
        len(stops),
        3
        + dim
        * (("decisions" in record) + (isinstance(comparator, str) and comparator == "prefix")),
    )
    start = nearest_origin(env.domain, dim) if x0 is None else point("x0", x0, env)
    plan = Plan(
        env=env,
        rounds=stops,
        seeds=_seeds(seeds),
        x0=start.astype(dtype),
        comparator=comparator,
        space=SearchSpace(env.domain, dim, fallback_radius=float(options["comparator_radius"])),
        record=record,
        x64=dtype == np.float64 or bool(jax.config.jax_enable_x64),  # type: ignore[attr-defined]
        random=stream_settings(),
        switching_cost=float(options["switching_cost"]),
        is_plain=options["engine"] == "plain",
        options=options,
    )
    if "bound" in record and (plan.path or plan.switching_cost):
        raise ValueError(
            "record='bound' is for a fixed comparator and no switching_cost, as the learners' bounds are"
        )
    return plan


def _dtype(options: RunOptions) -> np.dtype:
    dtype, folder = options["dtype"], options["checkpoint_dir"]
    if dtype is None:
        own, usual = getattr(options["x0"], "dtype", None), jax.dtypes.canonicalize_dtype(float)
        dtype = usual if own is None or own.kind in "iub" else own
        if dtype == np.float64 != usual and folder is not None and begun_in_float32(folder):
            text = (
                f"{folder} was begun in float32, so the run goes on in that, though x0 is float64."
            )
            warnings.warn(text, SimulationWarning, stacklevel=4)
            dtype = usual
    name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    checks.choice("dtype", name, ("float32", "float64"))
    return np.dtype(name)


def _seeds(seeds: Seeds) -> np.ndarray:
    if np.ndim(seeds) == 0:
        return np.arange(checks.count("seeds", seeds))
    array = np.asarray(seeds)
    if (
        array.ndim != 1
        or not array.size
        or array.dtype.kind not in "iu"
        or array.astype(np.int64).min() < 0
    ):
        raise ValueError(
            f"seeds must be a count, or a list of whole numbers from 0 to 2**63 - 1, got {seeds!r}"
        )
    return array.astype(np.int64)


def _checkpoints(wanted: int | str | Sequence[int] | None, last: int, seeds: int) -> np.ndarray:
    if wanted is None:
        # Half serve a linear axis and half a logarithmic one.
        marks = np.r_[np.linspace(0, last, 33)[1:], np.geomspace(1, last, 32)]
    elif isinstance(wanted, str | int | numbers.Real):
        if isinstance(wanted, str):
            checks.choice("checkpoints", wanted, ("all",))
        count = last if wanted == "all" else min(last, checks.count("checkpoints", wanted))
        check_size(seeds, count, 3)
        marks = np.linspace(0, last, count + 1)[1:]
    else:
        marks = np.array([checks.count("checkpoints", mark, most=last) for mark in wanted] + [last])
    return np.unique(np.maximum(np.rint(marks), 1).astype(np.int64))
