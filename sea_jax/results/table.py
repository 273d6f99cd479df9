"""Plain-text tables."""

from collections.abc import Sequence

import numpy as np

from sea_jax.results.statistics import interval


def number(value: float, digits: int = 4) -> str:
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e7 else f"{value:.{digits}g}"


def mean_cell(samples: np.ndarray) -> str:
    mean, _, high = map(float, interval(samples))
    if not high - mean > 1e-12 * abs(mean):
        return number(mean)
    return f"{number(mean)} +- {number(high - mean, 2)}"


def legend(seeds: int, runs: int) -> str:
    """For so many seeds, among which are so many distinct runs."""
    if runs == 1:
        return "one seed" if seeds == 1 else f"{seeds:,} seeds, all the same run"
    return f"means over {runs:,} {'distinct ' * (runs < seeds)}seeds, with 95% intervals"


def plain(text: object) -> str:
    """`text` with the characters that a terminal would act on spelt out."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in str(text))


def render(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """The first column is aligned left and the others right."""
    lines = [[plain(cell) for cell in line] for line in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(
        "  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]).rstrip()
        for first, *rest in lines
    )
