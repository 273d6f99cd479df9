"""Tables, as plain text and as LaTeX.

A table's cells are strings, which `number` and `mean_cell` make. `render` lays them out for a
terminal. For LaTeX, `latex_text` and `latex_numbers` convert the same cells, and `render_latex`
lays those out in a `tabular` that needs no package.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sea_jax.results.statistics import interval

_PLUS_MINUS = " +- "  # between a mean and the half-width of its interval
_SCIENTIFIC_FROM = 1e7  # a number this large is written with an exponent
_NEGLIGIBLE_WIDTH = 1e-12  # relative to the mean; so narrow an interval is only rounding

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
    """Write the mean of samples of shape (seeds,), with the half-width of its 95% interval.

    The half-width is left out if it is negligible, or NaN as it is for one seed.
    """
    estimate = interval(samples)
    mean = float(estimate.mean)
    half_width = float(estimate.high) - mean
    if half_width > _NEGLIGIBLE_WIDTH * abs(mean):
        return number(mean) + _PLUS_MINUS + number(half_width, digits=2)
    return number(mean)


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


def latex_text(text: object) -> str:
    """Escape plain text for LaTeX."""
    return plain(text).translate(_LATEX_ESCAPES)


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


def render_latex(
    header: Sequence[str], rows: Sequence[Sequence[str]], remarks: Sequence[str]
) -> str:
    """Lay a table out as a LaTeX `tabular`.

    Args:
        header: The columns' headings, as plain text.
        rows: The cells, which are LaTeX already.
        remarks: The lines below the table, as plain text.
    """
    column_count = len(header)
    alignment = "l" + "r" * (column_count - 1)
    lines = [rf"\begin{{tabular}}{{{alignment}}}", r"\hline"]
    lines.append(_latex_row([latex_text(heading) for heading in header]))
    lines.append(r"\hline")
    lines += [_latex_row(row) for row in rows]
    lines.append(r"\hline")
    across_all_columns = rf"\multicolumn{{{column_count}}}{{p{{0.8\linewidth}}}}"
    for remark in remarks:
        lines.append(rf"{across_all_columns}{{\footnotesize {latex_text(remark)}}} \\")
    lines.append(r"\end{tabular}")
    return "\n".join(lines) + "\n"


def _latex_row(cells: Sequence[str]) -> str:
    return " & ".join(cells) + r" \\"
