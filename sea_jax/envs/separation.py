"""`Separation`: the example of the paper's appendix A, on which two measures of variance differ."""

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
    """Piecewise linear losses on `[0, cells]`, with a random slope on each cell of length 1.

    A cell's slope is non-zero with probability `1 / cells`, and is then +1 or -1 with equal chance.
    Points have shape (1,). The expected loss is 0, and the drawn losses are not convex.

    `result.variance` takes the supremum over x outside the expectation, and
    `result.curves["sup_variance"]` takes it inside.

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
        # The state is the expected slopes. It also brings the run's dtype to `sample`.
        return jnp.zeros(self.cells, x0.dtype)

    def sample(self, state: Array, key: Array, t: Array) -> PiecewiseLinear:
        draws = jax.random.randint(key, (self.cells,), 0, 2 * self.cells, jnp.int32)
        # A draw of 0 gives the slope -1, a draw of 1 gives +1, and any other gives 0.
        slopes = jnp.where(draws < 2, 2 * draws - 1, 0)
        return PiecewiseLinear(slopes.astype(state.dtype))

    def expected(self, state: Array, t: Array) -> PiecewiseLinear:
        return PiecewiseLinear(state)

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        chance_of_any_slope = 1 - (1 - 1 / self.cells) ** self.cells
        return {
            "variance": Measure(rounds / self.cells),
            "sup_variance": Measure(rounds * chance_of_any_slope),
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
