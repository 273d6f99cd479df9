"""The worst regret over all intervals of 1, 2, 4, ... rounds, from running sums of the gradients.

For `record="intervals"`, `engine/scoring.py` keeps a `Windows` for each seed and calls its `plus`
in every round. After the run, `simulation/report.py` passes its `worst` to `settled`.

With `A = sum <g, x>` and `B = sum g` over an interval, the regret there is at most
`A - min <B, u>`, and equal to that for linear losses. A `Quadratic` of curvature c is its tangent
plus `c |u - x|^2 / 2`, so with `C = sum c` the regret `A - min (<B, u> + C |u|^2 / 2)` is exact
too, once A and B take in the other terms of that square.

Those sums are differences of running totals, of which a ring buffer keeps the latest. Lengths
beyond that ring are served by further rings that keep the total of every 16th round, every 256th
and so on, so memory hardly grows. That spacing is the ring's stride.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax._core.numerics import Sum, dot
from sea_jax.geometry.region import Region, has_closed_form, lowest
from sea_jax.losses import Linear, Loss, value_and_gradient
from sea_jax.losses.families import Quadratic

_LOG_STRIDE_RATIO = 4  # each ring's stride is 2 to this power times that of the one before


def _log_strides(count: int, dim: int) -> np.ndarray:
    """Return, for each length 2^k with k < count, log2 of the stride of the ring that serves it."""
    # A ring spans 4,096 strides. In over 64 dimensions it spans fewer, down to 64.
    log_dim = np.ceil(np.log2(dim))
    log_span = int(np.clip(18 - log_dim, 6, 12))
    least_log_strides = np.maximum(np.arange(count) - log_span, 0)
    ring_indices = (least_log_strides + _LOG_STRIDE_RATIO - 1) // _LOG_STRIDE_RATIO  # rounded up
    return _LOG_STRIDE_RATIO * ring_indices


class Worst(NamedTuple):
    """The worst regrets so far.

    Attributes:
        regrets: One for each length. With a stride above 1, it is over the part of an interval
            that begins at a round whose total was kept.
        exact: Whether the sums describe the losses, and the best point for them has a closed form.
    """

    regrets: Array
    exact: Array


class Windows(NamedTuple):
    """One seed's state for the regret over intervals, which is part of the engine's carry.

    Attributes:
        total: B, A and C since round 1, as one vector of shape (d + 2,).
        rings: Earlier totals. Each ring has shape (entries, 2, d + 2), since an entry holds both
            the value and the compensation of a `Sum`.
        worst: The result so far.
    """

    total: Sum
    rings: tuple[Array, ...]
    worst: Worst

    @classmethod
    def zero(cls, count: int, x0: Array) -> "Windows":
        """Return the first state for the lengths 2^k, k < count. `x0` gives d and the dtype."""
        log_strides = _log_strides(count, len(x0))
        width = len(x0) + 2
        rings = []
        for log_stride in np.unique(log_strides):
            longest_log_length = np.flatnonzero(log_strides == log_stride)[-1]
            entries = 2 ** (longest_log_length - log_stride) + 1
            rings.append(jnp.zeros((entries, 2, width), x0.dtype))
        return cls(
            total=Sum.zero(x0.dtype, (width,)),
            rings=tuple(rings),
            worst=Worst(regrets=jnp.full(count, -jnp.inf, x0.dtype), exact=jnp.bool_(True)),
        )

    def plus(self, t: Array, loss: Loss, x: Array, charged: Array, region: Region) -> "Windows":
        """Add a round, and measure the regret on the interval of each length that ends with it.

        Args:
            t: The round, from 1.
            loss: Its loss.
            x: The point that was played, of shape (d,).
            charged: What the round cost the learner, which may be more than the loss at x.
            region: Where the comparators lie. It must be bounded.
        """
        count = len(self.worst.regrets)
        is_quadratic = isinstance(loss, Quadratic)
        total = self.total.plus(_round_terms(loss, x, charged, region))
        rings, sums = _slide(self.rings, total, t, _log_strides(count, len(x)))

        def least_loss(slope: Array, curvature: Array) -> Array:
            """Return the least `<B, u> + C |u|^2 / 2` over the region."""
            if not is_quadratic:
                return lowest(region, slope, 0 * x)
            best = region.project(-slope / curvature)
            return dot(slope + curvature / 2 * best, best)

        levels = sums[:, -2]
        slopes = sums[:, :-2]
        curvatures = sums[:, -1]
        regrets = levels - jax.vmap(least_loss)(slopes, curvatures)

        lengths = (1 << np.arange(count)).astype(np.int32)
        regrets = jnp.where(t >= lengths, regrets, -jnp.inf)  # only whole intervals count
        worst_regrets = jnp.maximum(self.worst.regrets, regrets)
        is_exact = is_quadratic or (isinstance(loss, Linear) and has_closed_form(region))
        worst = Worst(regrets=worst_regrets, exact=jnp.bool_(is_exact))
        return Windows(total=total, rings=rings, worst=worst)


def _round_terms(loss: Loss, x: Array, charged: Array, region: Region) -> Array:
    """Return one round's terms of B, A and C, in shape (d + 2,), for offsets from the start."""
    value, gradient = value_and_gradient(loss, x)
    offset = x - region.start
    curvature = jnp.asarray(loss.curvature if isinstance(loss, Quadratic) else 0, x.dtype)
    level = dot(gradient - curvature / 2 * offset, offset) + (charged - value)
    slope = gradient - curvature * offset
    return jnp.append(slope, jnp.stack([level, curvature]))


def _slide(
    rings: tuple[Array, ...], total: Sum, t: Array, log_strides: np.ndarray
) -> tuple[tuple[Array, ...], Array]:
    """Write round t's total in each ring, and subtract from it the total one interval back.

    Returns:
        The new rings, and the sums over the interval of each length, in shape (lengths, d + 2).
    """
    new_rings = []
    earlier_totals = []
    for ring, log_stride in zip(rings, np.unique(log_strides).tolist(), strict=True):
        # An entry is overwritten until its stride ends, and is not read before then.
        position = ((t - 1) >> log_stride) + 1
        ring = lax.dynamic_update_index_in_dim(ring, jnp.stack(total), position % len(ring), 0)
        new_rings.append(ring)

        log_lengths = np.flatnonzero(log_strides == log_stride)
        entries_back = (1 << (log_lengths - log_stride)).astype(np.int32)
        earlier_totals.append(ring[(position - entries_back) % len(ring)])

    # Values and compensations are subtracted separately, which keeps the digits of a short sum.
    differences = jnp.stack(total) - jnp.concatenate(earlier_totals)
    return tuple(new_rings), differences[:, 0] + differences[:, 1]


def settled(worst: Worst, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return each seed's worst regret at each length, or a bound on it, after the run.

    A ring with a stride above 1 misses the rounds before an interval's first kept total. Those are
    fewer than a stride, so they split into intervals of distinct shorter lengths. Regret is
    subadditive over the pieces, so adding the worst regrets at those lengths gives a bound.

    Args:
        worst: The last one of the run, with a leading axis of seeds.
        dim: The dimension, d.

    Returns:
        The regrets, and whether each is exact. Both have shape (seeds, lengths).
    """
    regrets = np.array(worst.regrets, float)
    log_strides = _log_strides(regrets.shape[1], dim)
    for index, log_stride in enumerate(log_strides):
        shorter_than_stride = regrets[:, :log_stride]
        regrets[:, index] += np.maximum(shorter_than_stride, 0).sum(axis=1)
    is_exact = np.asarray(worst.exact)[:, None] & (log_strides == 0)
    return regrets, is_exact
