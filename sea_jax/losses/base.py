"""What a loss is, and how a family of losses offers its own comparator.

Any function from a point to a scalar is a `Loss`. If an environment's losses are `Averageable`,
`comparators/best.py` asks their mean for its minimiser before it resorts to a search.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jax import Array

from sea_jax._core.pytree import Pytree
from sea_jax.geometry.domains import Domain
from sea_jax.geometry.space import SearchSpace

Loss: TypeAlias = Callable[[Array], Array]
"""A function from a point of shape (d,) to a scalar, in `jax.numpy`."""

Oracle: TypeAlias = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""A first-order oracle: from points (seeds, d) to values (seeds,) and gradients (seeds, d)."""


class SmoothProblem(NamedTuple):
    """A well-conditioned problem in NumPy, which projected gradient solves with no compilation."""

    oracle: Oracle
    start: np.ndarray  # (seeds, d)
    scale: np.ndarray  # (seeds,); the loss is this times the oracle's value, plus a constant


class Averageable(Pytree):
    """Subclass this for a family of losses in which averaging the fields averages the losses.

    When an environment's `sample` returns one, a running sum of its fields stands for the whole
    stream, so the comparator needs no replays. Each field must enter the value linearly, or be the
    same in every round.

    >>> class Bowl(sea.losses.Averageable):
    ...     center: jax.Array
    ...     def __call__(self, x): return x @ x / 2 - self.center @ x
    ...     def minimiser(self, space): return space.project(self.center)
    >>> class Alternating(sea.envs.Environment):
    ...     dim = 1
    ...     def sample(self, state, key, t): return Bowl(jnp.array([1.0]) * (t % 2))
    >>> sea.simulate(sea.FreeGrad(), Alternating(), rounds=10).comparator.tolist()
    [[0.5]]
    """

    def __call__(self, x: Array) -> Array:
        """Return the value at a point of shape (d,), in `jax.numpy`."""
        raise NotImplementedError(f"{type(self).__name__} must define __call__(x)")

    def minimiser(self, space: SearchSpace) -> np.ndarray | None:
        """Return each seed's best point in `space`, or None to leave it to a numerical search.

        It is called on the mean loss, whose fields are float64 NumPy arrays with a leading axis of
        seeds. The result has shape (seeds, d). Where a seed has no minimiser, put an infinity in
        its row: it is then asked again, within a radius.
        """
        return None

    def round_minimiser(self, domain: Domain, previous: Array) -> Array | None:
        """Return this one loss's minimiser for `comparator="dynamic"`, or None for a search.

        It runs inside the compiled loop, in `jax.numpy`. `previous` is the last round's comparator,
        of shape (d,). Return it in a tie, and return NaN where no formula holds.
        """
        return None

    def smooth_problem(self) -> SmoothProblem | None:
        """Offer a quicker search than the general one, for a mean loss whose `minimiser` is None.

        Returns:
            None, or three things: a function from points (seeds, d) to values and gradients in
            NumPy, the points to start from, and each seed's factor from those values to the loss.
        """
        return None
