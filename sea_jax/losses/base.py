"""What a loss is, and how it offers its own comparator."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from jax import Array

from sea_jax._core.pytree import Pytree
from sea_jax.geometry.domains import Domain
from sea_jax.geometry.space import SearchSpace

Loss: TypeAlias = Callable[[Array], Array]

Oracle: TypeAlias = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From points (seeds, d) to values (seeds,) and gradients (seeds, d)."""


class SmoothProblem(NamedTuple):
    """A well-conditioned problem in NumPy, which projected gradient solves with nothing compiled."""

    oracle: Oracle
    start: np.ndarray  # (seeds, d)
    scale: np.ndarray  # (seeds,), the loss over the oracle's value, up to a constant


class Averageable(Pytree):
    """Subclass this for a family of losses in which averaging the fields averages the losses.

    When an environment's `sample` returns one, a running sum of its fields stands for the whole stream, so the
    comparator needs no replays. Each field must enter the value linearly, or be the same in every round.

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
        """The value at a point of shape (d,), in `jax.numpy`."""
        raise NotImplementedError(f"{type(self).__name__} must define __call__(x)")

    def minimiser(self, space: SearchSpace) -> np.ndarray | None:
        """Each seed's best point in `space`, of shape (seeds, d); or None, to leave it to a numerical search.

        It is called on the mean loss, whose fields are float64 NumPy arrays with a leading axis of seeds. Where a
        seed has no minimiser, put an infinity in its row: it is then asked again, within a radius.
        """
        return None

    def round_minimiser(self, domain: Domain, previous: Array) -> Array | None:
        """This one loss's minimiser, for `comparator="dynamic"`; or None, to leave it to a search.

        It runs inside the loop, in `jax.numpy`. Give `previous` in a tie, and NaN where no formula holds.
        """
        return None

    def smooth_problem(self) -> SmoothProblem | None:
        """For the same mean loss, where `minimiser` gives None, a quicker search than the general one.

        It gives a function from points (seeds, d) to values and gradients in NumPy, the points to
        start from, and each seed's factor from those values to the loss.
        """
        return None
