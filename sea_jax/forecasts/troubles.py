"""Warning of answers that are missing or cannot be trusted."""

import warnings

import numpy as np

from sea_jax.data.notices import counted
from sea_jax.forecasts.inputs import Labels
from sea_jax.status import DataNotice, SimulationWarning, Status

_USERS_FRAME = 3  # the caller of `combine` or `intervals`


def report(
    status: np.ndarray,
    answers: np.ndarray,
    has_no_input: np.ndarray,
    targets: np.ndarray,
    delay: int,
    labels: Labels,
) -> np.ndarray:
    """Issue any warnings, and return each series' `Status`.

    Args:
        status: The learners' flags, of shape (series,).
        answers: Of shape (series, rows), as the others are.
        has_no_input: Where a row has no forecast at all.
        targets: NaN where a row teaches nothing.
        delay: How many rows late the targets arrive.
        labels: Those of the input.
    """
    notices = []
    if labels.has_dates_out_of_order:
        notices.append(
            "The dates do not rise, and the rows were taken in the order given. "
            "Sort them, or an answer may rest on later targets."
        )
    if has_no_input.any():
        rows = counted(int(has_no_input.sum()), "row")
        notices.append(f"With no forecast, {rows} got NaN for an answer and taught nothing.")
    untaught_count = int(np.isnan(targets).all(axis=1).sum())
    if untaught_count:
        notices.append(f"Nothing was learned in {untaught_count:,} series, for want of targets.")
    too_late_count = _count_too_late(~np.isnan(targets), delay)
    if too_late_count:
        notices.append(
            f"Nothing was learned in {too_late_count:,} series, since with a delay of "
            f"{counted(delay, 'row')} no target arrives before the last row."
        )
    if notices:
        warnings.warn(" ".join(notices), DataNotice, stacklevel=_USERS_FRAME)

    has_failed = (~np.isfinite(answers) & ~has_no_input).any(axis=1)
    status = status | (has_failed * int(Status.NON_FINITE))
    if status.any():
        flags = Status(int(np.bitwise_or.reduce(status)))
        message = f"{np.count_nonzero(status):,} of {len(status):,} series {flags.advice}"
        warnings.warn(message, SimulationWarning, stacklevel=_USERS_FRAME)
    return status


def _count_too_late(has_target: np.ndarray, delay: int) -> int:
    """Count the series in which the delay alone keeps every row from knowing a target."""
    learns_with_no_delay = has_target[:, :-1].any(axis=1)
    learns = has_target[:, : -(delay + 1)].any(axis=1)
    return int((learns_with_no_delay & ~learns).sum())
