"""The example of the paper's appendix A, on which its two measures of variance differ."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.pytree import static
from sea_jax.envs.base import Environment, Measure
from sea_jax.geometry.domains import Box, Domain
from sea_jax.losses.families import PiecewiseLinear


class Separation(Environment):
    """On each unit cell of `[0, cells]`, the slope is +1 or -1 with probability `1 / cells`, and otherwise 0.

    Points have shape (1,). `result.variance` takes the supremum over x outside the expectation, and
    `result.curves["sup_variance"]` takes it inside. The expected loss is 0; the drawn ones are not convex.

    >>> measures = sea.envs.Separation(cells=100).measures(np.array([100]), None)
    >>> [round(float(measures[name].values[0]), 1) for name in ("variance", "sup_variance")]
    [1.0, 63.4]
    """

    cells: int = static(default=32)

    is_convex = False

    def __post_init__(self) -> None:
        self._set(cells=checks.count("cells", self.cells))

    @property
    def dim(self) -> int:
        return 1

    @property
    def domain(self) -> Domain:
        return Box(0.0, float(self.cells))

    def init(self, key: Array, x0: Array) -> Array:
        return jnp.zeros(self.cells, x0.dtype)  # the expected slopes

    def sample(self, state: Array, key: Array, t: Array) -> PiecewiseLinear:
        draws = jax.random.randint(key, (self.cells,), 0, 2 * self.cells, jnp.int32)
        return PiecewiseLinear(jnp.where(draws < 2, 2 * draws - 1, 0).astype(state.dtype))

    def expected(self, state: Array, t: Array) -> PiecewiseLinear:
        return PiecewiseLinear(state)

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        return {
            "variance": Measure(rounds / self.cells),
            "sup_variance": Measure(rounds * (1 - (1 - 1 / self.cells) ** self.cells)),
            "variation": Measure(0.0 * rounds),
            "deviation": Measure(rounds / self.cells),
            "gradient_sum": Measure(0.0 * rounds),
        }

    @property
    def lipschitz(self) -> float:
        return 1.0

    @property
    def smoothness(self) -> float:
        return 0.0
