"""Running named clauses, and what the clauses for learners and for environments share.

A clause is a function that raises if it is broken. The first line of its docstring says what it asks.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any, TypeVar

import jax

from sea_jax._core import checks
from sea_jax._tracing import retrace
from sea_jax._tracing.fingerprint import fingerprint

T = TypeVar("T")
Clause = Callable[[T], None]


def require(holds: Any, otherwise: str) -> None:
    """Unlike `assert`, it still checks under `python -O`."""
    if not holds:
        raise AssertionError(otherwise)


def chosen(
    basic: Mapping[str, Clause[T]],
    further: Mapping[str, Clause[T]],
    strict: bool,
    only: str | Collection[str] | None,
    skip: str | Collection[str],
) -> dict[str, Clause[T]]:
    """The clauses that the arguments of a check ask for, by name."""
    every = {**basic, **further}
    skipped = _names("skip", skip, every)
    if only is not None:
        wanted = _names("only", only, every)
    elif strict:
        wanted = list(every)
    else:
        wanted = list(basic)
    return {name: every[name] for name in wanted if name not in skipped}


def _names(argument: str, given: str | Collection[str], known: Collection[str]) -> list[str]:
    names = [given] if isinstance(given, str) else list(given)
    for name in names:
        checks.choice(argument, name, known)
    return names


def check_all(subject: object, trial: T, clauses: Mapping[str, Clause[T]]) -> None:
    """Give `trial` to each clause in turn. Any error breaks that clause, since a run would raise it too."""
    for name, clause in clauses.items():
        try:
            with retrace.advice_on_traced_values():
                clause(trial)
        except Exception as error:
            demand = (clause.__doc__ or "").partition("\n")[0]
            cause = str(error).strip()
            if not isinstance(error, AssertionError):
                cause = f"it raised {checks.in_brief(error)}"
            raise AssertionError(
                f"{type(subject).__name__} breaks the clause {name!r}. {demand} But {cause}"
            ) from error


def require_same_trace_twice(function: Callable[..., object], *arguments: object) -> None:
    """Code that draws from NumPy, or that changes a variable, leaves another trace the second time."""
    fingerprints = set()
    for _ in range(2):
        with retrace.afresh():
            fingerprints.add(fingerprint(jax.make_jaxpr(function)(*arguments)))
    require(
        len(fingerprints) == 1,
        "two calls with the same arguments did different things. A run calls the code once, to trace it: "
        "draw from the key, and keep whatever changes in the state",
    )
