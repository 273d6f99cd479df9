"""`MovingTarget` and `PiecewiseRegression`: streams for measuring dynamic regret.

Both have smooth losses whose minimiser u_t travels a path of known length. Their base class,
`_Travelling`, moves u_t over a sphere. Each of the two then makes its own losses around u_t.
"""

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
from sea_jax.envs.base import LARGEST_EXACT_COUNT, Environment, Measure, as_count, even_unit
from sea_jax.geometry.domains import Ball, Domain, Projection, farthest
from sea_jax.losses import Loss
from sea_jax.losses.examples import Example
from sea_jax.losses.families import LeastSquares, Quadratic
from sea_jax.losses.supervised import LOSSES

# In more dimensions, adding up a matrix in each round is slower than keeping the draws.
_MOST_DIMENSIONS_FOR_GRAM = 47


class _Travelling(Environment[Array]):
    """A stream whose F_t is `smoothness |x - u_t|^2 / 2` plus a constant.

    The state is the direction of u_t: a unit vector of shape (dim,). `MovingTarget` documents the
    fields.
    """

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
        checks.count("period", self.period, most=LARGEST_EXACT_COUNT)
        self._check_step()

    def _check_step(self) -> None:
        """Raise unless the sphere on which u_t lies has two points that are `step` apart."""
        diameter = 2 * self.distance
        if self.dim == 1 and self.step not in (0, diameter):
            raise ValueError(
                f"step must be 0 or twice the distance, {diameter:g}, since the target keeps its "
                f"norm in 1 dimension; got {self.step}"
            )
        if self.step > diameter:
            raise ValueError(
                f"step must be at most twice the distance, {diameter:g}, since the target keeps "
                f"its norm in {self.dim} dimensions; got {self.step}"
            )

    def init(self, key: Array, x0: Array) -> Array:
        return even_unit(self.dim, rank=None, like=self.distance)

    def advance(self, state: Array, key: Array, t: Array) -> Array:
        period_ends = t % as_count(self.period) == 0
        should_move = period_ends & (self.step > 0)
        return when(should_move, lambda: self._rotated(state, key), state, CHEAP)

    def _rotated(self, direction: Array, key: Array) -> Array:
        """Rotate a unit vector towards a random side, by the angle that moves u_t by `step`."""
        sideways = normals(jax.random.key_data(key), self.dim, direction.dtype)
        # Orthogonalise twice. Once leaves too much rounding if the draw is nearly parallel.
        for _ in range(2):
            sideways -= dot(sideways, direction) * direction

        half_angle_sine = self.step / (2 * self.distance)
        half_angle_cosine = jnp.sqrt(jnp.maximum(1 - half_angle_sine**2, 0))
        sine = 2 * half_angle_sine * half_angle_cosine
        cosine = 1 - 2 * half_angle_sine**2
        rotated = cosine * direction + sine * ratio(sideways, norm(sideways))
        return rotated / norm(rotated)

    def _moves_by(self, rounds: ArrayLike) -> np.ndarray:
        """Return how many times u_t has moved by each of these rounds."""
        return (np.asarray(rounds) - 1) // int(self.period)

    def path_length(self, rounds: ArrayLike) -> np.ndarray:
        """Return the length of the path of u_t after so many rounds.

        The dynamic comparator has the same path length, if the domain holds every u_t.
        """
        return float(self.step) * self._moves_by(rounds)

    @property
    def _largest_distance(self) -> float:
        """A bound on `|x - u_t|`, over the domain and over all rounds."""
        return farthest(self.domain, self.dim) + float(self.distance)

    @property
    def _largest_distance_kind(self) -> str:
        """The `Measure.kind` of that bound. On a ball about the origin, every round attains it."""
        if isinstance(self.domain, Ball) and not np.any(self.domain.center):
            return "exact"
        return "bound"

    @property
    def lipschitz(self) -> Scalar:
        return self._largest_distance + self.noise

    def _mean_measures(self, rounds: np.ndarray) -> dict[str, Measure]:
        """Return the two SEA quantities that depend on F_t alone."""
        curvature = float(self.smoothness)
        first_entry = float(self.distance) / math.sqrt(self.dim)  # every entry of u_1
        first_distance = farthest(self.domain, self.dim, first_entry)
        squared_steps = float(self.step) ** 2 * self._moves_by(rounds)
        variation = curvature**2 * (first_distance**2 + squared_steps)
        variation_kind = "bound" if isinstance(self.domain, Projection) else "exact"
        gradient_sum = rounds * curvature * self._largest_distance
        return {
            "variation": Measure(variation, variation_kind),
            "gradient_sum": Measure(gradient_sum, self._largest_distance_kind),
        }


class MovingTarget(_Travelling):
    """`f_t(x) = |x - u_t - xi_t|^2 / 2`, with a target u_t that jumps or wanders.

    Points have shape (dim,). u_t keeps its norm. After every `period` rounds it moves by exactly
    `step`, in a random direction. So a long period makes it jump, and `period=1` with a small step
    makes it wander. `path_length(rounds)` gives the length of its path.

    Args:
        dim: The dimension.
        distance: The norm of u_t. At first its entries are equal.
        noise: The norm of xi_t. Its entries are equal in size, with random signs.
        step: The length of each move, at most twice the distance.
        period: The number of rounds between moves.
        domain: Where the comparator lies.

    >>> env = sea.envs.MovingTarget(step=0.5, period=10)
    >>> learner = sea.OGD(env.domain, env.lipschitz)
    >>> result = sea.simulate(learner, env, rounds=101, comparator="dynamic")
    >>> float(env.path_length(101)), round(float(result.path_length[0, -1]), 4)
    (5.0, 5.0)
    """

    def _loss_around(self, center: Array, variance: Scalar) -> Quadratic:
        """Return `(|x - center|^2 + variance) / 2`."""
        return Quadratic(
            curvature=jnp.ones((), center.dtype),
            tilt=-center,
            level=(dot(center, center) + variance) / 2,
        )

    def sample(self, state: Array, key: Array, t: Array) -> Quadratic:
        noise = self.noise / math.sqrt(self.dim) * signs(key, self.dim, state.dtype)
        target = self.distance * state
        return self._loss_around(target + noise, variance=0)

    def expected(self, state: Array, t: Array) -> Quadratic:
        target = self.distance * state
        return self._loss_around(target, variance=self.noise**2)

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        noise = float(self.noise)
        return {
            "variance": Measure(rounds * noise**2),
            "deviation": Measure(rounds * noise),
            **self._mean_measures(rounds),
        }

    @property
    def smoothness(self) -> Scalar:
        return 1.0


class PiecewiseRegression(_Travelling):
    """Least squares on a stream whose true model u_t changes after every `period` rounds.

    `f_t(x) = (<a_t, x> - y_t)^2 / 2`, for x of shape (dim,). The features a_t have norm 1 and
    random signs, and `y_t = <a_t, u_t> +- noise`. u_t moves as in `MovingTarget`, and this class
    has the same arguments and the same `path_length`.

    >>> sea.envs.PiecewiseRegression(step=2.0, period=100).path_length([100, 101, 1000]).tolist()
    [0.0, 2.0, 18.0]
    """

    def sample(self, state: Array, key: Array, t: Array) -> Example:
        # The first sign is the noise's, and the others are the features'.
        random_signs = signs(key, self.dim + 1, state.dtype)
        features = random_signs[1:] / math.sqrt(self.dim)
        true_score = self.distance * dot(features, state)
        label = true_score + self.noise * random_signs[0]
        return Example(features=features, columns=None, target=label, row=t, loss=LOSSES["squared"])

    def averageable(self, loss: Loss) -> Loss:
        # A subclass may draw raw features, whose Gram matrix would lose too many digits.
        draws_signs = type(self).sample is PiecewiseRegression.sample
        if draws_signs and isinstance(loss, Example) and self.dim <= _MOST_DIMENSIONS_FOR_GRAM:
            return LeastSquares.of_row(loss.features, loss.target)
        return loss

    def expected(self, state: Array, t: Array) -> Quadratic:
        curvature = jnp.asarray(1 / self.dim, state.dtype)  # the features' covariance is I / dim
        return Quadratic(
            curvature=curvature,
            tilt=-curvature * self.distance * state,
            level=(curvature * self.distance**2 + self.noise**2) / 2,
        )

    def measures(self, rounds: np.ndarray, tracked: object) -> dict[str, Measure]:
        variance = float(self.noise) ** 2
        if self.dim > 1:
            # The random features add noise of their own, which grows with `|x - u_t|`.
            variance += self._largest_distance**2 * (self.dim - 1) / self.dim**2
        return {
            "variance": Measure(rounds * variance, self._largest_distance_kind),
            "deviation": Measure(rounds * math.sqrt(variance), "bound"),
            **self._mean_measures(rounds),
        }

    @property
    def smoothness(self) -> Scalar:
        return 1 / self.dim
