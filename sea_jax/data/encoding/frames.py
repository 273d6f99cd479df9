"""The entry points for encoding a table.

`read_table` calls `encode_table` with a file's cells. `encode` and `encode_like` do the same for a
user's data frame, for `envs.Dataset` and for a model's predictions.
"""

from typing import TYPE_CHECKING

from sea_jax.data.encoding import encoder, inference, matching
from sea_jax.data.notices import tell
from sea_jax.data.options import Rules
from sea_jax.data.raw import FrameTable, RawTable
from sea_jax.data.schema import Schema, Table

if TYPE_CHECKING:
    import pandas as pd

_DEFAULT_RULES = Rules()


def encode_table(
    raw: RawTable, target: str | int | None, like: Schema | None, rules: Rules, notices: list[str]
) -> Table:
    """Turn a table's cells into numbers.

    Args:
        raw: The cells.
        target: The column to predict, by name or by position, or None.
        like: Training's schema if these are new rows. If it is None, a schema is inferred.
        rules: The user's options.
        notices: Gains a sentence for each thing that is changed or left out.
    """
    if like is None:
        bound = inference.infer_schema(raw, target, rules, notices)
    else:
        bound = matching.match_schema(raw, like, target, rules, notices)
    table = encoder.apply_schema(raw, bound, rules, notices)
    if like is None and not table.schema.width:
        notices.append(_no_features_notice(table.schema))
    return table


def encode(
    frame: "pd.DataFrame", target: str | int | None = None, rules: Rules = _DEFAULT_RULES
) -> Table:
    """Encode a frame of training rows, and warn with a `DataNotice` of what that changed."""
    notices: list[str] = []
    table = encode_table(FrameTable(frame), target, like=None, rules=rules, notices=notices)
    tell(*notices)
    return table


def encode_like(frame: "pd.DataFrame", schema: Schema, missing: str | None = None) -> Table:
    """Encode a frame of new rows as `schema` says. `missing` overrides its rule for gaps."""
    if missing is None:
        missing = schema.missing
    rules = Rules(missing=missing)
    notices: list[str] = []
    table = encode_table(FrameTable(frame), target=None, like=schema, rules=rules, notices=notices)
    tell(*notices)
    return table


def _no_features_notice(schema: Schema) -> str:
    """Say why training has no features. That is no error, since a file may hold targets alone."""
    if any(column.role == "left out" for column in schema.columns):
        return "No feature is left, since --drop names them all."
    return (
        "No feature is left, since the target is the only column. "
        "If there are more, check --delimiter."
    )
