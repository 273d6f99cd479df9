"""The notes that tell a reader when a result's regret could mislead.

`find` is the entry point. The simulation calls it to fill `result.notes`, and `merge` calls it
again on the joined result. That works because every caveat is found from the result's arrays and
settings alone. Tables and figures use `is_ranked` and `noted`.

To add a caveat, give it a member of `Caveat`, a function that returns its sentence or None, and a
line in `find`.
"""

import enum
from typing import Any, Protocol

import numpy as np

from sea_jax.results.table import number

# A comparator's gap is noted only if it is above this percentage of the mean regret.
_GAP_PERCENT_OF_REGRET = 1
# A gap below this fraction of the total loss could be rounding, and is not noted.
_RELATIVE_ROUNDING = 2e-6

# A learner is far worse than not moving only if it lost this many times what moving could gain.
_TIMES_THE_POSSIBLE_GAIN = 3


class Caveat(enum.StrEnum):
    """The kinds of caveat. Each value is the short form that tables and legends show."""

    NOT_FINITE = "loss not finite"
    OUTSIDE = "left the domain"
    WORSE = "worse than not moving"
    GAP = "comparator inexact"
    LIMITED = "no minimiser"
    NO_BOUND = "bound unknown"


class ResultLike(Protocol):
    """The parts of a `Result` that this module reads. `Result` documents them."""

    @property
    def seeds(self) -> np.ndarray: ...
    @property
    def curves(self) -> dict[str, np.ndarray]: ...
    @property
    def limited(self) -> np.ndarray: ...
    @property
    def comparator_gap(self) -> np.ndarray: ...
    @property
    def idle_loss(self) -> np.ndarray: ...
    @property
    def rounds_outside(self) -> np.ndarray: ...
    @property
    def notes(self) -> tuple[str, ...]: ...
    @property
    def config(self) -> dict[str, Any]: ...


@np.errstate(all="ignore")
def find(result: ResultLike) -> dict[Caveat, str]:
    """Return the caveats that apply to a result, each with its sentence for `result.notes`."""
    sentences = {
        Caveat.NOT_FINITE: _not_finite_note(result),
        Caveat.OUTSIDE: _outside_note(result),
        Caveat.WORSE: _worse_note(result),
        Caveat.GAP: _gap_note(result),
        Caveat.LIMITED: _limited_note(result),
        Caveat.NO_BOUND: _no_bound_note(result),
    }
    return {caveat: sentence for caveat, sentence in sentences.items() if sentence is not None}


def noted(result: ResultLike) -> list[Caveat]:
    """Return the caveats that a table or a figure of this result should show.

    These are the ones that apply, with one exception. The first release saved no gaps, so its
    results load with infinite ones. The gap is therefore shown only if the result's notes have it.
    """
    return [
        caveat
        for caveat, sentence in find(result).items()
        if caveat != Caveat.GAP or sentence in result.notes
    ]


def is_ranked(result: ResultLike) -> bool:
    """Return whether the result's regret can fairly be compared with other learners'."""
    with np.errstate(all="ignore"):
        return not (_is_not_finite(result).any() or result.rounds_outside.any())


def _final(result: ResultLike, curve: str) -> np.ndarray:
    """Return each seed's value of a curve after the last round, of shape (seeds,)."""
    return result.curves[curve][:, -1]


def _is_not_finite(result: ResultLike) -> np.ndarray:
    """Return, for each seed, whether its final loss or regret is NaN or infinite."""
    return ~np.isfinite(_final(result, "loss") + _final(result, "regret"))


def _count_seeds(is_affected: np.ndarray, result: ResultLike) -> str:
    """Return words such as "3 of 8 seeds", which count the non-zero entries."""
    return f"{np.count_nonzero(is_affected):,} of {len(result.seeds):,} seeds"


def _not_finite_note(result: ResultLike) -> str | None:
    is_not_finite = _is_not_finite(result)
    if not is_not_finite.any():
        return None
    seeds = _count_seeds(is_not_finite, result)
    return f"The loss or the regret is NaN or infinite for {seeds}, so it is not ranked."


def _outside_note(result: ResultLike) -> str | None:
    if not result.rounds_outside.any():
        return None
    seeds = _count_seeds(result.rounds_outside, result)
    return (
        f"The learner played outside the environment's domain for {seeds}, in up to "
        f"{result.rounds_outside.max():,} rounds, so it is not ranked: give it domain=env.domain."
    )


def _worse_note(result: ResultLike) -> str | None:
    """Note a learner whose mean loss is far above that of staying at the start.

    The excess must be more than the loss of staying, and more than a few times what moving to the
    comparator could have gained.
    """
    loss = _final(result, "loss").mean()
    regret = _final(result, "regret").mean()
    idle_loss = result.idle_loss.mean()
    possible_gain = idle_loss - loss + regret
    margin = max(abs(idle_loss), _TIMES_THE_POSSIBLE_GAIN * abs(possible_gain))

    excess = loss - idle_loss
    if not margin < excess < np.inf:
        return None
    if "expected_regret" in result.curves:
        was_bad_luck = _final(result, "expected_regret").mean() <= margin / 2
        if was_bad_luck:
            return None
    return (
        f"The learner did far worse than if it had never moved: its loss is {number(loss)}, and "
        f"that of staying at the start is {number(idle_loss)}."
    )


def _gap_note(result: ResultLike) -> str | None:
    """Note a comparator that was searched for, and may be noticeably worse than the best point."""
    comparator = result.config["comparator"]
    if not isinstance(comparator, str) or comparator == "start":
        return None  # the user chose the point, so it does not claim to be the best
    gap_matters = _gap_matters(result)
    if not gap_matters.any():
        return None

    if np.isinf(result.comparator_gap).any():
        amount = "an unknown amount"
    else:
        amount = f"up to {number(result.comparator_gap.max(), digits=2)}"
    seeds = _count_seeds(gap_matters, result)
    return (
        f"The comparator is not certain to be the best point for {seeds}: their regret may be "
        f"understated by {amount} (see comparator_gap)."
    )


def _gap_matters(result: ResultLike) -> np.ndarray:
    """Return, for each seed, whether its comparator's gap is unknown or large enough to note."""
    regret_sizes = np.abs(_final(result, "regret"))
    finite_sizes = regret_sizes[np.isfinite(regret_sizes)]
    typical_regret = finite_sizes.mean() if finite_sizes.size else np.inf
    loss_sizes = np.fmax(np.abs(_final(result, "loss")), np.abs(result.idle_loss))

    gap = result.comparator_gap
    affects_regret = gap > _GAP_PERCENT_OF_REGRET * typical_regret / 100
    exceeds_rounding = gap > _RELATIVE_ROUNDING * loss_sizes
    return (affects_regret & exceeds_rounding) | np.isinf(gap)


def _limited_note(result: ResultLike) -> str | None:
    """Note a comparator that was sought within a radius, because the losses had no minimiser."""
    if not result.limited.any():
        return None
    seeds = _count_seeds(result.limited, result)
    within_radius = f"within radius {result.config['comparator_radius']:g}"
    comparator = result.config["comparator"]
    if comparator == "dynamic":
        return (
            f"In some rounds the expected loss has no minimiser {within_radius} for {seeds}: "
            "their comparator is then the best point that near (set by comparator_radius)."
        )
    when = " at some checkpoints" if comparator == "prefix" else ""
    return (
        f"The losses have no minimiser{when} for {seeds}: their comparator is the best point "
        f"{within_radius} (set by comparator_radius)."
    )


def _no_bound_note(result: ResultLike) -> str | None:
    if "bound" not in result.curves or not np.isnan(result.curves["bound"]).any():
        return None
    return (
        "A bound is NaN where the comparator is outside its learner's domain, or a variance is "
        "unknown."
    )
