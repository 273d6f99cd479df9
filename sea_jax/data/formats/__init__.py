"""Bytes in, cells out: one module for each file format, and the text tools that they share.

The entry point is `registry.read`. It tries the formats of two lists in order, and returns the
cells of the first that recognises the file. Nothing here imports `encoding`, or makes a feature.

    Formats     delimited (CSV), workbooks, parquet, numpy_arrays, arff, libsvm, vowpal, and
                unsupported, which refuses others by name. Two have their parser in a module of its
                own: arff_syntax and vowpal_syntax.
    For all     source (what a reader is given), content (decompressing and decoding)
    Text tools  lines (first lines, and skipping), splitting (lines to cells), table_finder and
                headers (where the table is among rows of cells), tokens (words in bulk)

docs/contributing.md has the steps for adding a format, with an example.
"""
