"""One learner, one environment, many seeds."""

import inspect
import textwrap
import warnings
from collections.abc import Callable, Mapping
from typing import TypeVar, Unpack

from sea_jax._tracing import retrace
from sea_jax.envs.base import Environment
from sea_jax.learners.adapter import as_learner
from sea_jax.results.result import Result
from sea_jax.simulation import runner
from sea_jax.simulation.options import OPTIONS, RunOptions
from sea_jax.simulation.plan import Seeds, check_names, make_plan
from sea_jax.status import SimulationWarning

F = TypeVar("F", bound=Callable[..., object])


def _spelling_out_options(function: F) -> F:
    """Put each option in the signature and the docstring, for `help`, editors and the API reference."""
    signature = inspect.signature(function)
    *named, _ = signature.parameters.values()
    for name, option in OPTIONS.items():
        kind = RunOptions.__annotations__[name].__origin__
        kind = getattr(kind, "__forward_arg__", kind)
        named.append(
            inspect.Parameter(
                name, inspect.Parameter.KEYWORD_ONLY, default=option.default, annotation=kind
            )
        )
    function.__signature__ = signature.replace(parameters=named)  # type: ignore[attr-defined]
    entries = (
        textwrap.fill(f"{name}: {o.help}", 104, subsequent_indent="    ")
        for name, o in OPTIONS.items()
    )
    listed = textwrap.indent("\n".join(entries), "    ")
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(
        "    options: See `RunOptions`.", listed
    )
    return function


@_spelling_out_options
def simulate(
    learner: object,
    env: Environment,
    rounds: int | None = None,
    seeds: Seeds = 1,
    **options: Unpack[RunOptions],
) -> Result:
    """Run a learner on an environment, for many seeds at once. Warns once if any seed has a status.

    Args:
        learner: A `Learner`, or any object with its `init`, `decide` and `update`.
        env: An `Environment`.
        rounds: How many. A data set has a default.
        seeds: A count, for seeds 0, 1, ..., or the seeds themselves.
        options: See `RunOptions`.

    >>> result = sea.simulate(sea.CLAOONS(), sea.envs.Target(dim=2), rounds=100, seeds=4, checkpoints=5)
    >>> result.regret.shape
    (4, 5)
    """
    check_names("simulate", options)
    retrace.forget()
    results = runner.run({"": (as_learner(learner), make_plan(env, rounds, seeds, **options))})
    warn_once(results)
    return results[""]


def warn_once(results: Mapping[str, Result]) -> None:
    lines = [
        f"{name}{': ' * bool(name)}{line}"
        for name, result in results.items()
        for line in result.problems()
    ]
    if lines:
        warnings.warn(" ".join([*lines, "See result.status."]), SimulationWarning, stacklevel=3)
