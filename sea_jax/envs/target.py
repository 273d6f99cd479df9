"""A smooth, Lipschitz loss with dials for noise and drift."""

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
        drift: b_t is this times the first unit vector in even rounds, and 0 in odd ones. It must be below 2,
            or the expected losses have no minimiser.
        scale: Multiplies the loss.
        domain: Where the comparator lies.
        rank: u and xi_t fill only this many coordinates; by default all. Unlike `dim`, it can be swept.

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
        mean = self.expected(state, t)
        noise = (
            self.scale
            * self.noise
            * even_unit(self.dim, self.rank, self.scale)
            * signs(key, self.dim, mean.tilt.dtype)
        )
        return PseudoHuber(mean.weight, mean.target, mean.tilt + noise)

    def expected(self, state: object, t: Array) -> PseudoHuber:
        push = jnp.where((t % 2 == 0) & (jnp.arange(self.dim) == 0), self.scale * self.drift, 0)
        return PseudoHuber(
            self.scale, self.distance * even_unit(self.dim, self.rank, self.scale), push
        )

    def average(self, rounds: int, expected: bool) -> PseudoHuber | None:
        if not expected:
            return None
        tilt: Any = np.eye(1, self.dim)[0] * self.scale * self.drift * (rounds // 2) / rounds
        return PseudoHuber(
            self.scale, self.distance * even_unit(self.dim, self.rank, 0.0, np), tilt
        )

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        scale, noise, drift = float(self.scale), float(self.noise), float(self.drift)
        # The first term's gradient nears length 1 only far away, which a smaller domain may not reach.
        kind = "exact" if isinstance(self.domain, WholeSpace) else "bound"
        return {
            "variance": Measure(rounds * (scale * noise) ** 2),
            "variation": Measure(scale**2 * (1 + (rounds - 1) * drift**2), kind),
            "deviation": Measure(rounds * scale * noise),
            "gradient_sum": Measure(scale * (rounds + rounds // 2 * drift), kind),
        }

    @property
    def lipschitz(self) -> Scalar:
        return self.scale * (1 + self.noise + self.drift)

    @property
    def smoothness(self) -> Scalar:
        return self.scale
