"""Files and data frames in, checked numbers out.

A file goes through two inner rooms, which import nothing from each other:

    files.py     `read_data` and `read_table`, which call the two rooms in order
    formats/     bytes in, cells out: recognises the file's format, and reads it
    raw.py       the cells, as `formats` hands them to `encoding`
    encoding/    cells in, numbers out: infers a schema or matches one, and applies it
    schema.py    the result: a `Table`, and the `Schema` that says how it was encoded

Both rooms use `options.py` (what the user asked for), `notices.py` (what the user is told),
`names.py` (finding columns), and `numerals.py` with `units.py` (numbers as people write them).

The other modules serve environments and results: `tables.py` checks the user's features,
`labels.py` checks the targets, `sparse.py` holds sparse rows for JAX, and `coding.py` records what
a model's weights mean. A simulation imports those four, so neither they nor `encoding` may import
pandas, which is slow to load, outside a function.
"""
