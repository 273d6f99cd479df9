"""What the learners that mix a pool of base learners share.

Such a learner, as in `dynamic/` and `universal/`, subclasses `Pool`. It keeps its members' points
as the rows of one array, and builds their step sizes and prior weights with the functions here.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.types import Scalar, Vector
from sea_jax.geometry.region import Region
from sea_jax.learners.algorithm import Bounded, FeedbackT, OwnT
from sea_jax.status import Status


def log_prior(size: int, like: Array) -> Array:
    """Return the logarithms of prior weights that sum to 1 and favour the first members.

    With N the `size`, member i has `(1 + 1 / N) / (i (i + 1))`. The dtype is that of `like`.
    """
    ranks = np.arange(1, size + 1)
    weights = (1 + 1 / size) / (ranks * (ranks + 1))
    return jnp.asarray(np.log(weights), like.dtype)


def doubling(first: Scalar, size: int, like: Array) -> Array:
    """Return `size` numbers, in the dtype of `like`: `first`, twice that, and so on."""
    return first * jnp.asarray(2.0 ** np.arange(size), like.dtype)


def origins(size: int, start: Array) -> Array:
    """Return a pool's points before round 1: zeros of shape (size, d)."""
    return jnp.zeros((size, len(start)), start.dtype)


def past(rounds: Array, horizon: int) -> Array:
    """Return `Status.HORIZON` if more than `horizon` rounds have been played, and else 0."""
    return Status.HORIZON.where(rounds > horizon)


def checked_step_sizes(step_sizes: Vector | None) -> Vector | None:
    """Check the option `step_sizes`, and return it as one leaf."""
    if step_sizes is None:
        return None
    as_leaf: Any = checks.as_leaf(step_sizes)
    if np.ndim(as_leaf) != 1 or not len(as_leaf):
        raise ValueError(f"step_sizes must be a list with one for each member, got {step_sizes!r}")
    checks.positive("step_sizes", as_leaf, ndim=1)
    return as_leaf


def checked_meta_rate(meta_rate: Scalar | Vector | None, horizon: int) -> Scalar | Vector | None:
    """Check the option `meta_rate`, and return it as one leaf."""
    if meta_rate is None:
        return None
    as_leaf: Any = checks.as_leaf(meta_rate)
    if np.shape(as_leaf) not in ((), (horizon,)):
        raise ValueError(
            f"meta_rate must be a number, or have one for each of the {horizon:,} rounds of the "
            f"horizon, got shape {np.shape(as_leaf)}"
        )
    checks.positive("meta_rate", as_leaf, ndim=1)
    return as_leaf


def rate_in_round(meta_rate: Scalar | Vector, rounds_done: Array, like: Array) -> Array:
    """Return the option `meta_rate` for the coming round. Past the horizon, it is the last one."""
    rates = jnp.asarray(meta_rate, like.dtype)
    if rates.ndim == 0:
        return rates
    return rates[jnp.minimum(rounds_done, len(rates) - 1)]


class Pool(Bounded[OwnT, FeedbackT]):
    """A pool with a member for each step size, or curvature, that G and the horizon leave possible.

    A subclass declares the field `horizon`, which is checked here.
    """

    lipschitz: Scalar

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.positive("lipschitz", self.lipschitz)
        self._set(horizon=checks.count("horizon", self.__dict__["horizon"]))

    def _descend(self, start: Array, points: Array, steps: Array, gradients: Array) -> Array:
        """Take a projected gradient step for each member, and return the new points.

        Args:
            start: Shape (d,). The point from which the others are measured.
            points: Shape (members, d).
            steps: Shape (members,). The step sizes.
            gradients: Shape (d,) if the members share one, and otherwise (members, d).
        """
        region = Region(self.domain, start)
        return jax.vmap(region.project)(points - steps[:, None] * gradients)
