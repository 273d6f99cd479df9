"""Encoding rows of a label and (feature, value) pairs, as LIBSVM and Vowpal Wabbit write them.

`read_table` calls `encode`. As with a table, training rows first give a schema, and then the same
code applies a schema to training rows and to new rows. The features stay sparse throughout.
"""

import numpy as np
import scipy

from sea_jax.data.encoding import gaps
from sea_jax.data.notices import counted, listed
from sea_jax.data.raw import RawEntries, kept_weights
from sea_jax.data.schema import Schema, Table


def encode(raw: RawEntries, like: Schema | None, missing: str, notices: list[str]) -> Table:
    """Turn the entries into a `Table` whose features are a CSR matrix.

    Args:
        raw: The rows. Training rows must have at least one entry among them.
        like: Training's schema if these are new rows. If it is None, a schema is inferred.
        missing: The rule for gaps.
        notices: Gains a sentence for each thing that is ignored, dropped or filled.
    """
    schema = like or _infer_schema(raw, missing)
    features = _apply_schema(raw, schema, notices)

    keep = _rows_with_usable_labels(raw, missing, needs_labels=like is None)
    _settle_gaps(features, keep, raw, schema, missing, notices)
    gaps.report_dropped(keep, notices)
    if not keep.all():
        features = features[keep]
    targets = gaps.unless_blank(raw.labels[keep])
    rows = np.flatnonzero(keep)
    return Table(features, targets, schema, rows, weights=kept_weights(raw, keep))


def _infer_schema(raw: RawEntries, missing: str) -> Schema:
    if raw.vocabulary is not None:
        return Schema(len(raw.vocabulary), "vw", missing=missing, vocabulary=raw.vocabulary)
    base = _guess_base(raw.indices)
    width = int(raw.indices.max()) + 1 - base
    return Schema(width, "libsvm", missing=missing, base=base)


def _guess_base(indices: np.ndarray) -> int:
    """Return the index of the first feature, which is 1 unless 0 occurs."""
    return 1 if indices.min(initial=1) > 0 else 0


def _base_under(schema: Schema, raw: RawEntries, notices: list[str]) -> int:
    """Return the index in `raw` that stands for the schema's first feature."""
    if raw.vocabulary is not None:
        return 0
    if schema.kind == "libsvm":
        return schema.base

    has_categories = any(column.role == "category" for column in schema.columns)
    if schema.kind == "vw" or schema.labels or has_categories:
        raise ValueError(
            "it is LIBSVM, which has neither the names nor the words that the training file had"
        )
    base = _guess_base(raw.indices)
    notices.append(f"Training was not on LIBSVM, so index {base} was taken for its first feature.")
    return base


def _apply_schema(raw: RawEntries, schema: Schema, notices: list[str]) -> "scipy.sparse.csr_matrix":
    """Return the schema's features, of shape (rows, schema.width), and ignore any others."""
    base = _base_under(schema, raw, notices)
    values = raw.values
    columns = raw.indices - base
    row_starts = raw.row_starts

    is_known = (columns >= 0) & (columns < schema.width)
    if not is_known.all():
        notices.append(_unknown_features_notice(raw, schema, is_known))
        values = values[is_known]
        columns = columns[is_known]
        known_before = np.r_[0, is_known.cumsum()]
        row_starts = known_before[row_starts]

    shape = (len(raw.labels), schema.width)
    features = scipy.sparse.csr_matrix((values, columns, row_starts), shape)
    features.sum_duplicates()  # as Vowpal Wabbit does with a name that comes twice in a row
    return features


def _unknown_features_notice(raw: RawEntries, schema: Schema, is_known: np.ndarray) -> str:
    if raw.vocabulary is not None:
        names = raw.vocabulary[schema.width :]
        features = counted(len(names), "feature")
        return f"Ignored {features} that training did not have: {listed(names)}."
    indices = raw.indices[~is_known]
    values = counted(len(indices), "value")
    return f"Ignored {values} at indices that training did not have: {listed(np.unique(indices))}."


def _rows_with_usable_labels(raw: RawEntries, missing: str, needs_labels: bool) -> np.ndarray:
    """Return a mask of rows. If no row has a label, the file has no target and all are kept."""
    is_infinite = np.isinf(raw.labels)
    if is_infinite.any():
        line = raw.line_numbers[is_infinite.argmax()]
        raise ValueError(f"row {line}: the label is infinite. Correct it")

    is_unlabelled = np.isnan(raw.labels)
    if not needs_labels or is_unlabelled.all():
        return np.ones(len(raw.labels), bool)
    if missing == "error" and is_unlabelled.any():
        line = raw.line_numbers[is_unlabelled.argmax()]
        raise ValueError(f"row {line}: the label is missing or NaN. Choose --missing drop")
    return ~is_unlabelled


def _settle_gaps(
    features: "scipy.sparse.csr_matrix",
    keep: np.ndarray,
    raw: RawEntries,
    schema: Schema,
    missing: str,
    notices: list[str],
) -> None:
    """Refuse infinite values, and apply the rule for gaps by changing `features` or `keep`."""
    bad_entries = np.flatnonzero(~np.isfinite(features.data))
    if not len(bad_entries):
        return
    bad_rows = np.searchsorted(features.indptr, bad_entries, "right") - 1
    is_infinite = np.isinf(features.data[bad_entries])

    first = is_infinite.argmax()  # the first infinite value, or else the first gap
    name = schema.name(features.indices[bad_entries[first]])
    place = f"row {raw.line_numbers[bad_rows[first]]}, feature {name!r}"
    if is_infinite.any():
        raise ValueError(f"{place}: the value is infinite. Correct it")

    if missing == "drop":
        keep[bad_rows] = False
    elif missing == "zero":
        features.data[bad_entries] = 0
        notices.append(f"Filled {len(bad_entries):,} missing values with 0.")
    else:
        message = f"{place}: the value is NaN. Choose --missing drop or zero"
        if missing == "mean":
            message += ", since no means are kept for this format"
        raise ValueError(message)
