"""What a reader of a result's regret should know. Each is found from its arrays, so it holds after a merge too."""

import enum
from typing import TYPE_CHECKING

import numpy as np

from sea_jax.results.table import number

if TYPE_CHECKING:
    from sea_jax.results.result import Result


class Caveat(enum.StrEnum):
    """Each value is its short form, for tables and legends."""

    NOT_FINITE = "loss not finite"
    OUTSIDE = "left the domain"
    WORSE = "worse than not moving"
    GAP = "comparator inexact"
    LIMITED = "no minimiser"
    NO_BOUND = "bound unknown"


def _of(result: "Result", which: np.ndarray) -> str:
    return f"{np.count_nonzero(which):,} of {len(result.seeds):,} seeds"


def _not_finite(result: "Result") -> np.ndarray:
    return ~np.isfinite(result.loss[:, -1] + result.regret[:, -1])


def is_ranked(result: "Result") -> bool:
    """Whether its regret compares with other learners'."""
    with np.errstate(all="ignore"):
        return not (_not_finite(result).any() or result.rounds_outside.any())


def _gap(result: "Result") -> str | None:
    """It matters from a hundredth of the usual regret, if it is more than the rounding of the losses."""
    gap, regret = result.comparator_gap, np.abs(result.regret[:, -1])
    usual = regret[np.isfinite(regret)].mean() if np.isfinite(regret).any() else np.inf
    matters = (gap > usual / 100) & (
        gap > 2e-6 * np.fmax(np.abs(result.loss[:, -1]), np.abs(result.idle_loss))
    )
    matters |= np.isinf(gap)
    if (
        not isinstance(kind := result.config["comparator"], str)
        or kind == "start"
        or not matters.any()
    ):
        return None
    amount = "an unknown amount" if np.isinf(gap).any() else f"up to {number(gap.max(), 2)}"
    return (
        f"The comparator is not certain to be the best point for {_of(result, matters)}: their regret may be "
        f"understated by {amount} (see comparator_gap)."
    )


def _worse(result: "Result") -> str | None:
    """By more than the loss of not moving, and by more than a few times what moving could have gained."""
    loss, idle = result.loss[:, -1].mean(), result.idle_loss.mean()
    margin = max(abs(idle), 3 * abs(idle - loss + result.regret[:, -1].mean()))
    by_chance = (
        "expected_regret" in result.curves and result.expected_regret[:, -1].mean() <= margin / 2
    )
    if by_chance or not np.inf > loss - idle > margin:
        return None
    return (
        f"The learner did far worse than if it had never moved: its loss is {number(loss)}, and that of staying at "
        f"the start is {number(idle)}."
    )


@np.errstate(all="ignore")
def find(result: "Result") -> dict[Caveat, str]:
    """Those that apply, each with its sentence for `result.notes`."""
    found = {}
    if (lost := _not_finite(result)).any():
        found[Caveat.NOT_FINITE] = (
            f"The loss or the regret is NaN or infinite for {_of(result, lost)}, so it is not ranked."
        )
    if result.rounds_outside.any():
        found[Caveat.OUTSIDE] = (
            f"The learner played outside the environment's domain for {_of(result, result.rounds_outside)}, in up "
            f"to {result.rounds_outside.max():,} rounds, so it is not ranked: give it domain=env.domain."
        )
    found |= {
        caveat: text
        for caveat, text in ((Caveat.WORSE, _worse(result)), (Caveat.GAP, _gap(result)))
        if text
    }
    if result.limited.any():
        when = " at some checkpoints" * (result.config["comparator"] == "prefix")
        radius = f"within radius {result.config['comparator_radius']:g}"
        found[Caveat.LIMITED] = (
            f"In some rounds the expected loss has no minimiser {radius} for {_of(result, result.limited)}: their "
            "comparator is then the best point that near (set by comparator_radius)."
            if result.config["comparator"] == "dynamic"
            else f"The losses have no minimiser{when} for {_of(result, result.limited)}: their comparator is the "
            f"best point {radius} (set by comparator_radius)."
        )
    if np.isnan(result.curves.get("bound", 0)).any():
        found[Caveat.NO_BOUND] = (
            "A bound is NaN where the comparator is outside its learner's domain, or a variance is unknown."
        )
    return found


def noted(result: "Result") -> list[Caveat]:
    """Those that apply. The first release saved no gaps, and their absence is not held against it."""
    return [
        caveat
        for caveat, text in find(result).items()
        if caveat != Caveat.GAP or text in result.notes
    ]
