"""Several learners, or a grid of settings, on common random streams."""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import TypeVar, Unpack

import numpy as np

from sea_jax._core import checks
from sea_jax._tracing import retrace
from sea_jax.envs.base import Environment
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.base import Learner
from sea_jax.results.comparison import Comparison
from sea_jax.results.sweep import Sweep
from sea_jax.simulation import runner
from sea_jax.simulation.options import RunOptions
from sea_jax.simulation.plan import Plan, Seeds, check_names, make_plan
from sea_jax.simulation.settings import Absent, replaced
from sea_jax.simulation.simulate import warn_once

T = TypeVar("T")

_MOST_CELLS = 10_000


def compare(
    learners: Mapping[str, object],
    env: Environment,
    rounds: int | None = None,
    seeds: Seeds = 1,
    **options: Unpack[RunOptions],
) -> Comparison:
    """Run several learners on the same random streams. Curves have shape (seeds, checkpoints).

    Args:
        learners: By name. A function from the environment to a learner may stand for one.
        env, rounds, seeds, options: As for `simulate`.

    >>> learners = {"kt": lambda env: sea.KT(env.lipschitz), "free": sea.FreeGrad()}
    >>> list(sea.compare(learners, sea.envs.Target(), rounds=100, seeds=8))
    ['kt', 'free']
    """
    check_names("compare", options)
    retrace.forget()
    plan = make_plan(env, rounds, seeds, **options)
    runs = {name: (_built(learner, env), plan) for name, learner in _named(learners).items()}
    comparison = Comparison(runner.run(runs))
    warn_once(comparison)
    return comparison


def sweep(
    learners: object,
    env: Environment,
    over: Mapping[str, Sequence[float]],
    rounds: int | None = None,
    seeds: Seeds = 1,
    **options: Unpack[RunOptions],
) -> Sweep:
    """Run every combination of some numbers, on the same streams. Each learner is compiled once.

    Args:
        learners: One learner, or several by name. A function from the environment to a learner may stand
            for one, so that its constants follow the swept environment.
        over: The values of each setting: "learner.lipschitz", "learner.domain.radius", "env.noise" and the
            like; "rounds"; or "norm", for regret against the best point within that distance of the start.
            A learner that lacks a setting is a baseline, and runs once for all its values.
        env, rounds, seeds, options: As for `simulate`.

    >>> swept = sea.sweep(sea.KT(2.0), sea.envs.Target(), {"learner.wealth": [1, 10], "norm": [1, 2, 3]}, 100, 8)
    >>> swept.final().shape  # seeds, then the axes
    (8, 2, 3)
    """
    check_names("sweep", options)
    retrace.forget()
    learners = _named(learners if isinstance(learners, Mapping) else {"learner": learners})
    axes = _axes(over)
    plans: dict[tuple[float, ...], Plan] = {}
    runs: dict[tuple, tuple[Learner, Plan]] = {}
    sources = {}  # for each cell, the run that serves it and the settings that its learner lacks
    for values in itertools.product(*axes.values()):
        cell = dict(zip(axes, values, strict=True))
        # Cells that differ only in the learner share a plan, and so the search for its comparators.
        shared = tuple(value for path, value in cell.items() if not path.startswith("learner."))
        if shared not in plans:
            length = checks.count("rounds", cell["rounds"]) if "rounds" in cell else rounds
            changed, lacking = _changed(env, "env", cell)
            for error in lacking.values():
                raise error
            plan = make_plan(
                changed, length, seeds, **_shortened(options, length if "rounds" in cell else None)
            )
            if "norm" in cell and (
                plan.against == "start" or (plan.path and plan.against == "given")
            ):
                raise ValueError(
                    "cannot sweep 'norm': the comparators are given, so it would change nothing"
                )
            plans[shared] = dataclasses.replace(
                plan, space=dataclasses.replace(plan.space, radius=cell.get("norm"))
            )
        built = {
            name: _changed(_built(each, plans[shared].env), "learner", cell)
            for name, each in learners.items()
        }
        for name, (learner, lacking) in built.items():
            for path, error in lacking.items():
                if all(path in others for _, others in built.values()):
                    raise error
            source = (
                name,
                *(axes[path][0] if path in lacking else value for path, value in cell.items()),
            )
            runs.setdefault(source, (learner, plans[shared]))
            sources[name, *values] = source, list(lacking)
    results = runner.run(runs)
    warn_once({", ".join(map(str, key)): result for key, result in results.items()})
    for source, lacked in sources.values():
        results[source].config.update({"baseline": lacked} if lacked else {})
    return Sweep(axes, {key: results[source] for key, (source, _) in sources.items()})


def _shortened(options: RunOptions, rounds: int | None) -> RunOptions:
    """In a sweep over the rounds, an array of comparators serves the shorter runs too."""
    comparator = options.get("comparator")
    return (
        options | {"comparator": np.asarray(comparator)[:rounds]}
        if np.ndim(comparator) == 2
        else options
    )  # type: ignore[arg-type]


def _named(learners: object) -> Mapping[str, object]:
    if (
        not isinstance(learners, Mapping)
        or not learners
        or not all(isinstance(name, str) for name in learners)
    ):
        raise TypeError(f"learners must be a dict from names to learners, got {learners!r}")
    return learners


def _built(learner: object, env: Environment) -> Learner:
    return as_learner(
        learner(env) if callable(learner) and not hasattr(learner, "decide") else learner
    )


def _axes(over: object) -> dict[str, tuple[float, ...]]:
    if not isinstance(over, Mapping) or not over:
        raise TypeError(f"over must be a dict such as {{'env.noise': [0, 1]}}, got {over!r}")
    axes = {}
    for path, values in over.items():
        if path not in ("rounds", "norm") and not path.startswith(("learner.", "env.")):
            raise ValueError(
                f"cannot sweep {path!r}: write 'learner.{path}', 'env.{path}', 'rounds' or 'norm'"
            )
        if np.ndim(values) != 1 or not 0 < len(values) == len(set(np.asarray(values).tolist())):
            raise ValueError(
                f"the values of {path!r} must be a list of different numbers, got {values!r}"
            )
        (checks.positive if path == "norm" else checks.finite)(path, values, ndim=1)
        axes[path] = tuple(np.asarray(values).tolist())
    if (cells := math.prod(map(len, axes.values()))) > _MOST_CELLS:
        raise ValueError(f"the sweep has {cells:,} cells, and may have at most {_MOST_CELLS:,}")
    return axes


def _changed(tree: T, root: str, cell: dict[str, float]) -> tuple[T, dict[str, Absent]]:
    """With the cell's settings that begin with `root`; and those of them that it lacks."""
    lacking = {}
    for path, value in cell.items():
        first, *rest = path.split(".")
        if first == root:
            try:
                tree = replaced(tree, rest, value, path)
            except Absent as error:
                lacking[path] = error
    return tree, lacking
