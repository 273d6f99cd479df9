"""CSV and its relatives: finding the table among the lines of a file, or among the rows of a sheet."""

import dataclasses
import itertools
import re
from collections.abc import Container, Sequence

import pandas as pd

from sea_jax.data.encoding.numerals import is_number
from sea_jax.data.formats import headers, quoting, splitting
from sea_jax.data.formats.splitting import SAMPLE, Row
from sea_jax.data.names import arrangements, columns_of, fold
from sea_jax.data.options import Framing, Layout, tell
from sea_jax.data.schema import Column, Schema


def read(
    text: str, target: str | int | None, framing: Framing, like: Schema | None
) -> tuple[pd.DataFrame, Layout]:
    """The cells as text, indexed by line number."""
    lines, notices = text.split("\n"), list[str]()
    skip = min(framing.skip, len(lines))
    lines[:skip] = [""] * skip
    delimiter = {"tab": "\t", "\\t": "\t", "space": " ", None: None}.get(
        framing.delimiter, framing.delimiter
    )
    if skip < len(lines) and (
        declared := re.fullmatch(r'"?sep=(.)"?', lines[skip])
    ):  # Excel's way to name it
        delimiter, lines[skip] = delimiter or declared[1], ""
    if not delimiter:
        samples = {
            each: splitting.split(lines, each, framing.quotes, SAMPLE).rows
            for each in splitting.DELIMITERS
        }
        delimiter = (
            like and _known_delimiter(lines, samples, framing, like)
        ) or splitting.find_delimiter(lines, samples, notices)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise ValueError(
            f"--delimiter must be one character but a quotation mark, 'tab' or 'space', got {delimiter!r}"
        )
    found = splitting.split(lines, delimiter, framing.quotes)
    quoting.check(lines, found, delimiter, framing.quotes, notices)
    quoted = all(
        lines[line - 1].startswith('"')
        for line, _ in found.rows[SAMPLE // 2 :][:1] or found.rows[-1:]
    )
    frame, layout = find_table(found.rows, target, framing, like, notices, quoted)
    return frame, dataclasses.replace(layout, delimiter=delimiter)


def _known_columns(like: Schema | None, rows: list[Row]) -> Sequence[Column]:
    widest = max((len(cells) for _, cells in rows[:SAMPLE]), default=0)
    if (
        like is None
        or not rows
        or (like.kind != "table" and (like.kind == "vw" or widest < like.width))
    ):
        return ()
    return columns_of(like, widest)


def _known_delimiter(
    lines: list[str], samples: dict[str, list[Row]], framing: Framing, like: Schema
) -> str | None:
    """The delimiter under which the rows are the schema's, since a few rows are too few to guess from."""
    if own := like.delimiter:
        samples = {
            own: samples.get(own) or splitting.split(lines, own, framing.quotes, SAMPLE).rows
        } | samples
    known = {
        each: (rows, columns)
        for each, rows in samples.items()
        if (columns := _known_columns(like, rows))
    }
    if like.header and framing.header is not False:
        # A header of one name fits any delimiter, so the rows below it must fit too.
        for short, (each, (rows, columns)) in itertools.product((0, 1), known.items()):
            start = headers.known_header(rows, columns)
            if (
                start is not None
                and splitting.usual_width(rows[start:])[0] - len(rows[start][1]) == short
            ):
                return each
    for each, (rows, columns) in known.items():
        width, _ = splitting.usual_width(rows)
        if headers.is_known_data(
            next(cells for _, cells in reversed(rows) if len(cells) == width), columns, like.header
        ):
            return each
    return None


def find_table(
    rows: list[Row],
    target: str | int | None,
    framing: Framing,
    like: Schema | None,
    notices: list[str],
    quoted: bool = False,
) -> tuple[pd.DataFrame, Layout]:
    """The table below any title, with the header's names if it has one. `quoted` says that its first column is."""
    rows, header = rows[: max(len(rows) - framing.skip_footer, 0)], framing.header
    if not rows:
        raise ValueError(
            "it holds no rows"
            + ", after --skip and --skip-footer" * bool(framing.skip or framing.skip_footer)
        )
    columns, named = _known_columns(like, rows), like is not None and like.header
    start = (
        headers.known_header(rows, columns) if named and columns and header is not False else None
    )
    if start is not None:
        if header is None and len(rows[start][1]) < 5 and all(map(is_number, rows[start][1])):
            notices.append(
                f"Took row {rows[start][0]}, which has training's names, for the header; --no-header makes it data."
            )
        header, target = True, rows[start][1][-1]
        width = _width(rows[start:], {max(i + 1 for i, cell in enumerate(rows[start][1]) if cell)})
    else:
        width = _width(rows, arrangements(columns) if columns else ())
    rows = [(line, cells if any(cells[width:]) else cells[:width]) for line, cells in rows]

    first = rows[0][1]
    fits = (
        columns
        and not header
        and len(first) == width
        and headers.is_known_data(first, columns, named)
    )
    if fits and not (rows[1:2] and header is None and headers.is_header(first, rows[1:SAMPLE])):
        start, header = 0, False
    short = None if header is False else headers.short_header(rows, width, target, quoted)
    if short is not None and start in (None, short):
        start, header = short, True
        rows[start] = rows[start][0], ["", *rows[start][1]]
    elif start is None:
        start = headers.first_row(rows[:SAMPLE], width, target)
    if start:
        notices.append(f"Skipped the title above row {rows[start][0]}.")
    (line, first), *rest = rows = rows[start:]
    first = headers.uncommented(first)
    if header is None:
        header = (named and headers.names_any(first, columns)) or headers.has_header(
            line, first, rest, target, notices
        )
    names, rows = (first, rest) if header else ([str(position) for position in range(width)], rows)
    if len(names) != width:
        raise ValueError(
            f"row {line} has {len(names)} cells, but most have {width}. Check it, or --delimiter"
        )
    _check_rows(rows, names, header)
    if not framing.skip_footer:
        _check_summary(rows, names[0], columns)

    numbered = (
        header and width > 1 and headers.numbers_rows(names[0], [cells[0] for _, cells in rows])
    )
    if short == start or (numbered and like is None):
        what = (
            "names the rows, since the header is one cell short"
            if short == start
            else "numbers the rows"
        )
        counts = " Positions count it as column 0." * (
            target is not None and is_number(str(target))
        )
        notices.append(f"Left out the unnamed first column, which {what}.{counts}")
    tell(*notices)
    frame = pd.DataFrame([cells for _, cells in rows], [line for line, _ in rows], names, object)
    return frame, Layout(header, row_names=short == start or numbered)


def _width(rows: list[Row], needed: Container[int]) -> int:
    """A delimiter that ends the lines adds no cell, unless a schema has a column there."""
    width, _ = splitting.usual_width(rows[:SAMPLE])
    regular = [cells for _, cells in rows[:SAMPLE] if len(cells) == width]
    while width > 1 and width not in needed and not any(cells[width - 1] for cells in regular):
        width -= 1
    return width


def _check_rows(rows: list[Row], names: list[str], header: bool) -> None:
    if not rows:
        raise ValueError("it has a header but no rows; --no-header makes that data")
    may_repeat = not header or all(map(is_number, names))
    for line, cells in rows:
        if len(cells) != len(names):
            advice = (
                "Use --skip-footer if it is a note"
                if line == rows[-1][0]
                else "Check it, or --delimiter"
            )
            raise ValueError(
                f"row {line} has {len(cells)} cells, but most have {len(names)}. {advice}"
            )
        if cells == names and not may_repeat:
            raise ValueError(
                f"row {line} repeats the header. Remove it, or give --no-header if both are data"
            )


def _check_summary(rows: list[Row], name: str, columns: Sequence[Column]) -> None:
    line, (label, *_) = rows[-1]
    if (
        re.fullmatch(r"(grand )?totals?|sum|average|mean", fold(label).rstrip(":"))
        and len(rows) > 1
        and all(cells[0] != label for _, cells in rows[:-1])
        and not any(fold(label) in map(fold, column.categories) for column in columns)
    ):
        raise ValueError(
            f"row {line}, column {name!r}: {label!r} looks like a summary. Use --skip-footer 1"
        )
