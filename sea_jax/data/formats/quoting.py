"""Quotation marks that swallow rows: one that never closes, or that another stray one closes."""

import itertools

from sea_jax.data.encoding.numerals import is_missing, is_number
from sea_jax.data.formats.splitting import SAMPLE, Split, is_well_quoted, split, usual_width

_ADVICE = "Correct it, or read quotation marks as plain text with --no-quotes"


def check(
    lines: list[str], found: Split, delimiter: str, quotes: bool | None, notices: list[str]
) -> None:
    """A true cell may span lines too, but they hardly have as many cells as a row has, with its numbers."""
    if not found.spans:
        return
    spanning = {first for first, _ in found.spans}
    plain = list(itertools.islice((row for row in found.rows if row[0] not in spanning), SAMPLE))
    width, _ = usual_width(plain or found.rows)
    regular = [cells for _, cells in plain if len(cells) == width][-20:]
    numeric = [
        i
        for i in range(width)
        if regular and 2 * sum(is_number(row[i]) for row in regular) >= len(regular)
    ]

    def is_row(cells: list[str]) -> bool:
        bare = (cells[i].strip('"') for i in numeric)
        return len(cells) == width and all(is_number(cell) or is_missing(cell) for cell in bare)

    doubtful = []
    for first, last in found.spans:
        opening, *inner = (
            cells for _, cells in split(lines[first - 1 : last], delimiter, False).rows
        )
        if last > len(lines) and inner:
            raise ValueError(f"row {first} opens a quotation mark that never closes. {_ADVICE}")
        if last > len(lines):
            notices.append(
                f"Row {first}, the last, opens a quotation mark that never closes. Is it cut short?"
            )
        fitting = sum(map(is_row, inner))
        if (
            quotes
            or not fitting
            or 2 * fitting < len(inner)
            or not (is_row(opening) or fitting > 1)
        ):
            continue
        sure = bool(numeric) and fitting > 1 and is_row(opening)
        if sure or not is_well_quoted(lines[first - 1 : last], delimiter):
            raise ValueError(
                f"row {first} opens a quotation mark that closes only in row {last}, and swallows the rows "
                f"between. {_ADVICE}; --quotes keeps them as one cell"
            )
        doubtful.append((first, last))
    for first, last in doubtful[:1]:
        more = f", and likewise in {len(doubtful) - 1:,} more places" * (len(doubtful) > 1)
        notices.append(
            f"Rows {first} to {last} were read as one, since a quoted cell spans them{more}. If the quotation "
            "marks are stray, give --no-quotes."
        )
