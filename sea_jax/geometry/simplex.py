"""The Euclidean projection onto the simplex.

The projection of x is `max(x - threshold, 0)`, with the threshold at which that sums to 1. The work
is in finding the *support*, the entries that are above the threshold. There are three ways:

- Comparing all pairs of entries takes d^2 steps. It has no loop, and is the quickest for a small d.
- Michelot's method (1986) takes a few passes over the entries. A CPU uses it for a large d.
- Sorting is slow on a CPU. But it has no loop whose test an accelerator would have to wait for.

We do not use optax's projection, whose derivative has the wrong dtype for float32 under x64, and
which loses huge inputs to cancellation.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax._core.varying import while_loop

_MOST_ENTRIES_FOR_PAIRS = 47


def onto_simplex(x: Array) -> Array:
    """Return the nearest point of the simplex to `x`. Both have shape (d,)."""
    x = x - lax.stop_gradient(jnp.max(x))  # lowering every entry alike does not move the answer
    in_support = _support(lax.stop_gradient(x))
    # The support is constant near almost every x, so the derivative comes from these lines alone.
    threshold = _threshold(x, in_support)
    return jnp.where(x <= threshold, 0, x - threshold)


def onto_simplex_in_numpy(points: np.ndarray) -> np.ndarray:
    """Project each row of `points`, with nothing to compile."""
    points = points - points.max(axis=1, keepdims=True)
    descending = np.sort(points, axis=1)[:, ::-1]
    surpluses = np.cumsum(descending, axis=1) - 1
    counts = np.arange(1, points.shape[1] + 1)
    thresholds = np.max(surpluses / counts, axis=1, keepdims=True)
    return np.maximum(points - thresholds, 0)


def _threshold(x: Array, in_support: Array) -> Array:
    """Return the number to take off the entries of the support, so that they sum to 1."""
    surplus = jnp.where(in_support, x, 0).sum() - 1
    return surplus / in_support.astype(x.dtype).sum()


def _support(x: Array) -> Array:
    """Return which entries are above the threshold. The largest entry of `x` must be 0."""
    if len(x) <= _MOST_ENTRIES_FOR_PAIRS:
        return _support_by_pairs(x)
    return lax.platform_dependent(x, cpu=_support_by_michelot, default=_support_by_sorting)


def _support_by_pairs(x: Array) -> Array:
    """An entry is in the support if the larger entries exceed it by less than 1 in all."""
    leads = x[None, :] - x[:, None]  # row i has the leads of all entries over entry i
    total_leads = jnp.where(leads < 0, 0, leads).sum(axis=1)
    return (total_leads < 1) & (x > -1)


class _Guess(NamedTuple):
    """A threshold that is not above the true one."""

    threshold: Array
    has_risen: Array  # in the step that found it


def _support_by_michelot(x: Array) -> Array:
    """Drop the entries that are below the threshold of those that are left, until none is."""

    def improve(guess: _Guess) -> _Guess:
        threshold = _threshold(x, x > guess.threshold)
        has_risen = threshold > guess.threshold
        return _Guess(jnp.where(has_risen, threshold, guess.threshold), has_risen)

    # The largest entry, 0, becomes at most 1.
    first = _Guess(threshold=jnp.asarray(-1, x.dtype), has_risen=jnp.bool_(True))
    last = while_loop(lambda guess: guess.has_risen, improve, first)
    return x > last.threshold


def _support_by_sorting(x: Array) -> Array:
    """The threshold is the highest of those of the largest entry, the largest two, and so on."""
    descending = jnp.sort(x)[::-1]
    surpluses = jnp.cumsum(descending) - 1
    counts = jnp.arange(1, len(x) + 1, dtype=x.dtype)
    return x > jnp.max(surpluses / counts)
