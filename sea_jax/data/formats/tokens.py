"""Millions of words in a text, handled as arrays of their starts and lengths, with no Python object for each."""

import contextlib

import numpy as np
import pandas as pd

_LONGEST = 64  # bytes. Longer words are rare, and are taken one by one.
_MASKS = np.array([2 ** (8 * n) - 1 for n in range(9)], np.uint64)
_POWERS = 10.0 ** np.arange(23)  # all exact


class Text:
    def __init__(self, data: bytes) -> None:
        self.data = data + bytes(_LONGEST)  # so that a word can be read past its end
        self.bytes = np.frombuffer(self.data, np.uint8)

    def word(self, start: int, length: int) -> str:
        return self.data[start : start + length].decode(errors="surrogatepass")

    def words(self, starts: np.ndarray, lengths: np.ndarray) -> list[str]:
        return list(map(self.word, starts.tolist(), lengths.tolist()))

    def codes(self, starts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        """Integers that are equal where the words are."""
        eights = np.ndarray(len(self.data) - 7, "<u8", self.data, strides=(1,))
        codes, _ = pd.factorize(eights[starts] & _MASKS[np.minimum(lengths, 8)])
        longer = np.flatnonzero(lengths > 8)
        for offset in range(8, _LONGEST + 1, 8):
            if not len(longer):
                break
            if offset == _LONGEST:
                more, _ = pd.factorize(
                    np.array(self.words(starts[longer], lengths[longer]), object)
                )
            else:
                left = np.minimum(lengths[longer] - offset, 8)
                more, _ = pd.factorize(eights[starts[longer] + offset] & _MASKS[left])
            codes[longer] = pd.factorize(codes[longer] * len(longer) + more)[0] + codes.max() + 1
            longer = longer[lengths[longer] > offset + 8]
        return codes

    def numbers(self, starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each word as `float` reads it, and whether it is a number at all."""
        values, done = self._decimals(starts, lengths)
        if not done.all():
            rest = np.flatnonzero(~done)
            values[rest], done[rest] = self._floats(starts[rest], lengths[rest])
        return values, done

    def _decimals(self, starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Up to 15 digits with no exponent: an exact integer over an exact power of ten, so rounded correctly."""
        first = self.bytes[starts]
        signed = (first == ord("-")) | (first == ord("+"))
        at, lengths = starts + signed, np.minimum(lengths - signed, 17).astype(np.uint8)
        whole, (digits, points, decimals) = np.zeros(len(at)), np.zeros((3, len(at)), np.uint8)
        for k in range(lengths[lengths < 17].max(initial=0)):
            byte, inside = self.bytes[k:].take(at), lengths > k
            digit = byte - np.uint8(ord("0"))
            is_digit = ((digit < 10) & inside).view(np.uint8)
            whole *= is_digit * np.uint8(9) + np.uint8(1)
            whole += digit * is_digit
            digits += is_digit
            decimals += is_digit & points
            points += (byte == ord(".")) & inside
        whole /= _POWERS.take(decimals)
        whole *= 1 - 2 * (first == ord("-")).view(np.int8)
        return whole, (digits + points == lengths) & (points < 2) & (digits > 0) & (digits < 16)

    def _floats(self, starts: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if 0 < (width := lengths.max()) <= _LONGEST:
            table = np.lib.stride_tricks.sliding_window_view(self.bytes, width)[starts]
            table *= np.tri(width + 1, width, -1, np.uint8).take(
                lengths, axis=0
            )  # zeros after each word
            try:
                if not (table == ord("_")).any():
                    return _converted(table.view(f"S{width}")[:, 0]), np.ones(len(table), bool)
            except ValueError:
                pass
        codes, first = distinct(self.codes(starts, lengths))
        read = [as_float(word) for word in self.words(starts[first], lengths[first])]
        return np.array(read, float)[codes], np.array([value is not None for value in read])[codes]


def _converted(words: np.ndarray) -> np.ndarray:
    """Both ways round correctly, and Arrow's is several times as fast where it is installed."""
    with contextlib.suppress(ImportError, ValueError):
        import pyarrow

        return pyarrow.array(words).cast("string").cast("float64").to_numpy()
    with np.errstate(over="ignore"):
        return words.astype(float)


def as_float(word: str) -> float | None:
    """Without the underscores and the other scripts' digits that only Python allows."""
    try:
        return float(word) if word.isascii() and "_" not in word else None
    except ValueError:
        return None


def distinct(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The keys numbered from 0 in order of appearance, and where each first appears."""
    codes, kinds = pd.factorize(keys)
    return codes, np.searchsorted(np.maximum.accumulate(codes), np.arange(len(kinds)))
