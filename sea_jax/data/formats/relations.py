"""From ARFF's rows to features, which are sparse if any row is.

The attributes of a sparse file that can be features as they stand never become dense. The others, such as the
target and any with gaps, go the way of every table.
"""

import dataclasses
import itertools

import numpy as np
import pandas as pd
import scipy

from sea_jax.data.encoding import blocks, frames, new_rows
from sea_jax.data.encoding.cells import positions, spellings
from sea_jax.data.formats import arff
from sea_jax.data.formats.arff import Relation
from sea_jax.data.names import Chosen, Names, match
from sea_jax.data.options import Layout, Rules, tell
from sea_jax.data.schema import Column, Schema, Table


def encode(
    relation: Relation,
    target: str | int | None,
    rules: Rules,
    like: Schema | None,
    notices: list[str],
) -> Table:
    names = Names([attribute.name for attribute in relation.attributes])
    cells = _Sparse(relation) if any(relation.sparse) else _Dense(relation)
    if like is None:
        table = _trained(cells, names, target, rules, notices)
    else:
        table = _like(cells, names, target, rules, like, notices)
    tell(*notices)
    return table


class _Dense:
    def __init__(self, relation: Relation) -> None:
        self.attributes, self.lines = relation.attributes, relation.lines
        self.columns = np.array(relation.rows, object).T

    def cells(self, i: int) -> list[str]:
        return self.columns[i].tolist()

    def is_ready(self, i: int, categories: tuple[str, ...]) -> bool:
        return False

    def means(self, rows: np.ndarray) -> np.ndarray:
        return np.empty(0)

    def joined(self, table: Table, places: list[tuple[Column, int]], ready: set[int]) -> object:
        return table.features


class _Sparse(_Dense):
    def __init__(self, relation: Relation) -> None:
        self.attributes, self.lines = relation.attributes, relation.lines
        width, pairs = len(self.attributes), list(zip(relation.rows, relation.sparse, strict=True))
        every = [str(i) for i in range(width)]
        cells = list(
            itertools.chain.from_iterable(
                row[1::2] if is_sparse else row for row, is_sparse in pairs
            )
        )
        written = list(
            itertools.chain.from_iterable(
                row[::2] if is_sparse else every for row, is_sparse in pairs
            )
        )
        rows = np.repeat(
            np.arange(len(pairs)), [len(row) // (1 + is_sparse) for row, is_sparse in pairs]
        )
        known = {
            word: int(word) if word.isdecimal() and len(word) < 10 else width
            for word in set(written)
        }
        indices = np.fromiter(map(known.__getitem__, written), int, len(written))
        for k in np.flatnonzero(indices >= width)[:1]:
            raise ValueError(
                f"row {self.lines[rows[k]]} has the index {written[k][:40]!r}, but ARFF's attributes are numbered "
                f"from 0 to {width - 1:,}"
            )
        order = np.argsort(indices, kind="stable")
        self.rows, indices, self.words = rows[order], indices[order], np.array(cells, object)[order]
        for k in np.flatnonzero((np.diff(indices) == 0) & (np.diff(self.rows) == 0))[:1]:
            raise ValueError(
                f"row {self.lines[self.rows[k]]} has the index {indices[k]} twice. Correct it"
            )
        self.starts = np.searchsorted(indices, np.arange(width + 1))
        # The numbers, and 0 or 1 for an attribute of two values. NaN marks whatever needs a closer look.
        numeric = np.array([attribute.kind == "numeric" for attribute in self.attributes])[indices]
        in_order = np.zeros(len(cells), bool)
        in_order[order] = numeric
        read = np.full(len(cells), np.nan)
        read[in_order] = arff.numbers(list(itertools.compress(cells, in_order.tolist())))[0]
        values = read[order]
        for i, attribute in enumerate(self.attributes):
            if len(attribute.values) == 2:
                span, code = (
                    slice(*self.starts[i : i + 2]),
                    {value: k for k, value in enumerate(attribute.values)},
                )
                values[span] = [
                    np.nan if w == "?" else code.get(arff.unquoted(w), np.nan)
                    for w in self.words[span]
                ]
        self.unready, self.room = (
            set(indices[~np.isfinite(values)].tolist()),
            blocks.MOST_ENTRIES // 2,
        )
        self.matrix = scipy.sparse.csc_matrix((values, self.rows, self.starts), (len(pairs), width))

    def cells(self, i: int) -> list[str]:
        """What a row leaves out is 0, which for a nominal attribute is its first value."""
        attribute, span = self.attributes[i], slice(*self.starts[i : i + 2])
        self.room -= len(self.lines) * max(len(attribute.values), 1)
        if self.room < 0:
            raise ValueError(
                "too many of its attributes cannot stay sparse: those with gaps, and nominal ones unless they have "
                "two values and declare the earlier in the alphabet first. Name some in --drop"
            )
        first = "'" + attribute.values[0].replace("\\", "\\\\") + "'" if attribute.values else "?"
        cells = np.full(len(self.lines), "0" if attribute.kind == "numeric" else first, object)
        cells[self.rows[span]] = self.words[span]
        return cells.tolist()

    def is_ready(self, i: int, categories: tuple[str, ...]) -> bool:
        """Whether the attribute's numbers are the feature of a column with these categories, or with none."""
        attribute = self.attributes[i]
        if i in self.unready or not categories:
            return i not in self.unready and attribute.kind == "numeric"
        return len(categories) == 2 and positions(attribute.values, categories).tolist() == [0, 1]

    def means(self, rows: np.ndarray) -> np.ndarray:
        return np.asarray((self.matrix[rows] / len(rows)).sum(axis=0))[0]

    def joined(self, table: Table, places: list[tuple[Column, int]], ready: set[int]) -> object:
        """The table's features and the ready attributes, in the order of `places`."""
        others, width = itertools.count(len(self.attributes)), table.features.shape[1]
        order = [
            i if i in ready else next(others) for column, i in places for _ in range(column.width)
        ]
        parts = [
            self.matrix[table.rows],
            scipy.sparse.csc_matrix(table.features, (len(table.rows), width)),
        ]
        return scipy.sparse.hstack(parts, "csc")[:, order].tocsr()


def _frame(cells: _Dense, wanted: list[int]) -> tuple[pd.DataFrame, Layout]:
    attributes = [cells.attributes[i] for i in wanted]
    columns = [arff.column(cells.attributes[i], cells.cells(i), cells.lines) for i in wanted]
    return arff.frame(attributes, columns, cells.lines)


def _trained(
    cells: _Dense, names: Names, target: str | int | None, rules: Rules, notices: list[str]
) -> Table:
    aim, dropped, forced = names.chosen(target, rules)
    aim = len(names.names) - 1 if aim is None else aim
    if aim in dropped:
        raise ValueError(
            f"--drop names {names.names[aim]!r}, ARFF's last attribute and so its target: give --target"
        )
    categories = [tuple(spellings(attribute.values).values()) for attribute in cells.attributes]
    used = [i for i in range(len(categories)) if i not in dropped]
    ready = {i for i in used if i != aim and i not in forced and cells.is_ready(i, categories[i])}
    others = [i for i in used if i not in ready]
    frame, layout = _frame(cells, others)
    chosen = Chosen(others.index(aim), set(), {k for k, i in enumerate(others) if i in forced})
    table, reasons = frames.encode_chosen(frame, chosen, rules, layout, notices)
    columns, means = (
        [Column(name, "left out") for name in names.names],
        cells.means(table.rows).tolist(),
    )
    for i, column in zip(others, table.schema.columns, strict=True):
        columns[i] = column
    for i in ready:
        columns[i] = Column(
            names.names[i], "category" if categories[i] else "number", categories[i], mean=means[i]
        )
    schema = dataclasses.replace(
        table.schema, width=table.schema.width + len(ready), columns=tuple(columns)
    )
    if not schema.width:
        notices.append(blocks.no_features(columns, reasons))
    places = [(column, i) for i, column in enumerate(columns) if column.is_feature]
    return table._replace(features=cells.joined(table, places, ready), schema=schema)


def _like(
    cells: _Dense,
    names: Names,
    target: str | int | None,
    rules: Rules,
    like: Schema,
    notices: list[str],
) -> Table:
    places, aim = match(names, like, target, rules, Layout(), notices)
    ready = {
        i for column, i in places if column.unit != "%" and cells.is_ready(i, column.categories)
    }
    others = [(column, i) for column, i in places if i not in ready]
    frame, layout = _frame(cells, [i for _, i in (*others, *([aim] if aim else []))])
    moved = [(column, k) for k, (column, _) in enumerate(others)]
    table = new_rows.encode_matched(
        frame, like, moved, aim and (aim[0], len(others)), rules, layout, notices
    )
    return table._replace(features=cells.joined(table, places, ready))
