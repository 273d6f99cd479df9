"""The worst regret over all intervals of 1, 2, 4, ... rounds, from running sums of the gradients.

With `A = sum <g, x>` and `B = sum g` over an interval, its regret is at most `A - min <B, u>`, and equal to that
for linear losses. A round bowl is its tangent plus `c |u - x|^2 / 2`, so with `C = sum c` it is exact too. Those
sums are differences of running sums, of which a ring keeps the latest. Lengths beyond the ring are served by
further rings that keep every 16th, every 256th and so on, so memory hardly grows.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax._core.numerics import Sum, dot
from sea_jax.geometry.region import Region
from sea_jax.geometry.support import has_closed_form, lowest
from sea_jax.losses import Linear, Loss, value_and_gradient
from sea_jax.losses.families import Quadratic

_COARSER = 4  # each ring's stride is 2 to this power times that of the one before


def _strides(count: int, dim: int) -> np.ndarray:
    """For the lengths 2^k, k < count, the base-2 logarithm of the stride of the ring that serves each."""
    ring = int(
        np.clip(18 - np.ceil(np.log2(dim)), 6, 12)
    )  # 4,096 entries, or fewer in over 64 dimensions
    return _COARSER * -(-np.maximum(np.arange(count) - ring, 0) // _COARSER)


class Worst(NamedTuple):
    regrets: Array  # for each length; over the part of the interval that begins at a kept round
    exact: (
        Array  # whether the sums describe the losses, and the best point for them has a closed form
    )


class Windows(NamedTuple):
    total: Sum  # B, A and C, from round 1
    rings: tuple[Array, ...]  # each (entries, 2, d + 2): earlier totals, with their compensations
    worst: Worst

    @classmethod
    def zero(cls, count: int, x0: Array) -> "Windows":
        strides, width = _strides(count, len(x0)), len(x0) + 2
        longest = [np.flatnonzero(strides == stride)[-1] - stride for stride in np.unique(strides)]
        rings = tuple(jnp.zeros((2**power + 1, 2, width), x0.dtype) for power in longest)
        return cls(
            Sum.zero(x0.dtype, (width,)),
            rings,
            Worst(jnp.full(count, -jnp.inf, x0.dtype), jnp.bool_(True)),
        )

    def plus(self, t: Array, loss: Loss, x: Array, charged: Array, region: Region) -> "Windows":
        """`charged` is what the round cost the learner, which may be more than the loss at x."""
        value, gradient = value_and_gradient(loss, x)
        offset, is_bowl = x - region.start, isinstance(loss, Quadratic)
        curvature = jnp.asarray(loss.curvature if isinstance(loss, Quadratic) else 0, x.dtype)
        level = dot(gradient - curvature / 2 * offset, offset) + (charged - value)
        total = self.total.plus(
            jnp.append(gradient - curvature * offset, jnp.stack([level, curvature]))
        )
        strides = _strides(len(self.worst.regrets), len(x))
        rings, earlier = [], []
        for ring, stride in zip(self.rings, np.unique(strides).tolist(), strict=True):
            # An entry is overwritten until its stride ends, and is not read before then.
            now = ((t - 1) >> stride) + 1
            rings.append(
                lax.dynamic_update_index_in_dim(ring, jnp.stack(total), now % len(ring), 0)
            )
            back = (1 << (np.flatnonzero(strides == stride) - stride)).astype(np.int32)
            earlier.append(rings[-1][(now - back) % len(ring)])
        parts = jnp.stack(total) - jnp.concatenate(earlier)
        sums = parts[:, 0] + parts[:, 1]

        def least(slope: Array, curvature: Array) -> Array:
            if not is_bowl:
                return lowest(region, slope, 0 * x)
            best = region.project(-slope / curvature)
            return dot(slope + curvature / 2 * best, best)

        regrets = sums[:, -2] - jax.vmap(least)(sums[:, :-2], sums[:, -1])
        whole = t >= (1 << np.arange(len(strides))).astype(np.int32)
        worst = jnp.maximum(self.worst.regrets, jnp.where(whole, regrets, -jnp.inf))
        exact = jnp.bool_(is_bowl or (isinstance(loss, Linear) and has_closed_form(region)))
        return Windows(total, tuple(rings), Worst(worst, exact))


def settled(worst: Worst, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Each seed's worst regret at each length, and whether it is exact. `worst` has a leading axis of seeds.

    The rounds before an interval's first kept one are fewer than a stride. They split into intervals of distinct
    shorter lengths, and regret is subadditive over the pieces.
    """
    regrets = np.array(worst.regrets, float)
    strides = _strides(regrets.shape[1], dim)
    for index, stride in enumerate(strides):
        regrets[:, index] += np.maximum(regrets[:, :stride], 0).sum(axis=1)
    return regrets, np.asarray(worst.exact)[:, None] & (strides == 0)
