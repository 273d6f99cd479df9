"""What the sparse text formats share: their lines, and the rule for gaps."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import scipy

from sea_jax.data.encoding import blocks, new_rows
from sea_jax.data.options import Framing, tell
from sea_jax.data.schema import Schema, Table


def lines_of(text: str) -> Iterator[str]:
    """One at a time, so that a look at the first few copies no more."""
    start = 0
    while start < len(text):
        end = text.find("\n", start) + 1 or len(text)
        yield text[start:end]
        start = end


def first_lines(text: str, skip: int, comment: str, count: int = 50) -> list[str]:
    lines = (line.strip() for line in itertools.islice(lines_of(text), skip, None))
    return list(
        itertools.islice((line for line in lines if line and not line.startswith(comment)), count)
    )


def window(text: str, framing: Framing, comment: str | None = None) -> str:
    """The text with `skip` lines emptied, so that the others keep their numbers, and without `skip_footer` rows."""
    if not (framing.skip or framing.skip_footer):
        return text
    lines, unwanted = text.split("\n"), framing.skip_footer
    lines[: framing.skip] = [""] * min(framing.skip, len(lines))
    while unwanted and lines:
        line = lines.pop().strip()
        unwanted -= bool(line) and not (comment and line.startswith(comment))
    return "\n".join(lines)


def finish(
    features: "scipy.sparse.csr_matrix",
    targets: np.ndarray,
    lines: Sequence[int] | np.ndarray,
    schema: Schema,
    missing: str,
    is_new: bool,
    notices: list[str],
) -> Table:
    """Apply the rule for gaps, which are NaN here. `lines` has each row's number in the file."""
    keep, unlabelled = np.ones(len(targets), bool), np.isnan(targets)
    for row in np.flatnonzero(np.isinf(targets))[:1]:
        raise ValueError(f"row {lines[row]}: the label is infinite. Correct it")
    if not is_new and unlabelled.any() and not unlabelled.all():
        if missing == "error":
            raise ValueError(
                f"row {lines[unlabelled.argmax()]}: the label is missing or NaN. Choose --missing drop"
            )
        keep &= ~unlabelled
    if len(bad := np.flatnonzero(~np.isfinite(features.data))):
        owners, infinite = (
            np.searchsorted(features.indptr, bad, "right") - 1,
            np.isinf(features.data[bad]),
        )
        first = infinite.argmax()
        place = f"row {lines[owners[first]]}, feature {schema.name(features.indices[bad[first]])!r}"
        if infinite.any():
            raise ValueError(f"{place}: the value is infinite. Correct it")
        if missing in ("error", "mean"):
            why = ", since no means are kept for this format" * (missing == "mean")
            raise ValueError(f"{place}: the value is NaN. Choose --missing drop or zero{why}")
        if missing == "drop":
            keep[owners] = False
        else:
            features.data[bad] = 0
            notices.append(f"Filled {len(bad):,} missing values with 0.")
    if not blocks.kept(keep, notices).all():
        features = features[keep]
    tell(*notices)
    return Table(features, new_rows.unless_blank(targets, keep), schema, np.flatnonzero(keep))
