"""Online portfolio selection."""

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


def _fit(prices: np.ndarray, dtype: np.dtype) -> bool:
    """Whether they, and their reciprocals, keep their precision in it."""
    tiny = float(np.finfo(dtype).tiny)
    return tiny < float(prices.min()) and float(prices.max()) < 1 / tiny


class Portfolio(Environment):
    """`f_t(x) = -ln <r_t, x>` on the simplex, where r_t is day t's prices over the day before's.

    `prices` has shape (days + 1, assets). The loss is minus the log of the wealth, and the comparator is the best
    constantly rebalanced portfolio. Give the learner `domain=sea.Simplex()`. With `relative`, the rows of `prices`
    are the r_t themselves.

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
                f"prices must be positive, got {prices[row, column]} at row {row}, column {column} (counting "
                "from 0). For a table of returns, use Portfolio.from_returns."
            )
        self._set(prices=prices)

    @classmethod
    def from_returns(cls, returns: ArrayLike, percent: bool = False) -> "Portfolio":
        """From simple returns of shape (days, assets). A 1% rise is 0.01, or 1 with `percent`."""
        relatives = 1 + tables.as_matrix("returns", returns) / (100 if percent else 1)
        if relatives.min() <= 0:
            raise ValueError(
                "returns has a loss of 100% or more. If they are percentages, pass percent=True."
            )
        with np.errstate(over="ignore", under="ignore"):
            prices = np.cumprod(np.vstack([np.ones(relatives.shape[1]), relatives]), axis=0)
        return cls(prices) if _fit(prices, prices.dtype) else cls(relatives, relative=True)

    @property
    def dim(self) -> int:
        return self.prices.shape[1]

    @property
    def domain(self) -> Domain:
        return Simplex()

    def _relatives(self) -> np.ndarray:
        return self.prices if self.relative else self.prices[1:] / self.prices[:-1]

    def for_dtype(self, dtype: np.dtype) -> "Portfolio":
        return (
            self
            if _fit(self.prices, dtype)
            else dataclasses.replace(self, prices=self._relatives(), relative=True)
        )

    def expected(self, state: object, t: Array) -> LogWealth:
        if self.relative or isinstance(self.prices, np.ndarray):
            return LogWealth(jnp.asarray(self._relatives())[t - 1])
        prices = jnp.asarray(self.prices)
        return LogWealth(prices[t] / prices[t - 1])

    def sample(self, state: object, key: Array, t: Array) -> LogWealth:
        return self.expected(state, t)

    def average(self, rounds: int, expected: bool) -> LogWealth:
        return LogWealth(self._relatives(), rounds)

    def check_rounds(self, rounds: int | None) -> int:
        return own_length(rounds, len(self.prices) - (not self.relative), "give more prices")

    def _extremes(self) -> tuple[np.ndarray, np.ndarray]:
        """Each day's smallest and largest gradient, less the sign: all in its best asset, or in its worst."""
        relatives = self._relatives()
        return relatives / relatives.max(axis=1, keepdims=True), relatives / relatives.min(
            axis=1, keepdims=True
        )

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        low, high = self._extremes()
        steps = np.vstack([high[0], np.maximum(high[1:] - low[:-1], high[:-1] - low[1:])])
        return {
            "variance": Measure(0.0 * rounds),
            "variation": Measure(np.cumsum(np.sum(steps**2, axis=1))[rounds - 1], "bound"),
            "deviation": Measure(0.0 * rounds),
            "gradient_sum": Measure(np.cumsum(np.linalg.norm(high, axis=1))[rounds - 1]),
        }

    @property
    def lipschitz(self) -> float:
        return float(np.linalg.norm(self._extremes()[1], axis=1).max())

    @property
    def smoothness(self) -> float:
        return self.lipschitz**2
