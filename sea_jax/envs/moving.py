"""Smooth losses whose minimiser travels a path of known length."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from sea_jax._core import checks
from sea_jax._core.control import CHEAP, when
from sea_jax._core.numerics import dot, norm, ratio
from sea_jax._core.pytree import static
from sea_jax._core.random_streams import normals, signs
from sea_jax._core.types import Scalar
from sea_jax.envs.base import Environment, Measure, even_unit
from sea_jax.geometry.domains import Ball, Domain, Projection, farthest
from sea_jax.losses.examples import Example
from sea_jax.losses.families import Quadratic
from sea_jax.losses.supervised import LOSSES


class _Travelling(Environment[Array]):
    """F_t is `curvature |x - u_t|^2 / 2` plus a constant. The state is u_t over its norm."""

    dim: int = static(default=8)
    distance: Scalar = 1.0
    noise: Scalar = 0.5
    step: Scalar = 1.0
    period: Scalar = 250
    domain: Domain = Ball(2.0)

    def __post_init__(self) -> None:
        self._set(dim=checks.count("dim", self.dim))
        super().__post_init__()
        checks.positive("distance", self.distance)
        checks.non_negative("noise", self.noise)
        checks.non_negative("step", self.step)
        if checks.is_traced(self):
            return
        checks.count("period", self.period, most=2**24)  # float32 holds these exactly
        if self.step > 2 * self.distance or (
            self.dim == 1 and self.step not in (0, 2 * self.distance)
        ):
            wanted = "0 or" if self.dim == 1 else "at most"
            raise ValueError(
                f"step must be {wanted} twice the distance, {2 * self.distance:g}, since the target keeps its norm "
                f"in {self.dim} dimension{'s' * (self.dim > 1)}; got {self.step}"
            )

    def init(self, key: Array, x0: Array) -> Array:
        return even_unit(self.dim, None, self.distance)

    def advance(self, state: Array, key: Array, t: Array) -> Array:
        def moved() -> Array:
            across = normals(jax.random.key_data(key), self.dim, state.dtype)
            for _ in range(2):  # once leaves too much rounding if the draw is nearly parallel
                across -= dot(across, state) * state
            half = self.step / (2 * self.distance)  # the sine of half the angle
            sine = 2 * half * jnp.sqrt(jnp.maximum(1 - half**2, 0))
            turned = (1 - 2 * half**2) * state + sine * ratio(across, norm(across))
            return turned / norm(turned)

        return when(
            (t % jnp.asarray(self.period).astype(jnp.int32) == 0) & (self.step > 0),
            moved,
            state,
            CHEAP,
        )

    def _moves(self, rounds: ArrayLike) -> np.ndarray:
        return (np.asarray(rounds) - 1) // int(self.period)

    def path_length(self, rounds: ArrayLike) -> np.ndarray:
        """That of u_t, after so many rounds. The dynamic comparator has it too, if the domain holds every u_t."""
        return float(self.step) * self._moves(rounds)

    @property
    def _reach(self) -> float:
        """A bound on `|x - u_t|`."""
        return farthest(self.domain, self.dim) + float(self.distance)

    @property
    def _reach_kind(self) -> str:
        return (
            "exact" if isinstance(self.domain, Ball) and not np.any(self.domain.center) else "bound"
        )

    @property
    def lipschitz(self) -> Scalar:
        return self._reach + self.noise

    def _mean_measures(self, rounds: np.ndarray) -> dict[str, Measure]:
        curvature, first = (
            float(self.smoothness),
            farthest(self.domain, self.dim, float(self.distance) / math.sqrt(self.dim)),
        )
        variation = curvature**2 * (first**2 + float(self.step) ** 2 * self._moves(rounds))
        return {
            "variation": Measure(
                variation, "bound" if isinstance(self.domain, Projection) else "exact"
            ),
            "gradient_sum": Measure(rounds * curvature * self._reach, self._reach_kind),
        }


class MovingTarget(_Travelling):
    """`f_t(x) = |x - u_t - xi_t|^2 / 2`, for x of shape (dim,), with a target u_t that jumps or wanders.

    u_t keeps its norm. After every `period` rounds it moves by exactly `step`, in a random direction. So a long
    period makes it jump, and `period=1` with a small step makes it wander. `path_length(rounds)` is known.

    Args:
        dim: The dimension.
        distance: The norm of u_t. At first its entries are equal.
        noise: The norm of xi_t. Its entries are equal in size, with random signs.
        step: The length of each move, at most twice the distance.
        period: The rounds between moves.
        domain: Where the comparator lies.

    >>> env = sea.envs.MovingTarget(step=0.5, period=10)
    >>> result = sea.simulate(sea.OGD(env.domain, env.lipschitz), env, rounds=101, comparator="dynamic")
    >>> float(env.path_length(101)), round(float(result.path_length[0, -1]), 4)
    (5.0, 5.0)
    """

    def _about(self, center: Array, spread: Scalar) -> Quadratic:
        return Quadratic(jnp.ones((), center.dtype), -center, (dot(center, center) + spread) / 2)

    def sample(self, state: Array, key: Array, t: Array) -> Quadratic:
        noise = self.noise / math.sqrt(self.dim) * signs(key, self.dim, state.dtype)
        return self._about(self.distance * state + noise, 0)

    def expected(self, state: Array, t: Array) -> Quadratic:
        return self._about(self.distance * state, self.noise**2)

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        noise = float(self.noise)
        return {
            "variance": Measure(rounds * noise**2),
            "deviation": Measure(rounds * noise),
        } | self._mean_measures(rounds)

    @property
    def smoothness(self) -> Scalar:
        return 1.0


class PiecewiseRegression(_Travelling):
    """Least squares on a stream whose true model u_t changes after every `period` rounds.

    `f_t(x) = (<a_t, x> - y_t)^2 / 2`, for x of shape (dim,). The features a_t have norm 1 and random signs, and
    `y_t = <a_t, u_t> +- noise`. u_t moves as in `MovingTarget`, whose arguments and `path_length` it has.

    >>> sea.envs.PiecewiseRegression(step=2.0, period=100).path_length([100, 101, 1000]).tolist()
    [0.0, 2.0, 18.0]
    """

    def sample(self, state: Array, key: Array, t: Array) -> Example:
        flips = signs(key, self.dim + 1, state.dtype)
        features = flips[1:] / math.sqrt(self.dim)
        label = self.distance * dot(features, state) + self.noise * flips[0]
        return Example(features, None, label, t, LOSSES["squared"])

    def expected(self, state: Array, t: Array) -> Quadratic:
        curvature = jnp.asarray(1 / self.dim, state.dtype)
        return Quadratic(
            curvature,
            -curvature * self.distance * state,
            (curvature * self.distance**2 + self.noise**2) / 2,
        )

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        from_features = self._reach**2 * (self.dim - 1) / self.dim**2 if self.dim > 1 else 0.0
        variance = float(self.noise) ** 2 + from_features
        return {
            "variance": Measure(rounds * variance, self._reach_kind),
            "deviation": Measure(rounds * math.sqrt(variance), "bound"),
        } | self._mean_measures(rounds)

    @property
    def smoothness(self) -> Scalar:
        return 1 / self.dim
