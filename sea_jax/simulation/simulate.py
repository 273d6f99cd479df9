"""One learner, one environment, many seeds."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from sea_jax.envs.base import Environment
from sea_jax.learners.adapter import as_learner
from sea_jax.results.result import Result
from sea_jax.simulation import runner
from sea_jax.simulation.plan import make_plan
from sea_jax.status import SimulationWarning


def simulate(
    learner: Any,
    env: Environment,
    rounds: int | None = None,
    seeds: Any = 1,
    *,
    x0: Any = None,
    comparator: Any = "hindsight",
    comparator_radius: float = 10.0,
    checkpoints: Any = None,
    record: str | Sequence[str] = (),
    dtype: Any = None,
    devices: Sequence[Any] | None = None,
    progress: bool | None = None,
    checkpoint_dir: Any = None,
    checkpoint_seconds: float = 10.0,
    name: str | None = None,
) -> Result:
    """Run a learner on an environment, for many seeds at once. Warns once if any seed has a status.

    Args:
        learner: A `Learner`, or any object with its `init`, `decide` and `update`.
        env: An `Environment`.
        rounds: How many. A data set has a default.
        seeds: A count, for seeds 0, 1, ..., or the seeds themselves.
        x0: The start, of shape (d,). By default, the point of `env.domain` nearest the origin.
        comparator: "hindsight" is each seed's best fixed point for the whole run; "expected" minimises the
            sum of the expected losses; or give a point of shape (d,).
        comparator_radius: Where no minimiser exists, the comparator is the best point this near to the
            default start, and the result says so.
        checkpoints: The rounds to record: a list, a number of evenly spaced ones, or "all". By default, up
            to 64. The last round is always one.
        record: Any of "decisions", "internals", "bound" (the learner's explicit regret bound, if it has one)
            and "expected" (the expected regret, even if it is costly).
        dtype: "float32" or "float64". By default that of `x0`, or JAX's. It needs no global x64 setting.
        devices: By default, every core of the CPU or every accelerator, in every process of `jax.distributed`.
            Naming local devices keeps the run in this process.
        progress: Whether to show a bar. By default, for long runs in a terminal or a notebook.
        checkpoint_dir: A folder in which to save progress. The same call then resumes a killed run, bit for bit.
        checkpoint_seconds: How often each block of seeds is saved.
        name: Stands for any functions of your own in a checkpoint. Change it when they change.

    >>> result = sea.simulate(sea.CLAOONS(), sea.envs.Target(dim=2), rounds=100, seeds=4, checkpoints=5)
    >>> result.regret.shape
    (4, 5)
    """
    learner = as_learner(learner)
    plan = make_plan(env, rounds, seeds, x0, comparator, comparator_radius, checkpoints, record, dtype, name)
    results = runner.run({"": (learner, plan)}, devices, progress, checkpoint_dir, checkpoint_seconds)
    warn_once(results)
    return results[""]


def warn_once(results: Mapping[str, Result]) -> None:
    lines = [f"{name}{': ' * bool(name)}{line}" for name, result in results.items() for line in result.problems()]
    if lines:
        warnings.warn(" ".join([*lines, "See result.status."]), SimulationWarning, stacklevel=3)
