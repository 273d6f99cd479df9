"""Telling what a training column is, if some of its cells are numbers and some are words.

`inference.py` asks before it parses a column. If neither function here holds, the column counts as
numbers, and its words are refused as mistakes.
"""

import collections

import numpy as np

from sea_jax.data import numerals
from sea_jax.data.encoding.cells import Cells

# A text column with more different values is left out, unless it is declared to be categorical.
MOST_CATEGORIES = 32

# Fewer different words than these may be slips: where words outnumber numbers, and where not.
_LEAST_TEXTS = 3
_LEAST_CODES = 5
_LEAST_SHARE_OF_CODES = 0.1  # of the rows that have a value


def is_text_or_codes(cells: Cells) -> bool:
    """Whether a column has numbers, but words that are too many and too varied to be mistakes."""
    numbers, words = cells.numbers_and_words()
    if not numbers or not words:
        return False
    row_counts = np.bincount(cells.codes)
    rows_by_word: collections.Counter[str] = collections.Counter()
    for code in words:
        rows_by_word[cells.words()[code]] += int(row_counts[code])
    different_words = len(rows_by_word)
    word_rows = rows_by_word.total()
    number_rows = int(row_counts[numbers].sum())

    # A few words that repeat, such as "unknown", are markers in a column of numbers.
    are_markers = different_words <= MOST_CATEGORIES and 2 * different_words <= word_rows
    if are_markers:
        return False
    if different_words > number_rows:
        return different_words >= _LEAST_TEXTS

    # The commonest word may still be a marker, so it does not count towards the share.
    code_rows = word_rows - max(rows_by_word.values())
    share = code_rows / (word_rows + number_rows)
    return different_words >= _LEAST_CODES and share >= _LEAST_SHARE_OF_CODES


def only_resembles_amounts(cells: Cells) -> bool:
    """Whether a column is mostly words, and its only numbers are such as "CAD 1" beside "PC 2"."""
    numbers, words = cells.numbers_and_words()
    if not numbers or len(words) < len(numbers):
        return False
    for code in numbers:
        _, unit = numerals.split_unit(cells.texts[code])
        if not unit.isalpha():
            return False
    row_counts = np.bincount(cells.codes)
    return bool(row_counts[words].sum() >= row_counts[numbers].sum())
