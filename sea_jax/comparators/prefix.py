"""Regret against the best point for the rounds so far. A run measures it against the last; this corrects that."""

from collections.abc import Callable

import numpy as np

from sea_jax.comparators.best import Objective, best_of
from sea_jax.comparators.search import Best, Prefixes
from sea_jax.geometry.space import SearchSpace

Stream = Callable[[int], Objective]
"""The mean loss of the first so many rounds. It is quickest when asked for them in order."""


def best(
    drawn: Stream, expected: Stream | None, rounds: np.ndarray, space: SearchSpace, dtype: np.dtype
) -> Best:
    """The last of them, with all in `prefixes`. Its `limited` and `gap` cover them all."""
    marks = rounds.tolist()
    each = [best_of(drawn(t), t, space) for t in marks]
    played = each[-1].points.astype(dtype).astype(float)

    def leads(stream: Stream) -> np.ndarray:
        last = [stream(t).values(played) for t in marks[:-1]]
        own = [stream(t).values(found.points) for t, found in zip(marks[:-1], each, strict=False)]
        differences = [np.broadcast_to(a - b, len(played)) for a, b in zip(last, own, strict=True)]
        return rounds * np.column_stack([*differences, np.zeros(len(played))])

    with np.errstate(all="ignore"):
        prefixes = Prefixes(
            np.stack([f.points for f in each], axis=1),
            leads(drawn),
            leads(expected) if expected else None,
        )
    limited, gaps = np.any([f.limited for f in each], axis=0), np.max([f.gap for f in each], axis=0)
    return Best(each[-1].points, limited, gaps, prefixes)
