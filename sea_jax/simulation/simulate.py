"""`simulate`: one learner, one environment, many seeds. It makes a plan, and calls `runner`."""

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

_INDENT = "    "
_HELP_WIDTH = 104


def _spelling_out_options(function: F) -> F:
    """Put each option in the signature and docstring, for `help`, editors and the API reference."""
    signature = inspect.signature(function)
    named_parameters = list(signature.parameters.values())[:-1]  # without `**options`
    parameters = [*named_parameters, *map(_option_parameter, OPTIONS)]
    function.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]

    entries = [
        textwrap.fill(f"{name}: {option.help}", _HELP_WIDTH, subsequent_indent=_INDENT)
        for name, option in OPTIONS.items()
    ]
    listed = textwrap.indent("\n".join(entries), _INDENT)
    docstring = inspect.cleandoc(function.__doc__ or "")
    function.__doc__ = docstring.replace(f"{_INDENT}options: See `RunOptions`.", listed)
    return function


def _option_parameter(name: str) -> inspect.Parameter:
    """An option as a keyword-only parameter, with its type and its default."""
    annotation = RunOptions.__annotations__[name].__origin__  # the type inside `Annotated`
    annotation = getattr(annotation, "__forward_arg__", annotation)  # its text, if it is quoted
    default = OPTIONS[name].default
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )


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

    >>> env = sea.envs.Target(dim=2)
    >>> result = sea.simulate(sea.CLAOONS(), env, rounds=100, seeds=4, checkpoints=5)
    >>> result.regret.shape
    (4, 5)
    """
    check_names("simulate", options)
    retrace.forget()
    learner = as_learner(learner)
    plan = make_plan(env, rounds, seeds, **options)
    results = runner.run({"": (learner, plan)})  # an empty name is left out of the warning
    warn_once(results)
    return results[""]


def warn_once(results: Mapping[str, Result]) -> None:
    """Give one warning for the statuses of all the results, at the line that called the caller."""
    lines = []
    for name, result in results.items():
        label = f"{name}: " if name else ""
        for problem in result.problems():
            lines.append(label + problem)
    if lines:
        warnings.warn(" ".join([*lines, "See result.status."]), SimulationWarning, stacklevel=3)
