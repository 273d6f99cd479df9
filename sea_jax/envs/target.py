"""`Target`: a smooth, Lipschitz loss whose variance and variation can be set separately.

The loss is a pseudo-Huber distance to a fixed point, plus a linear term. The random part of that
term, `noise`, sets the variance. The part that alternates, `drift`, sets the variation.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.pytree import static
from sea_jax._core.random_streams import signs
from sea_jax._core.types import Scalar
from sea_jax.envs.base import Environment, Measure, check_rank, even_unit
from sea_jax.geometry.domains import Domain, WholeSpace
from sea_jax.losses.families import PseudoHuber


class Target(Environment):
    """`f_t(x) = scale (sqrt(1 + |x - u|^2) - 1 + <xi_t + b_t, x>)`, for x of shape (dim,).

    Args:
        dim: The dimension.
        distance: The norm of u. All its entries are equal.
        noise: The norm of xi_t. Its entries are equal in size, with random signs.
        drift: b_t is this times the first unit vector in even rounds, and 0 in odd ones. It must be
            below 2, or the expected losses have no minimiser.
        scale: Multiplies the loss.
        domain: Where the comparator lies.
        rank: u and xi_t fill only this many coordinates; by default all. Unlike `dim`, it can be
            swept.

    >>> sea.envs.Target(dim=8, noise=0.5).lipschitz
    1.5
    """

    dim: int = static(default=8)
    distance: Scalar = 3.0
    noise: Scalar = 0.5
    drift: Scalar = 0.0
    scale: Scalar = 1.0
    domain: Domain = WholeSpace()
    rank: Scalar | None = None

    def __post_init__(self) -> None:
        self._set(dim=checks.count("dim", self.dim))
        super().__post_init__()
        for name in ("distance", "noise", "drift"):
            checks.non_negative(name, getattr(self, name))
        check_rank(self.rank, self.dim)
        checks.positive("scale", self.scale)
        if not checks.is_traced(self.drift) and self.drift >= 2:
            raise ValueError(f"drift must be below 2, so that a minimiser exists, got {self.drift}")

    def sample(self, state: object, key: Array, t: Array) -> PseudoHuber:
        expected = self.expected(state, t)
        noise_sizes = self.scale * self.noise * even_unit(self.dim, self.rank, like=self.scale)
        noise = noise_sizes * signs(key, self.dim, expected.tilt.dtype)
        return PseudoHuber(
            weight=expected.weight, target=expected.target, tilt=expected.tilt + noise
        )

    def expected(self, state: object, t: Array) -> PseudoHuber:
        is_even_round = t % 2 == 0
        is_first_entry = jnp.arange(self.dim) == 0
        tilt = jnp.where(is_even_round & is_first_entry, self.scale * self.drift, 0)
        target = self.distance * even_unit(self.dim, self.rank, like=self.scale)
        return PseudoHuber(weight=self.scale, target=target, tilt=tilt)

    def average(self, rounds: int, expected: bool) -> PseudoHuber | None:
        if not expected:
            return None  # the mean of the noise depends on the seed
        first_unit_vector = np.eye(1, self.dim)[0]
        even_rounds = rounds // 2
        tilt: Any = first_unit_vector * self.scale * self.drift * even_rounds / rounds
        target = self.distance * even_unit(self.dim, self.rank, like=0.0, xp=np)
        return PseudoHuber(weight=self.scale, target=target, tilt=tilt)

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        scale = float(self.scale)
        noise = float(self.noise)
        drift = float(self.drift)
        even_rounds = rounds // 2
        # The first term's gradient nears length 1 only far away, where a smaller domain may not go.
        kind = "exact" if isinstance(self.domain, WholeSpace) else "bound"
        return {
            "variance": Measure(rounds * (scale * noise) ** 2),
            "variation": Measure(scale**2 * (1 + (rounds - 1) * drift**2), kind),
            "deviation": Measure(rounds * scale * noise),
            "gradient_sum": Measure(scale * (rounds + even_rounds * drift), kind),
        }

    @property
    def lipschitz(self) -> Scalar:
        return self.scale * (1 + self.noise + self.drift)

    @property
    def smoothness(self) -> Scalar:
        return self.scale
