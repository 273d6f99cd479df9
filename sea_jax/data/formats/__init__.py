"""Bytes in, cells out: one module for each file format, and the text tools that they share.

The entry point is `registry.read`. It tries the formats of two lists in order, and returns the
cells of the first that recognises the file. Nothing here imports `encoding`, or makes a feature.

    Formats     delimited (CSV), workbooks, parquet, numpy_arrays, arff, libsvm, vowpal, and
                unsupported, which refuses others by name. Two have their parser in a module of its
                own: arff_syntax and vowpal_syntax.
    For all     source (what a reader is given), content (decompressing and decoding)
    Text tools  lines (first lines, and skipping), splitting (lines to cells), table_finder and
                headers (where the table is among rows of cells), tokens (words in bulk)

To add a format:

1. Write a module here with two functions. Each takes a `source.Source`, which holds the file's
   `data` (bytes) or its `text`, and the user's `request`. `parquet.py` is a short example.
   - `recognise(source) -> bool` decides from the content alone. It sees files of other formats too,
     so it must be quick and strict. Import an optional library inside `read`, not at the top.
   - `read(source)` returns a `FrameTable(frame)` from `data/raw.py`. Columns may hold numbers or
     text, and errors name a row by the frame's index. Rows of a label and (feature, value) pairs
     are returned as `RawEntries` instead.
2. In `read`, leave no option unanswered. Follow `skip` and `skip_footer`, and name the options that
   mean nothing for the format in `source.check_options`. For a file that stores a whole frame,
   `source.stored_table` does both. Leave the target, `drop`, `categorical`, `missing` and `like` to
   `encoding`. Raise a `ValueError` worded to follow the path, such as "it holds no rows", and add a
   sentence to `source.notices` for any guess.
3. Add it to `BINARY_FORMATS` or `TEXT_FORMATS` in `registry.py`, above any entry that would also
   claim its files. If `unsupported.py` refuses it, delete that line.
4. Add a sample to `FORMATS` in `tests/data/test_formats.py`, and name the format in the docstring
   of `read_data`.
"""
