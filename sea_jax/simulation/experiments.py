"""`compare` and `sweep`: several learners, or a grid of settings, on common random streams.

Each makes a plan for every run, and hands all the runs to `runner` at once, so that they share the
workers and the search for comparators.
"""

import dataclasses
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias, TypeGuard, TypeVar, Unpack

import numpy as np

from sea_jax._core import checks
from sea_jax._tracing import retrace
from sea_jax.envs.base import Environment
from sea_jax.envs.matrix_game import MatrixGame
from sea_jax.learners.base import Learner
from sea_jax.results.comparison import Comparison
from sea_jax.results.sweep import Sweep
from sea_jax.simulation import runner
from sea_jax.simulation.games import Match
from sea_jax.simulation.options import RunOptions
from sea_jax.simulation.plan import Plan, Seeds, check_names, make_plan
from sea_jax.simulation.recipes import build_learner
from sea_jax.simulation.settings import Absent, replaced
from sea_jax.simulation.simulate import warn_once

T = TypeVar("T")

_Axes: TypeAlias = dict[str, tuple[float, ...]]  # the values of each setting, by its path
_Cell: TypeAlias = dict[str, float]  # one value of each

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
        learners: By name. A function that makes a learner may stand for one. It takes `env`, or
            `env` and `rounds`.
        env, rounds, seeds, options: As for `simulate`.

    >>> learners = {"kt": lambda env: sea.KT(env.lipschitz), "free": sea.FreeGrad()}
    >>> list(sea.compare(learners, sea.envs.Target(), rounds=100, seeds=8))
    ['kt', 'free']
    """
    check_names("compare", options)
    retrace.forget()
    plan = make_plan(env, rounds, seeds, **options)
    runs = {}
    for name, learner in _checked_learners(learners).items():
        runs[name] = (build_learner(learner, env, plan.last_round), plan)
    comparison = Comparison(runner.run(runs))
    warn_once(comparison)
    return comparison


def sweep(
    learners: object,
    env: Environment | MatrixGame,
    over: Mapping[str, Sequence[float]],
    rounds: int | None = None,
    seeds: Seeds = 1,
    **options: Unpack[RunOptions],
) -> Sweep:
    """Run every combination of some numbers, on the same streams.

    Each learner is compiled once, or once for each value of a setting that fixes a shape.

    Args:
        learners: One learner, or several by name. A function that makes a learner may stand for
            one. It takes `env`, or `env` and `rounds`, so that the learner is tuned for each cell.
        env: An environment, or a `MatrixGame`. In a game, a learner plays against itself, unless it
            is a pair `(row, column)`. Each cell is then the row player's result.
        over: The values of each setting: "learner.lipschitz", "learner.domain.radius", "env.dim"
            and the like; "rounds"; or "norm", for regret against the best point within that
            distance of the start. A learner that lacks a setting is a baseline, and runs once for
            all its values.
        rounds, seeds, options: As for `simulate`, or for `play`.

    >>> over = {"learner.wealth": [1, 10], "norm": [1, 2, 3]}
    >>> swept = sea.sweep(sea.KT(2.0), sea.envs.Target(), over, 100, 8)
    >>> swept.final().shape  # seeds, then the axes
    (8, 2, 3)
    """
    check_names("sweep", options)
    retrace.forget()
    if not isinstance(learners, Mapping):
        learners = {"learner": learners}
    learners = _checked_learners(learners)
    axes = _checked_axes(over)

    if isinstance(env, MatrixGame):
        swept = _sweep_game(learners, env, axes, rounds, seeds, options)
        warn_once(swept._labelled())
        return swept

    # The keys of `runs` and `sources` are a learner's name, and then a value for each axis.
    plans: dict[tuple[float, ...], Plan] = {}
    runs: dict[tuple, tuple[Learner, Plan]] = {}
    sources: dict[tuple, _Source] = {}
    for values in itertools.product(*axes.values()):
        cell = dict(zip(axes, values, strict=True))

        # Cells that differ only in the learner share a plan, and so the search for its comparators.
        plan_key = tuple(value for path, value in cell.items() if not path.startswith("learner."))
        if plan_key not in plans:
            # `make_plan` is called from here, so that its warning points at the user's line.
            cell_rounds = checks.count("rounds", cell["rounds"]) if "rounds" in cell else rounds
            cell_env = _env_for(env, cell)
            cell_options = _options_for(options, cell_rounds if "rounds" in cell else None)
            plan = make_plan(cell_env, cell_rounds, seeds, **cell_options)
            plans[plan_key] = _with_norm(_with_longest_run(plan, axes), cell.get("norm"))
        plan = plans[plan_key]

        for name, (learner, lacking) in _learners_for(learners, plan, cell).items():
            # A baseline's run for the first value of a setting that it lacks serves the others too.
            run_cell = cell | {path: axes[path][0] for path in lacking}
            run_key = (name, *run_cell.values())
            runs.setdefault(run_key, (learner, plan))
            sources[name, *values] = _Source(run_key, lacking=list(lacking))

    results = runner.run(runs)
    warn_once({", ".join(map(str, key)): result for key, result in results.items()})

    cells = {}
    for key, source in sources.items():
        result = results[source.run_key]
        if source.lacking:
            result.config["baseline"] = source.lacking
        cells[key] = result
    return Sweep(axes, cells)


def _sweep_game(
    learners: Mapping[str, object],
    game: MatrixGame,
    axes: _Axes,
    rounds: int | None,
    seeds: Seeds,
    options: RunOptions,
) -> Sweep:
    """A setting of the learner applies to each player that has it."""
    if "norm" in axes:
        raise ValueError(
            "cannot sweep 'norm' in a game: its comparators lie in the players' domains"
        )
    matches = {}
    for values in itertools.product(*axes.values()):
        cell = dict(zip(axes, values, strict=True))
        cell_rounds = checks.count("rounds", cell.get("rounds", rounds))
        cell_game = _env_for(game, cell)
        all_lacking = []
        for name, entry in learners.items():
            players = []
            for learner in entry if _is_pair(entry) else (entry, entry):
                built = build_learner(learner, cell_game, cell_rounds)
                player, lacking = _apply_settings(built, "learner", cell)
                players.append(player)
                all_lacking.append(lacking)
            row, column = players
            match = Match((row, column), cell_game, cell_rounds, seeds, options)
            match.plan = _with_longest_run(match.plan, axes)
            matches[name, *values] = match
        _require_some_to_have(all_lacking)

    results = runner.run({key: (match.players, match.plan) for key, match in matches.items()})
    cells = {
        key: match.outcome(results[key]).row_with_both_flags() for key, match in matches.items()
    }
    return Sweep(axes, cells)


def _is_pair(entry: object) -> TypeGuard[Sequence[object]]:
    return type(entry) in (tuple, list) and len(entry) == 2  # type: ignore[arg-type]


class _Source(NamedTuple):
    """Where one learner's result in one cell of a sweep comes from."""

    run_key: tuple
    lacking: list[str]  # the paths of the swept settings that the learner does not have


def _checked_learners(learners: object) -> Mapping[str, object]:
    if isinstance(learners, Mapping) and learners:
        has_names = all(isinstance(name, str) for name in learners)
        if has_names:
            return learners
    raise TypeError(f"learners must be a dict from names to learners, got {learners!r}")


def _checked_axes(over: object) -> _Axes:
    """The argument `over`, checked, with each setting's values as a tuple of Python numbers."""
    if not isinstance(over, Mapping) or not over:
        raise TypeError(f"over must be a dict such as {{'env.noise': [0, 1]}}, got {over!r}")
    axes = {}
    for path, values in over.items():
        if path not in ("rounds", "norm") and not path.startswith(("learner.", "env.")):
            raise ValueError(
                f"cannot sweep {path!r}: write 'learner.{path}', 'env.{path}', 'rounds' or 'norm'"
            )
        axes[path] = _checked_values(path, values)

    cells = math.prod(len(values) for values in axes.values())
    if cells > _MOST_CELLS:
        raise ValueError(f"the sweep has {cells:,} cells, and may have at most {_MOST_CELLS:,}")
    return axes


def _checked_values(path: str, values: Sequence[float]) -> tuple[float, ...]:
    numbers = np.asarray(values).tolist() if np.ndim(values) == 1 else []
    if not numbers or len(set(numbers)) != len(numbers):
        raise ValueError(
            f"the values of {path!r} must be a list of different numbers, got {values!r}"
        )
    if path == "norm":
        checks.positive(path, values, ndim=1)
    else:
        checks.finite(path, values, ndim=1)
    return tuple(numbers)


def _apply_settings(target: T, root: str, cell: _Cell) -> tuple[T, dict[str, Absent]]:
    """Apply those of the cell's settings whose paths begin with `root`, "env" or "learner".

    Returns:
        The changed copy of `target`, and the error for each setting that it lacks, by its path.
    """
    lacking = {}
    for path, value in cell.items():
        path_root, *names = path.split(".")
        if path_root == root:
            try:
                target = replaced(target, names, value, path)
            except Absent as error:
                lacking[path] = error
    return target, lacking


def _env_for(env: T, cell: _Cell) -> T:
    """The environment with a cell's settings. It must have them all."""
    env, lacking = _apply_settings(env, "env", cell)
    for error in lacking.values():
        raise error
    return env


def _learners_for(
    learners: Mapping[str, object], plan: Plan, cell: _Cell
) -> dict[str, tuple[Learner, dict[str, Absent]]]:
    """Each learner with a cell's settings, and those that it lacks. Not all may lack the same."""
    changed = {}
    for name, learner in learners.items():
        built = build_learner(learner, plan.env, plan.last_round)
        changed[name] = _apply_settings(built, "learner", cell)
    _require_some_to_have([lacking for _, lacking in changed.values()])
    return changed


def _require_some_to_have(all_lacking: list[dict[str, Absent]]) -> None:
    """Raise if a setting is among those that every learner lacks."""
    for path, error in all_lacking[0].items():
        if all(path in lacking for lacking in all_lacking):
            raise error


def _options_for(options: RunOptions, swept_rounds: int | None) -> RunOptions:
    """In a sweep over the rounds, an array of comparators is cut to serve the shorter runs too."""
    comparator = options.get("comparator")
    if np.ndim(comparator) != 2:  # type: ignore[arg-type]
        return options
    return options | {"comparator": np.asarray(comparator)[:swept_rounds]}


def _with_longest_run(plan: Plan, axes: _Axes) -> Plan:
    longest_run = max(axes.get("rounds", [plan.last_round]))
    return dataclasses.replace(plan, longest_run=int(longest_run))


def _with_norm(plan: Plan, norm: float | None) -> Plan:
    """The plan whose comparator is searched for within `norm` of the start, if that is swept."""
    kind = plan.comparator_kind
    is_given_path = kind == "given" and plan.path is not None
    if norm is not None and (kind == "start" or is_given_path):
        raise ValueError(
            "cannot sweep 'norm': the comparators are given, so it would change nothing"
        )
    space = dataclasses.replace(plan.space, radius=norm)
    return dataclasses.replace(plan, space=space)
