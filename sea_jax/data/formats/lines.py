"""Lines of text, for the formats that have one example to a line.

Their `recognise` looks at `first_lines`, and their `read` begins with `without_skipped`.
"""

import itertools
from collections.abc import Iterator

from sea_jax.data.options import Framing


def lines_of(text: str) -> Iterator[str]:
    """Yield the lines one at a time, so that a look at the first few copies no others."""
    start = 0
    while start < len(text):
        line_feed = text.find("\n", start)
        end = len(text) if line_feed < 0 else line_feed + 1
        yield text[start:end]
        start = end


def first_lines(text: str, skip: int, comment: str | None = None, count: int = 50) -> list[str]:
    """Return up to `count` lines after the first `skip`, stripped, without blanks or comments."""
    found: list[str] = []
    for line in itertools.islice(lines_of(text), skip, None):
        line = line.strip()
        if _is_row(line, comment):
            found.append(line)
            if len(found) == count:
                break
    return found


def split_and_skip(text: str, skip: int) -> list[str]:
    """Return the lines with the first `skip` emptied, so that the others keep their numbers."""
    lines = text.split("\n")
    lines[:skip] = [""] * min(skip, len(lines))
    return lines


def without_skipped(text: str, framing: Framing, comment: str | None = None) -> str:
    """Return the text with `skip` lines emptied, and without its last `skip_footer` rows.

    Blank lines are not rows, and nor are those that begin with `comment`.
    """
    if not framing.skips_rows:
        return text
    lines = split_and_skip(text, framing.skip)
    rows_to_remove = framing.skip_footer
    while rows_to_remove and lines:
        if _is_row(lines.pop().strip(), comment):
            rows_to_remove -= 1
    return "\n".join(lines)


def _is_row(line: str, comment: str | None) -> bool:
    if comment and line.startswith(comment):
        return False
    return bool(line)
