"""The arguments of a run, checked and settled before anything is compiled."""

import dataclasses
import importlib.metadata
import numbers
from typing import Any

import jax
import numpy as np

from sea_jax import __version__, _checks
from sea_jax.envs.base import Environment
from sea_jax.geometry.domains import nearest_origin
from sea_jax.learners.adapter import Adapted
from sea_jax.learners.base import Learner
from sea_jax.results.config import describe
from sea_jax.simulation.search import Space

RECORDS = ("decisions", "internals", "expected", "bound")
MOST_VALUES = 2**28  # numbers in one result: 2 GiB of float64


@dataclasses.dataclass(frozen=True, eq=False)
class Plan:
    env: Environment
    rounds: np.ndarray  # the checkpoints
    seeds: np.ndarray
    x0: np.ndarray  # in the run's dtype
    comparator: str | np.ndarray
    radius: float
    record: tuple[str, ...]
    x64: bool
    name: str | None
    within: float | None = None  # confines the comparator even where a minimiser exists

    @property
    def last(self) -> int:
        return int(self.rounds[-1])

    @property
    def space(self) -> Space:
        return Space(self.env.domain, self.env.dim, self.within)

    def cast(self, tree: Any) -> Any:
        """Numbers as host arrays of the run's dtype, so that 1 and 1.0 share a program. Index arrays stay."""

        def convert(path: Any, leaf: Any) -> Any:
            if isinstance(leaf, jax.Array) and jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
                return leaf
            array = np.asarray(leaf)
            if array.dtype.kind not in "biufV":
                name = jax.tree_util.keystr(path).lstrip(".")
                raise TypeError(f"the field {name} holds {leaf!r}, not numbers: declare it with sea.static()")
            if array.dtype.kind == "b" or (array.ndim and array.dtype.kind in "iu"):
                return array
            with np.errstate(over="ignore"):  # an overflow shows in the status
                return array.astype(self.x0.dtype)

        return jax.tree.map_with_path(convert, tree)

    def describe(self, learner: Learner) -> dict[str, Any]:
        return {
            "learner": describe(learner.inner if isinstance(learner, Adapted) else learner),
            "env": describe(self.env),
            "name": self.name,
            "rounds": self.last,
            "checkpoints": describe(self.rounds),
            "seeds": describe(self.seeds),
            "x0": describe(self.x0),
            "dtype": self.x0.dtype.name,
            "x64": self.x64,
            "comparator": describe(self.comparator),
            "comparator_radius": self.radius,
            "within": self.within,
            "record": list(self.record),
            "versions": VERSIONS,
        }


VERSIONS = {"sea_jax": __version__} | {
    name: importlib.metadata.version(name) for name in ("jax", "jaxlib", "numpy", "optax", "scipy")
}


def make_plan(
    env: Environment,
    rounds: int | None = None,
    seeds: Any = 1,
    x0: Any = None,
    comparator: Any = "hindsight",
    comparator_radius: float = 10.0,
    checkpoints: Any = None,
    record: Any = (),
    dtype: Any = None,
    name: str | None = None,
) -> Plan:
    """The arguments are those of `simulate`."""
    if not isinstance(env, Environment):
        raise TypeError(f"env must be an instance of a subclass of sea.envs.Environment, got {env!r}")
    dim = _checks.count("env.dim", getattr(env, "dim", None), most=_checks.MOST_DIMENSIONS)
    last = _checks.count("rounds", env.check_rounds(None if rounds is None else _checks.count("rounds", rounds)))
    record = (record,) if isinstance(record, str) else tuple(record)
    for wanted in record:
        _checks.choice("record", wanted, RECORDS)
    _checks.positive("comparator_radius", comparator_radius)
    dtype = _dtype(dtype, x0)

    seed_count = _checks.count("seeds", seeds) if np.ndim(seeds) == 0 else len(seeds)
    check_size(seed_count, 1, 4 + 2 * dim)
    stops = _checkpoints(checkpoints, last, seed_count)
    check_size(seed_count, len(stops), 3 + dim * ("decisions" in record))
    start = nearest_origin(env.domain, dim) if x0 is None else _point("x0", x0, env)
    if isinstance(comparator, str):
        _checks.choice("comparator", comparator, ("hindsight", "expected"))
    else:
        comparator = _point("comparator", comparator, env)
    x64 = dtype == np.float64 or bool(jax.config.jax_enable_x64)  # type: ignore[attr-defined]
    return Plan(
        env,
        stops,
        _seeds(seeds),
        start.astype(dtype),
        comparator,
        float(comparator_radius),
        record,
        x64,
        None if name is None else str(name),
    )


def check_size(seeds: int, checkpoints: int, each: int) -> None:
    if seeds * checkpoints * each > MOST_VALUES:
        raise ValueError(
            f"{seeds:,} seeds x {checkpoints:,} checkpoints x {each:,} numbers each is more than the "
            f"{MOST_VALUES:,} that a result may hold: ask for fewer seeds or checkpoints, or record less"
        )


def _dtype(dtype: Any, x0: Any) -> np.dtype:
    if dtype is None:
        own = getattr(x0, "dtype", None)
        dtype = jax.dtypes.canonicalize_dtype(float if own is None or own.kind in "iub" else own)
    name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
    _checks.choice("dtype", name, ("float32", "float64"))
    return np.dtype(name)


def _seeds(seeds: Any) -> np.ndarray:
    if np.ndim(seeds) == 0:
        return np.arange(int(seeds))
    array = np.asarray(seeds)
    if array.ndim != 1 or not array.size or array.dtype.kind not in "iu" or array.astype(np.int64).min() < 0:
        raise ValueError(f"seeds must be a count, or a list of whole numbers from 0 to 2**63 - 1, got {seeds!r}")
    return array.astype(np.int64)


def _checkpoints(wanted: Any, last: int, seeds: int) -> np.ndarray:
    if wanted is None:
        # Half serve a linear axis and half a logarithmic one.
        marks = np.r_[np.linspace(0, last, 33)[1:], np.geomspace(1, last, 32)]
    elif isinstance(wanted, str | numbers.Real):
        if isinstance(wanted, str):
            _checks.choice("checkpoints", wanted, ("all",))
        count = last if wanted == "all" else min(last, _checks.count("checkpoints", wanted))
        check_size(seeds, count, 3)
        marks = np.linspace(0, last, count + 1)[1:]
    else:
        marks = np.array([_checks.count("checkpoints", mark, most=last) for mark in wanted] + [last])
    return np.unique(np.maximum(np.rint(marks), 1).astype(np.int64))


def _point(name: str, value: Any, env: Environment) -> np.ndarray:
    point = np.array(value, float)
    if point.shape != (env.dim,):
        raise ValueError(f"{name} must have the environment's shape ({env.dim},), got {point.shape}")
    _checks.finite_table(name, point)
    if not Space(env.domain, env.dim).contains(point):
        raise ValueError(f"{name} must be in the environment's domain {env.domain}, got {point}")
    return point
