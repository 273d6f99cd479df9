"""Cells in, numbers out: one encoder, for training rows and new rows alike.

This room takes the types of `data/raw.py`, and imports nothing from `formats`. A table goes through
two steps, which `frames.encode_table` calls:

1. Its columns are bound to a schema. For training rows, `inference.py` infers the schema from the
   cells. For new rows, `matching.py` finds the columns of training's schema among theirs.
2. `encoder.py` applies the schema, without knowing which of the two the rows are.

Both steps share one `Cells` object for each column (`cells.py`), which keeps what it has parsed, so
no column is parsed twice. `gaps.py` has the rule for missing values.

The rows of LIBSVM and Vowpal Wabbit have no columns. `sparse_encoder.py` takes the same two steps
for them.
"""
