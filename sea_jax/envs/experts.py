"""`ExpertAdvice`: prediction with expert advice, as linear losses on the simplex."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike
from numpy.typing import ArrayLike

from sea_jax._core import checks
from sea_jax._core.pytree import static
from sea_jax._core.random_streams import round_words, signs
from sea_jax._core.types import Scalar
from sea_jax.envs.base import LARGEST_EXACT_COUNT, Environment, Measure, as_count
from sea_jax.geometry.domains import Domain, Simplex
from sea_jax.losses import Linear

_WORD_BITS = 32
_UNIFORM_BITS = 24  # float32 holds this many exactly, so both dtypes draw the same number


class ExpertAdvice(Environment):
    """`dim` experts, each of which loses 0 or 1 in a round.

    The point, of shape (dim,), is a weight for each expert. The best expert loses with the chance
    `1/2 - gap`, and the others with the chance 1/2, all independently.

    At first the best is expert 0. After every `period` rounds the next one takes its place, until
    that has happened `switches` times.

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
        if checks.is_traced(self):
            return
        checks.count("switches", self.switches, least=0, most=LARGEST_EXACT_COUNT)
        checks.count("period", self.period, most=LARGEST_EXACT_COUNT)
        if self.gap > 0.5:
            raise ValueError(
                f"gap must be at most 1/2, the other experts' chance of a loss, got {self.gap}"
            )

    @property
    def domain(self) -> Domain:
        return Simplex()

    def _is_best(self, t: Array) -> Array:
        """Return a mask of shape (dim,) that is True for round t's best expert."""
        switches = as_count(self.switches)
        period = as_count(self.period)
        experts = jnp.arange(self.dim, dtype=jnp.int32)
        switches_so_far = jnp.minimum((t - 1) // period, switches)
        return experts == switches_so_far % self.dim

    def expected(self, state: object, t: Array) -> Linear:
        advantages = jnp.where(self._is_best(t), self.gap, 0)
        return Linear(0.5 - advantages)

    def sample(self, state: object, key: Array, t: Array) -> Linear:
        dtype = jnp.result_type(self.gap)
        uniform = _independent_uniform(key, dtype)
        is_best = self._is_best(t)
        best_loses = uniform < 0.5 - self.gap
        others_lose = signs(key, self.dim, dtype) > 0
        loses = jnp.where(is_best, best_loses, others_lose)
        return Linear(loses.astype(dtype))

    def _switches_by(self, rounds: ArrayLike) -> np.ndarray:
        """Return how often the best expert has changed by each of these rounds."""
        whole_periods = (np.asarray(rounds) - 1) // int(self.period)
        return np.minimum(whole_periods, int(self.switches))

    def path_length(self, rounds: ArrayLike) -> np.ndarray:
        """Return the path length of the dynamic comparator after so many rounds.

        That comparator follows the best expert, from one corner of the simplex to the next.
        """
        return math.sqrt(2) * self._switches_by(rounds)

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        gap = float(self.gap)
        chance_of_one = 0.5 - gap  # these two are the best expert's
        chance_of_zero = 0.5 + gap
        # Each other expert's loss has the mean 1/2, and is always 1/2 away from it. So each adds
        # 1/4 to the squared norm of the mean gradient, and to that of the noise.
        from_others = (self.dim - 1) / 4

        variance = from_others + chance_of_one * chance_of_zero
        noise_if_one = math.sqrt(from_others + chance_of_zero**2)
        noise_if_zero = math.sqrt(from_others + chance_of_one**2)
        deviation = chance_of_one * noise_if_one + chance_of_zero * noise_if_zero
        squared_mean = from_others + chance_of_one**2
        # A switch changes two entries of the mean gradient, each by `gap`.
        variation = squared_mean + 2 * gap**2 * self._switches_by(rounds)
        return {
            "variance": Measure(rounds * variance),
            "variation": Measure(variation),
            "deviation": Measure(rounds * deviation),
            "gradient_sum": Measure(rounds * math.sqrt(squared_mean)),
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


def _independent_uniform(key: Array, dtype: DTypeLike) -> Array:
    """Draw a uniform number in [0, 1) that is independent of `signs(key, ...)`.

    `signs` may use the key's own bits, so this hashes the key once more.
    """
    word = round_words(jax.random.key_data(key), jnp.int32(-1))[0]
    top_bits = (word >> (_WORD_BITS - _UNIFORM_BITS)).astype(jnp.int32)
    return top_bits.astype(dtype) / 2**_UNIFORM_BITS
