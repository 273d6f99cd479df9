"""Running named clauses, and what the clauses for learners and for environments share.

A clause is a function that raises if it is broken. The first paragraph of its docstring says what
it asks, and is quoted in the error. `check_learner` and `check_environment` pick clauses with
`chosen`, and run them with `check_all`.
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
    """Raise `AssertionError(otherwise)` unless `holds`. Unlike `assert`, it works under `-O`."""
    if not holds:
        raise AssertionError(otherwise)


def chosen(
    basic: Mapping[str, Clause[T]],
    further: Mapping[str, Clause[T]],
    strict: bool,
    only: str | Collection[str] | None,
    skip: str | Collection[str],
) -> dict[str, Clause[T]]:
    """Return the clauses that a check's arguments ask for, by name. `further` are the strict."""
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
    """Give `trial` to each clause. Any error breaks that clause, since a run would raise it too."""
    for name, clause in clauses.items():
        try:
            with retrace.advice_on_traced_values():
                clause(trial)
        except Exception as error:
            first_paragraph = (clause.__doc__ or "").partition("\n\n")[0]
            demand = " ".join(first_paragraph.split())
            cause = str(error).strip()
            if not isinstance(error, AssertionError):
                cause = f"it raised {checks.in_brief(error)}"
            raise AssertionError(
                f"{type(subject).__name__} breaks the clause {name!r}. {demand} But {cause}"
            ) from error


def require_same_trace_twice(function: Callable[..., object], *arguments: object) -> None:
    """Trace twice, since code that draws from NumPy or changes a variable leaves another trace."""
    fingerprints = set()
    for _ in range(2):
        with retrace.afresh():
            fingerprints.add(fingerprint(jax.make_jaxpr(function)(*arguments)))
    require(
        len(fingerprints) == 1,
        "two calls with the same arguments did different things. A run calls the code once, "
        "to trace it: draw from the key, and keep whatever changes in the state",
    )
