"""What the learners that mix a pool of base learners share."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.types import Scalar
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Bounded, FeedbackT, OwnT
from sea_jax.status import Status


def log_prior(size: int, like: Array) -> Array:
    """The logarithms of `(1 + 1 / N) / (i (i + 1))`, which sum to 1 and favour the first members."""
    places = np.arange(1, size + 1)
    return jnp.asarray(np.log((1 + 1 / size) / (places * (places + 1))), like.dtype)


def doubling(first: Scalar, size: int, like: Array) -> Array:
    """`first`, twice that, and so on."""
    return first * jnp.asarray(2.0 ** np.arange(size), like.dtype)


def origins(size: int, start: Array) -> Array:
    """A pool's points before round 1."""
    return jnp.zeros((size, len(start)), start.dtype)


def past(rounds: Array, horizon: int) -> Array:
    """The HORIZON flag, once more than `horizon` rounds have been played."""
    return Status.HORIZON.where(rounds > horizon)


class Pool(Bounded[OwnT, FeedbackT]):
    """A pool with a member for each step size, or each curvature, that G and the horizon leave possible."""

    lipschitz: Scalar

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)
        self._set(horizon=checks.count("horizon", self.__dict__["horizon"]))

    def _descend(self, start: Array, points: Array, steps: Array, gradients: Array) -> Array:
        """A projected step for each member. `gradients` is one for all, or one for each."""
        return jax.vmap(Region(self.domain, start).project)(points - steps[:, None] * gradients)
