"""`Seasonal`: linear losses whose mean repeats, so that a good hint looks a whole season back."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.pytree import static
from sea_jax.envs.linear import NoisyLinear
from sea_jax.envs.orders import cycled

_MOST_NUMBERS = 2**24  # in a season's means


class Seasonal(NoisyLinear):
    """Noisy linear losses on points of shape (dim,), whose mean repeats every `period` rounds.

    The mean has norm `bias`. Its directions within a season are fixed, and unrelated to each other,
    so the last gradient is a worse hint than none. `means` gives them.

    >>> env = sea.envs.Seasonal(dim=3, bias=0.5, period=7)
    >>> env.means().shape, env.measures(np.array([14]), None)["gradient_sum"].values.tolist()
    ((7, 3), [7.0])
    """

    period: int = static(default=7)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(period=checks.count("period", self.period, most=_MOST_NUMBERS // self.dim))

    def means(self) -> np.ndarray:
        """Return the mean gradients of rounds 1 to `period`, of shape (period, dim)."""
        return float(self.bias) * self._directions()

    def _directions(self) -> np.ndarray:
        # NumPy promises that this older generator's numbers never change.
        normals = np.random.RandomState(0).standard_normal((self.period, self.dim))
        return normals / np.linalg.norm(normals, axis=1, keepdims=True)

    def _mean(self, state: object, t: Array) -> Array:
        directions = jnp.asarray(self._directions(), self._unit().dtype)
        return self.bias * directions[(t - 1) % self.period]

    def _sums(self, rounds: np.ndarray, tracked: object) -> tuple[np.ndarray, np.ndarray]:
        bias = float(self.bias)
        means = self.means()
        changes = means - np.roll(means, 1, axis=0)
        variation = cycled(np.sum(changes**2, axis=1), rounds, first=bias**2)
        return variation, rounds * bias
