"""Where the search starts, and how it changes a sequence without any derivative.

Gradients here are in units of the Lipschitz bound. `search.py` scales them, and enforces limits.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

Generator = np.random.Generator


def _unit(vectors: np.ndarray) -> np.ndarray:
    """Scale each vector along the last axis to length 1, unless it is 0."""
    largest = np.abs(vectors).max(axis=-1, keepdims=True)
    vectors = vectors / np.where(largest > 0, largest, 1)  # so that no square overflows
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1)


def _any_scale(rng: Generator, largest: int) -> int:
    """Draw a whole number from 1 to `largest`, with each order of magnitude equally likely."""
    return min(largest, int(math.exp(rng.uniform(0, math.log(largest + 1)))))


def _direction(rng: Generator, dim: int) -> np.ndarray:
    """Draw a unit vector. Axes and diagonals are where boxes and simplices have their corners."""
    kind = rng.integers(4)
    if kind == 0:
        return rng.choice([-1.0, 1.0]) * (np.arange(dim) == rng.integers(dim))
    if kind == 1:
        return _unit(rng.choice([-1.0, 1.0], dim))
    return _unit(rng.normal(size=dim))


# The first sequences. Each kind is hard for some learners.


def _wandering(rng: Generator, rounds: int, dim: int) -> np.ndarray:
    """Noise that remembers anything from one round to the whole run."""
    memory = 1 - 1 / _any_scale(rng, rounds)
    noise = rng.normal(size=(rounds, dim))
    return _unit(scipy.signal.lfilter([1], [1, -memory], noise, axis=0))


def _square_wave(rng: Generator, rounds: int, dim: int) -> np.ndarray:
    half_period = _any_scale(rng, rounds)
    half_periods = (np.arange(rounds) + rng.integers(half_period)) // half_period
    return np.outer((-1.0) ** half_periods, _direction(rng, dim))


def _one_reversal(rng: Generator, rounds: int, dim: int) -> np.ndarray:
    """Equal gradients, perhaps small ones, and then the opposite: a lure for a bold learner."""
    before = rng.choice([rounds - _any_scale(rng, rounds), int(rng.integers(rounds + 1))])
    size_before = rng.choice([1, 10 ** rng.uniform(-3, 0)])
    sizes = np.where(np.arange(rounds) < before, size_before, -1)
    return np.outer(sizes, _direction(rng, dim))


def _zigzag_with_drift(rng: Generator, rounds: int, dim: int) -> np.ndarray:
    drift = rng.uniform(0, 3) / math.sqrt(rounds) * _direction(rng, dim)
    return _unit(np.outer((-1.0) ** np.arange(rounds), _direction(rng, dim)) + drift)


def _circling(rng: Generator, rounds: int, dim: int) -> np.ndarray:
    angles = np.pi * np.arange(rounds) / _any_scale(rng, rounds)
    along_first = np.outer(np.cos(angles), _direction(rng, dim))
    return _unit(along_first + np.outer(np.sin(angles), _direction(rng, dim)))


_STARTS = (_wandering, _square_wave, _one_reversal, _zigzag_with_drift, _circling)


def first_population(rng: Generator, members: int, rounds: int, dim: int) -> np.ndarray:
    return np.stack([_STARTS[i % len(_STARTS)](rng, rounds, dim) for i in range(members)])


# The moves. Each takes a stretch of a sequence, with the learner's `leads` there (see `Scored`),
# and returns a new stretch.

Move = Callable[[Generator, np.ndarray, np.ndarray], np.ndarray]


def _aim(rng: Generator, stretch: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Turn towards the gradients that would cost the learner most, if it played as before."""
    return stretch + 10 ** rng.uniform(-1.5, 1) * _unit(leads)


def _jitter(rng: Generator, stretch: np.ndarray, leads: np.ndarray) -> np.ndarray:
    return _unit(stretch + 10 ** rng.uniform(-2, 0) * _wandering(rng, *stretch.shape))


def _tilt(rng: Generator, stretch: np.ndarray, leads: np.ndarray) -> np.ndarray:
    return stretch + 10 ** rng.uniform(-2, 0) * _direction(rng, stretch.shape[1])


def _reverse(rng: Generator, stretch: np.ndarray, leads: np.ndarray) -> np.ndarray:
    return -stretch


def _rescale(rng: Generator, stretch: np.ndarray, leads: np.ndarray) -> np.ndarray:
    if rng.integers(3) == 0:
        return _unit(stretch)
    return stretch * 10 ** rng.normal(scale=0.5)


def _repeat(rng: Generator, stretch: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Fill the stretch with copies of how it begins."""
    return np.resize(stretch[: _any_scale(rng, len(stretch))], stretch.shape)


def _rotate_in_time(rng: Generator, stretch: np.ndarray, leads: np.ndarray) -> np.ndarray:
    shift = rng.choice([-1, 1]) * _any_scale(rng, len(stretch))
    return np.roll(stretch, shift, axis=0)


def _start_afresh(rng: Generator, stretch: np.ndarray, leads: np.ndarray) -> np.ndarray:
    return _STARTS[rng.integers(len(_STARTS))](rng, *stretch.shape)


_MOVES: tuple[Move, ...] = (
    _aim,
    _aim,  # twice as often as the others
    _jitter,
    _tilt,
    _reverse,
    _rescale,
    _repeat,
    _rotate_in_time,
    _start_afresh,
)


def changed(rng: Generator, sequence: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """Return a copy of the sequence, after a random move on a random stretch of it."""
    rounds = len(sequence)
    length = _any_scale(rng, 2 * rounds)
    first = rng.integers(1 - length, rounds)  # so that the ends are covered as often as the middle
    stretch = slice(max(first, 0), first + length)

    move = _MOVES[rng.integers(len(_MOVES))]
    child = sequence.copy()
    child[stretch] = move(rng, sequence[stretch], leads[stretch])
    return child
