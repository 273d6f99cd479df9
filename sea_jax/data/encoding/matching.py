"""Finding the columns of training's schema in a table of new rows.

The entry point is `match_schema`, whose result goes to `encoder.py`. Columns are matched by name if
both tables have a header, and otherwise by position.

Here an "index" counts training's columns, and a "position" counts those of the new table.
"""

from collections.abc import Sequence

import numpy as np

from sea_jax._core import checks
from sea_jax.data.encoding.cells import Cells
from sea_jax.data.encoding.encoder import BoundTable, stays_sparse
from sea_jax.data.names import Names, arrangements, columns_of, fold
from sea_jax.data.notices import counted, listed
from sea_jax.data.options import Rules
from sea_jax.data.raw import RawTable
from sea_jax.data.schema import UNUSED_ROLES, Column, Schema


def match_schema(
    raw: RawTable, schema: Schema, target: str | int | None, rules: Rules, notices: list[str]
) -> BoundTable:
    """Bind a table of new rows to training's schema.

    Args:
        raw: The new table. It must have every feature column, but may lack the target.
        schema: Training's schema.
        target: The new table's target, if it is not to be found as training's was.
        rules: The user's options.
        notices: Gains a sentence if columns are ignored, or are taken by position.
    """
    if not raw.row_count:
        raise ValueError("it holds no rows")
    features, bound_target = _locate_columns(raw, schema, target, rules, notices)

    as_words = {}  # for each position that must be loaded
    for position, column in features.items():
        # A column that had per cent signs is loaded, so that the encoder checks its unit.
        if column.unit == "%" or not stays_sparse(raw, position, column.categories):
            as_words[position] = column.role == "category"
    if bound_target is not None:
        target_position, _ = bound_target
        as_words[target_position] = bool(schema.labels)

    cells = {}
    for position, series in zip(as_words, raw.load(list(as_words)), strict=True):
        cells[position] = Cells(series, rules.decimal, as_words[position])
    return BoundTable(
        schema=schema,
        features=features,
        target=bound_target,
        cells=cells,
        eligible=np.ones(raw.row_count, bool),  # A new row needs no target.
        remarks={},
    )


def _locate_columns(
    raw: RawTable, schema: Schema, target: str | int | None, rules: Rules, notices: list[str]
) -> tuple[dict[int, Column], tuple[int, Column] | None]:
    """Return `features` and `target`, as a `BoundTable` holds them."""
    names = Names(raw.names)
    chosen = names.chosen(target, rules)
    first = 1 if raw.layout.row_names else 0
    taken = chosen.dropped | {chosen.target}
    free = [position for position in range(first, len(raw.names)) if position not in taken]

    columns = columns_of(schema, available=len(free))
    target_column = _target_column(columns)
    if chosen.target is not None:
        columns = [column for column in columns if column.role != "target"]

    if schema.header and raw.layout.header:
        position_of = _by_name(names, free, columns, notices)
    else:
        position_of = _by_position(free, columns, schema.header, raw.layout.header, notices)

    target_position = chosen.target
    for index, position in position_of.items():
        role = columns[index].role
        if role == "number" and position in chosen.categorical:
            raise ValueError(
                f"--categorical names {raw.names[position]!r}, which held numbers in training"
            )
        if role == "target":
            target_position = position

    features = {
        position_of[index]: column for index, column in enumerate(columns) if column.is_feature
    }
    if target_position is None:
        return features, None
    return features, (target_position, target_column)


def _target_column(columns: Sequence[Column]) -> Column:
    """Return training's target column, or a blank one if it had none."""
    for column in columns:
        if column.role == "target":
            return column
    return Column("", "target")


def _by_name(
    names: Names, free: list[int], columns: Sequence[Column], notices: list[str]
) -> dict[int, int]:
    """Match exact names first, and then folded ones.

    Args:
        names: The new table's names.
        free: The positions that may be matched.
        columns: Training's columns.
        notices: Gains a sentence if the new table has columns that training did not.

    Returns:
        The position for each index that was matched, which those of all features are.
    """
    trained = Names([column.name for column in columns])
    position_of: dict[int, int] = {}
    unmatched = set(free)
    for old_names, new_names in ((trained.exact, names.exact), (trained.folded, names.folded)):
        for name, namesakes in old_names.items():
            indices = [index for index in namesakes if index not in position_of]
            found = [position for position in new_names.get(name, []) if position in unmatched]
            indices = _narrow_namesakes(indices, columns, len(found))
            if indices and len(found) > len(indices):
                raise ValueError(
                    f"the columns at positions {found} are all called {name!r}: name one in --drop"
                )
            for index, position in zip(indices, found, strict=False):
                position_of[index] = position
                unmatched.remove(position)

    leftovers = [names.names[position] for position in sorted(unmatched)]
    extra = [name for name in leftovers if fold(name) not in trained.folded]
    lacking = [
        column.name
        for index, column in enumerate(columns)
        if column.is_feature and index not in position_of
    ]
    if lacking:
        noun = "columns" if len(lacking) > 1 else "column"
        hint = checks.suggestion(lacking[0], extra)
        raise ValueError(f"it lacks the {noun} {listed(lacking)}, which training had.{hint}")
    if extra:
        notices.append(
            f"Ignored {counted(len(extra), 'column')} that training did not have: {listed(extra)}."
        )
    return position_of


def _narrow_namesakes(indices: list[int], columns: Sequence[Column], found: int) -> list[int]:
    """Choose which of training's columns with one name the `found` new ones of that name are.

    Only those that training used need be there, and of those only the features.
    """
    if found != len(indices):
        indices = [index for index in indices if columns[index].role not in UNUSED_ROLES]
    if found < len(indices):
        indices = [index for index in indices if columns[index].is_feature]
    return indices


def _by_position(
    free: list[int], columns: Sequence[Column], had_names: bool, has_names: bool, notices: list[str]
) -> dict[int, int]:
    """Match the `free` positions in order, and return the position for each index.

    `had_names` and `has_names` say whether training and the new table have a header.
    """
    by_width = arrangements(columns)
    if len(free) not in by_width:
        widths = " or ".join(f"{width:,}" for width in sorted(by_width))
        subject = "it has" if had_names else "training had"
        raise ValueError(
            f"it has {counted(len(free), 'column')}, but needs {widths} to be matched by position, "
            f"since {subject} no column names. Check --delimiter, or name any others in --drop"
        )

    indices = by_width[len(free)]
    if had_names or has_names or any(column.role == "left out" for column in columns):
        subject = "It has" if had_names else "Training had"
        taken = listed(columns[index].name for index in indices)
        notices.append(
            f"{subject} no header, so the columns were taken by position, as training's {taken}."
        )
    return dict(zip(indices, free, strict=True))
