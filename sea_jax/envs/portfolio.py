"""`Portfolio`: online portfolio selection, from a table of prices or of returns.

A day's *price relatives* r_t are its prices divided by those of the day before. A portfolio x that
is held over that day multiplies the wealth by `<r_t, x>`.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sea_jax._core.pytree import static
from sea_jax.data import tables
from sea_jax.envs.base import Environment, Measure, own_length
from sea_jax.geometry.domains import Domain, Simplex
from sea_jax.losses.families import LogWealth


class Portfolio(Environment):
    """`f_t(x) = -ln <r_t, x>` on the simplex, where r_t is day t's prices over the day before's.

    The total loss is minus the log of the wealth, and the comparator is the best constantly
    rebalanced portfolio. Give the learner `domain=sea.Simplex()`.

    Args:
        prices: Positive numbers, of shape (days + 1, assets).
        relative: Whether the rows of `prices` are the r_t themselves, of shape (days, assets).

    >>> env = sea.envs.Portfolio([[1, 1], [1, 2], [1, 1], [1, 2], [1, 1]])
    >>> sea.simulate(sea.ONS(sea.Simplex(), env.lipschitz), env).comparator.round(3).tolist()
    [[0.5, 0.5]]
    """

    prices: np.ndarray
    relative: bool = static(default=False)

    def __post_init__(self) -> None:
        prices = tables.as_matrix("prices", self.prices)
        if len(prices) < 2 and not self.relative:
            raise ValueError("prices needs at least two rows, one for each day")
        if (prices <= 0).any():
            row, column = np.argwhere(prices <= 0)[0]
            raise ValueError(
                f"prices must be positive, got {prices[row, column]} at row {row}, column {column} "
                "(counting from 0). For a table of returns, use Portfolio.from_returns."
            )
        self._set(prices=prices)

    @classmethod
    def from_returns(cls, returns: ArrayLike, percent: bool = False) -> "Portfolio":
        """Build the environment from simple returns.

        Args:
            returns: Shape (days, assets). A rise of 1% is 0.01.
            percent: Whether the returns are percentages, so that a rise of 1% is 1.
        """
        fractions = tables.as_matrix("returns", returns) / (100 if percent else 1)
        relatives = 1 + fractions
        if relatives.min() <= 0:
            raise ValueError(
                "returns has a loss of 100% or more. If they are percentages, pass percent=True."
            )
        first_prices = np.ones(relatives.shape[1])
        with np.errstate(over="ignore", under="ignore"):
            prices = np.cumprod(np.vstack([first_prices, relatives]), axis=0)
        # Over many days, the product can leave the range of floats.
        if _are_in_range(prices, prices.dtype):
            return cls(prices)
        return cls(relatives, relative=True)

    @property
    def dim(self) -> int:
        return self.prices.shape[1]

    @property
    def domain(self) -> Domain:
        return Simplex()

    def _relatives(self) -> np.ndarray:
        """Return every r_t, of shape (days, assets)."""
        if self.relative:
            return self.prices
        return self.prices[1:] / self.prices[:-1]

    def for_dtype(self, dtype: np.dtype) -> "Portfolio":
        if _are_in_range(self.prices, dtype):
            return self
        return dataclasses.replace(self, prices=self._relatives(), relative=True)

    def expected(self, state: object, t: Array) -> LogWealth:
        if self.relative or isinstance(self.prices, np.ndarray):
            return LogWealth(jnp.asarray(self._relatives())[t - 1])
        # In a run the prices are traced, so divide only the two rows that this round needs.
        prices = jnp.asarray(self.prices)
        return LogWealth(prices[t] / prices[t - 1])

    def sample(self, state: object, key: Array, t: Array) -> LogWealth:
        return self.expected(state, t)

    def average(self, rounds: int, expected: bool) -> LogWealth:
        return LogWealth(self._relatives(), days=rounds)

    def check_rounds(self, rounds: int | None) -> int:
        days = len(self.prices) if self.relative else len(self.prices) - 1
        return own_length(rounds, days, "give more prices")

    def _gradient_range(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the smallest and the largest size of each day's gradient, each (days, assets).

        The gradient is `-r_t / <r_t, x>`. It is smallest when x is all in the day's best asset, and
        largest when x is all in the worst.
        """
        relatives = self._relatives()
        smallest = relatives / relatives.max(axis=1, keepdims=True)
        largest = relatives / relatives.min(axis=1, keepdims=True)
        return smallest, largest

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        smallest, largest = self._gradient_range()
        largest_rises = largest[1:] - smallest[:-1]
        largest_falls = largest[:-1] - smallest[1:]
        # The first day's change is from a gradient of 0.
        largest_changes = np.vstack([largest[0], np.maximum(largest_rises, largest_falls)])
        variation = np.cumsum(np.sum(largest_changes**2, axis=1))
        gradient_sum = np.cumsum(np.linalg.norm(largest, axis=1))
        return {
            "variance": Measure(0.0 * rounds),
            "variation": Measure(variation[rounds - 1], "bound"),
            "deviation": Measure(0.0 * rounds),
            "gradient_sum": Measure(gradient_sum[rounds - 1]),
        }

    @property
    def lipschitz(self) -> float:
        _, largest = self._gradient_range()
        return float(np.linalg.norm(largest, axis=1).max())

    @property
    def smoothness(self) -> float:
        return self.lipschitz**2  # the Hessian is the gradient's outer product with itself


def _are_in_range(prices: np.ndarray, dtype: np.dtype) -> bool:
    """Return whether the prices, and their reciprocals, keep their precision in `dtype`."""
    tiny = float(np.finfo(dtype).tiny)
    lowest = float(prices.min())
    highest = float(prices.max())
    return tiny < lowest and highest < 1 / tiny
