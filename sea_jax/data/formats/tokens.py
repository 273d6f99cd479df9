"""Millions of words in a text, handled with no Python object for each.

A set of words is two integer arrays of shape (words,): `starts` and `lengths`, in bytes.
`vowpal_syntax.py` uses a `Text` to compare such words and to read them as numbers.
"""

import contextlib
import math

import numpy as np
import pandas as pd

_LONGEST = 64  # bytes. Longer words are rare, and are taken one by one.
_PIECE = 8  # bytes of a word that are compared at once, as one uint64
_FIRST_BYTES = np.array([2 ** (8 * count) - 1 for count in range(_PIECE + 1)], np.uint64)  # masks

_MOST_DIGITS = 15  # Any integer of so many digits is exact in float64.
_TOO_LONG = _MOST_DIGITS + 2  # bytes: more than those digits and a point
_POWERS_OF_TEN = 10.0 ** np.arange(23)  # all exact


class Text:
    """Bytes in which words are found.

    Attributes:
        data: The bytes, and then zeros so that a word can be read past its end.
        bytes: The same, as an array.
    """

    def __init__(self, data: bytes) -> None:
        self.data = data + bytes(_LONGEST)
        self.bytes = np.frombuffer(self.data, np.uint8)

    def word(self, start: int, length: int) -> str:
        return self.data[start : start + length].decode(errors="surrogatepass")

    def words(self, starts: np.ndarray, lengths: np.ndarray) -> list[str]:
        return list(map(self.word, starts.tolist(), lengths.tolist()))

    def codes(self, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return an integer for each word, such that two are equal just where the words are."""
        codes, _ = pd.factorize(self._first_piece(starts, lengths))
        # Words that have more bytes get new codes, from their code so far and their next piece.
        longer = np.flatnonzero(lengths > _PIECE)
        for offset in range(_PIECE, _LONGEST + 1, _PIECE):
            if not len(longer):
                break
            if offset < _LONGEST:
                pieces = self._first_piece(starts[longer] + offset, lengths[longer] - offset)
            else:
                pieces = np.array(self.words(starts[longer], lengths[longer]), object)
            piece_codes, _ = pd.factorize(pieces)
            joint_codes, _ = pd.factorize(codes[longer] * len(longer) + piece_codes)
            codes[longer] = joint_codes + codes.max() + 1
            longer = longer[lengths[longer] > offset + _PIECE]
        return codes

    def _first_piece(self, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Return up to eight bytes of each word, as a uint64."""
        piece_count = len(self.data) - _PIECE + 1
        piece_at = np.ndarray(piece_count, "<u8", self.data, strides=(1,))  # They overlap.
        return piece_at[starts] & _FIRST_BYTES[np.minimum(lengths, _PIECE)]

    def numbers(self, starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each word as `float` reads it, and whether it is a number at all."""
        values, is_number = self._short_decimals(starts, lengths)
        if not is_number.all():
            rest = np.flatnonzero(~is_number)
            values[rest], is_number[rest] = self._any_floats(starts[rest], lengths[rest])
        return values, is_number

    def _short_decimals(
        self, starts: np.ndarray, lengths: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Read the words of up to 15 digits with no exponent, and say which those are.

        Each is an exact integer over an exact power of ten, so it is rounded correctly. All words
        advance a byte at a time. Masks act by uint8 arithmetic, in place, for speed.
        """
        first_byte = self.bytes[starts]
        is_negative = first_byte == ord("-")
        sign_length = (is_negative | (first_byte == ord("+"))).view(np.uint8)
        starts = starts + sign_length
        lengths = np.minimum(lengths - sign_length, _TOO_LONG).astype(np.uint8)

        values = np.zeros(len(starts))
        digit_count = np.zeros(len(starts), np.uint8)
        point_count = np.zeros(len(starts), np.uint8)
        decimal_count = np.zeros(len(starts), np.uint8)  # of digits after the point
        longest = lengths[lengths < _TOO_LONG].max(initial=0)
        for offset in range(longest):
            byte = self.bytes[offset:].take(starts)
            is_inside = lengths > offset
            digit = byte - np.uint8(ord("0"))  # Any other byte wraps round to 10 or more.
            one_if_digit = ((digit < 10) & is_inside).view(np.uint8)
            ten_if_digit_else_one = one_if_digit * np.uint8(9) + np.uint8(1)
            values *= ten_if_digit_else_one
            values += digit * one_if_digit
            digit_count += one_if_digit
            decimal_count += one_if_digit & point_count
            point_count += (byte == ord(".")) & is_inside

        values /= _POWERS_OF_TEN.take(decimal_count)
        signs = 1 - 2 * is_negative.view(np.int8)
        values *= signs
        is_decimal = (digit_count + point_count == lengths) & (point_count < 2)
        return values, is_decimal & (digit_count > 0) & (digit_count <= _MOST_DIGITS)

    def _any_floats(self, starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Do as `numbers`, for any words: all at once if all are numbers, or else one by one."""
        width = lengths.max()
        if 0 < width <= _LONGEST:
            padded = self._padded(starts, lengths, width)
            has_underscore = (padded == ord("_")).any()  # which NumPy would allow
            if not has_underscore:
                strings = padded.view(f"S{width}")[:, 0]
                with contextlib.suppress(ValueError):
                    return _as_floats(strings), np.ones(len(strings), bool)

        codes, first = distinct(self.codes(starts, lengths))
        values = [as_float(word) for word in self.words(starts[first], lengths[first])]
        is_number = np.array([value is not None for value in values])
        return np.array(values, float)[codes], is_number[codes]

    def _padded(self, starts: np.ndarray, lengths: np.ndarray, width: int) -> np.ndarray:
        """Return the words' bytes, of shape (words, width), with zeros after each word."""
        padded = np.lib.stride_tricks.sliding_window_view(self.bytes, width)[starts]
        mask_by_length = np.tri(width + 1, width, -1, np.uint8)
        padded *= mask_by_length.take(lengths, axis=0)
        return padded


def _as_floats(strings: np.ndarray) -> np.ndarray:
    """Convert byte strings. Both ways round correctly, and Arrow's is several times as fast."""
    with contextlib.suppress(ImportError, ValueError):
        import pyarrow

        return pyarrow.array(strings).cast("string").cast("float64").to_numpy()
    with np.errstate(over="ignore"):
        return strings.astype(float)


def as_float(word: str) -> float | None:
    """Return the word's value, or None. Python alone allows underscores and non-ASCII digits."""
    if not word.isascii() or "_" in word:
        return None
    try:
        return float(word)
    except ValueError:
        return None


def as_weight(word: str) -> float:
    """Return a row's weight. The message of a `ValueError` is worded to follow "row 7"."""
    weight = as_float(word)
    if weight is None or not math.isfinite(weight) or weight < 0:
        raise ValueError(
            f"has the weight {word[:40]!r}, but a weight is a finite number that is not negative. "
            "Correct it"
        )
    return weight


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the keys from 0 in order of appearance.

    Returns:
        Each key's number, and for each number the position at which it first appears.
    """
    codes, distinct_keys = pd.factorize(keys)
    highest_so_far = np.maximum.accumulate(codes)
    return codes, np.searchsorted(highest_so_far, np.arange(len(distinct_keys)))
