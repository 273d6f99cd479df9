"""Prediction with expert advice."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sea_jax._core import checks
from sea_jax._core.pytree import static
from sea_jax._core.random_streams import round_words, signs
from sea_jax._core.types import Scalar
from sea_jax.envs.base import Environment, Measure
from sea_jax.geometry.domains import Domain, Simplex
from sea_jax.losses import Linear


class ExpertAdvice(Environment):
    """`dim` experts, each of which loses 0 or 1 in a round. The point, of shape (dim,), is a weight for each.

    The best expert loses with the chance `1/2 - gap`, and the others with 1/2, all independently. At first the best
    is expert 0. After every `period` rounds the next one takes its place, until that has happened `switches` times.

    >>> env = sea.envs.ExpertAdvice(dim=4, switches=2, period=100)
    >>> env.path_length([100, 101, 1000]).round(3).tolist()
    [0.0, 1.414, 2.828]
    """

    dim: int = static(default=8)
    gap: Scalar = 0.2
    switches: Scalar = 0
    period: Scalar = 250

    def __post_init__(self) -> None:
        self._set(dim=checks.count("dim", self.dim, least=2))
        checks.positive("gap", self.gap)
        if not checks.is_traced(self):
            checks.count(
                "switches", self.switches, least=0, most=2**24
            )  # float32 holds these exactly
            checks.count("period", self.period, most=2**24)
            if self.gap > 0.5:
                raise ValueError(
                    f"gap must be at most 1/2, the other experts' chance of a loss, got {self.gap}"
                )

    @property
    def domain(self) -> Domain:
        return Simplex()

    def _is_best(self, t: Array) -> Array:
        switches, period = (jnp.asarray(n).astype(jnp.int32) for n in (self.switches, self.period))
        return (
            jnp.arange(self.dim, dtype=jnp.int32)
            == jnp.minimum((t - 1) // period, switches) % self.dim
        )

    def expected(self, state: object, t: Array) -> Linear:
        return Linear(0.5 - jnp.where(self._is_best(t), self.gap, 0))

    def sample(self, state: object, key: Array, t: Array) -> Linear:
        dtype = jnp.result_type(self.gap)
        draw = (round_words(jax.random.key_data(key), jnp.int32(-1))[0] >> 8).astype(
            jnp.int32
        ).astype(dtype) / 2**24
        return Linear(
            jnp.where(
                self._is_best(t), draw < 0.5 - self.gap, signs(key, self.dim, dtype) > 0
            ).astype(dtype)
        )

    def _switched(self, rounds: ArrayLike) -> np.ndarray:
        return np.minimum((np.asarray(rounds) - 1) // int(self.period), int(self.switches))

    def path_length(self, rounds: ArrayLike) -> np.ndarray:
        """That of the dynamic comparator, which follows the best expert, after so many rounds."""
        return math.sqrt(2) * self._switched(rounds)

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        gap, others = float(self.gap), (self.dim - 1) / 4
        rare, usual = 0.5 - gap, 0.5 + gap  # the best expert's chances of 1 and of 0
        deviation = rare * math.sqrt(others + usual**2) + usual * math.sqrt(others + rare**2)
        return {
            "variance": Measure(rounds * (others + rare * usual)),
            "variation": Measure(others + rare**2 + 2 * gap**2 * self._switched(rounds)),
            "deviation": Measure(rounds * deviation),
            "gradient_sum": Measure(rounds * math.sqrt(others + rare**2)),
        }

    @property
    def lipschitz(self) -> Scalar:
        return math.sqrt(self.dim)

    @property
    def smoothness(self) -> Scalar:
        return 0.0

    @property
    def loss_range(self) -> float:
        """The spread of one loss over the domain, which is less than `G D`."""
        return 1.0
