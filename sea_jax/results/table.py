"""Tables, as plain text and as LaTeX.

A table's cells are strings, which `number` and `mean_cell` make. `render` lays them out for a
terminal. For LaTeX, `latex_text` and `latex_numbers` convert the same cells, and `render_latex`
lays those out in a `tabular` that needs no package.
"""

import re
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sea_jax.results.statistics import Interval, interval

if TYPE_CHECKING:
    import pandas as pd

_PLUS_MINUS = " +- "  # between a mean and the half-width of its interval
_SCIENTIFIC_FROM = 1e7  # a number this large is written with an exponent
_SCIENTIFIC_BELOW = 1e-4
_MOST_DIGITS = 8  # of a mean. With a narrower interval, the rest would be rounding error.
_NEGLIGIBLE_WIDTH = 1e-12  # relative to the mean; so narrow an interval is only rounding

# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")
_SIGNED_NUMBER = re.compile(r"[-+](\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)

_MATHEMATICS = re.compile(r"(\$[^$]+\$)")
_WRITTEN_NUMBER = re.compile(r"-?([\d,.]+(e[-+]\d+)?|inf|nan)")

_LATEX_ESCAPES = str.maketrans(
    {
        "&": r"\&",
        "%": r"\%",
        "$": r"\$",
        "#": r"\#",
        "_": r"\_",
        "{": r"\{",
        "}": r"\}",
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # At the start of a row, these two would be taken for an option of the line break before it.
        "[": "{[}",
        "*": "{*}",
    }
)


class Table(NamedTuple):
    """A table of plain-text cells that has not been laid out yet."""

    title: str
    header: list[str]
    rows: list[list[str]]


def number(value: float, digits: int = 4) -> str:
    """Write a number to so many significant digits.

    A number with at least that many digits before the point is written in full, as in "12,346",
    unless it is very large.
    """
    if 10 ** (digits - 1) <= abs(value) < _SCIENTIFIC_FROM:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def mean_cell(samples: np.ndarray) -> str:
    """Write the mean of samples of shape (seeds,), with the half-width of its 95% interval."""
    return estimate_cell(interval(samples))


def estimate_cell(estimate: Interval) -> str:
    """Write an estimate and its half-width, both to the place of the half-width's second digit.

    The half-width is left out if it is negligible, or NaN as it is for one seed.
    """
    mean = float(estimate.mean)
    half_width = float(estimate.high) - mean
    if not _NEGLIGIBLE_WIDTH * abs(mean) < half_width < np.inf:
        if half_width == np.inf:
            return number(mean) + _PLUS_MINUS + number(half_width)
        return number(mean)
    last_place = _power_of_ten(float(f"{half_width:.1e}")) - 1
    size = max(abs(mean), half_width)
    if _power_of_ten(size) - last_place >= _MOST_DIGITS:
        return number(mean, _MOST_DIGITS - 1) + _PLUS_MINUS + number(half_width, digits=2)
    is_scientific = not _SCIENTIFIC_BELOW <= size < _SCIENTIFIC_FROM
    numbers = [_to_place(value, last_place, is_scientific) for value in (mean, half_width)]
    return _PLUS_MINUS.join(numbers)


def _power_of_ten(value: float) -> int:
    """Return the place of a number's first digit: 2 for 123, and -1 for 0.5."""
    return int(f"{value:.15e}".partition("e")[2])


def _to_place(value: float, last_place: int, is_scientific: bool) -> str:
    """Write a number that is rounded to a multiple of `10 ** last_place`."""
    rounded = round(value, -last_place) + 0.0  # the sum turns -0 into 0
    if not is_scientific:
        return f"{rounded:,.{max(-last_place, 0)}f}"
    if rounded == 0:
        return "0"
    return f"{rounded:.{_power_of_ten(rounded) - last_place}e}"


def legend(seeds: int, runs: int) -> str:
    """Say what a table's means are over, given the numbers of seeds and of distinct runs."""
    if runs == 1:
        return "one seed" if seeds == 1 else f"{seeds:,} seeds, all the same run"
    if runs < seeds:
        return f"means over {runs:,} distinct seeds, with 95% intervals"
    return f"means over {runs:,} seeds, with 95% intervals"


def plain(text: object) -> str:
    """Return `text` as a string, with the characters that a terminal would act on spelt out."""
    characters = []
    for character in str(text):
        if character.isprintable():
            characters.append(character)
        else:
            characters.append(character.encode("unicode_escape").decode())
    return "".join(characters)


def safe_for_spreadsheets(frame: "pd.DataFrame") -> "pd.DataFrame":
    """Return a copy in which no heading and no cell of text would be run as a formula."""
    safe = frame.rename(columns=_as_text_cell)
    for position, dtype in enumerate(safe.dtypes):
        if dtype.kind not in "biufmM":
            column = safe.iloc[:, position]
            safe_cells = {cell: _as_text_cell(cell) for cell in column.unique()}
            safe.isetitem(position, column.map(safe_cells))
    return safe


def _as_text_cell(cell: object) -> object:
    """Put an apostrophe before text that begins as a formula does, unless it is just a number."""
    if not isinstance(cell, str):
        return cell
    if cell.lstrip().startswith(_FORMULA_STARTS) and not _SIGNED_NUMBER.fullmatch(cell):
        return "'" + plain(cell)
    return plain(cell)


def render(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Lay a table out as plain text. The first column is aligned left, and the others right."""
    lines = [[plain(cell) for cell in line] for line in (header, *rows)]
    columns = zip(*lines, strict=True)
    widths = [max(len(cell) for cell in column) for column in columns]
    rule = ["-" * width for width in widths]
    lines.insert(1, rule)
    return "\n".join(_aligned(line, widths) for line in lines)


def _aligned(cells: list[str], widths: list[int]) -> str:
    padded = [cells[0].ljust(widths[0])]
    for cell, width in zip(cells[1:], widths[1:], strict=True):
        padded.append(cell.rjust(width))
    return "  ".join(padded).rstrip()


def latex_text(text: object, math: bool = False) -> str:
    """Escape plain text for LaTeX. With `math`, what stands between two `$` is left as it is."""
    if not math:
        return plain(text).translate(_LATEX_ESCAPES)
    # The odd parts are those that matched.
    parts = _MATHEMATICS.split(plain(text))
    parts[::2] = [latex_text(part) for part in parts[::2]]
    return "".join(parts)


def latex_numbers(cell: str) -> str:
    """Convert a cell that `number` or `mean_cell` wrote to LaTeX mathematics."""
    numbers = [_latex_number(written) for written in cell.split(_PLUS_MINUS)]
    return "$" + r" \pm ".join(numbers) + "$"


def _latex_number(written: str) -> str:
    digits, _, power = written.partition("e")
    digits = digits.replace(",", "{,}")  # a bare comma would be followed by a space
    digits = digits.replace("inf", r"\infty")
    digits = digits.replace("nan", r"\mathrm{NaN}")
    if power:
        return rf"{digits} \times 10^{{{int(power)}}}"
    return digits


def render_latex(table: Table, remarks: Sequence[str], name_columns: int, math: bool) -> str:
    """Lay a table out as a LaTeX `tabular`, with its title and remarks below it.

    Args:
        table: The cells, as plain text.
        remarks: Further lines of plain text.
        name_columns: How many of the first columns hold names, even if those look like numbers.
        math: Whether what stands between two `$` in a name is mathematics.
    """

    def latex_cell(column: int, cell: str) -> str:
        is_number = all(map(_WRITTEN_NUMBER.fullmatch, cell.split(_PLUS_MINUS)))
        if is_number and column >= name_columns:
            return latex_numbers(cell)
        return latex_text(cell, math)

    title, header, plain_rows = table
    rows = [[latex_cell(*indexed) for indexed in enumerate(row)] for row in plain_rows]
    column_count = len(header)
    alignment = "l" + "r" * (column_count - 1)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline"]
    lines.append(_latex_row([latex_text(heading, math) for heading in header]))
    lines.append(r"\hline")
    lines += [_latex_row(row) for row in rows]
    lines.append(r"\hline")
    across_all_columns = rf"\multicolumn{{{column_count}}}{{p{{0.8\linewidth}}}}"
    for remark in [f"{title}.", *remarks]:
        lines.append(rf"{across_all_columns}{{\footnotesize {latex_text(remark, math)}}} \\")
    lines.append(r"\end{tabular}")
    return "\n".join(lines) + "\n"


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
