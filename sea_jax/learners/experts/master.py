"""The MsMwC master (Algorithm 3 of the OONS paper): MsMwC over copies of MsMwC with doubling rates.

It has three levels: N experts, K middle learners that each weigh the experts, and a top learner
that weighs the middle ones. The pseudocode is in the docstring of `MsMwCMaster`, at the end of this
file. That class and `CAOONS` both use the functions above it: `begin` once, and then `play` and
`learn` in each round.

Middle learner k weighs only the experts whose range is at most `2^(k-2)`, which is called its
*capacity* here. Which k belong to the paper's set S depends on traced numbers. So the state has a
row for each of K candidates, and those outside S have no weight.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax._core import checks
from sea_jax._core.numerics import dot, matmul
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar
from sea_jax.learners.base import State
from sea_jax.learners.experts.msmwc import ROUNDING_SLACK, Experts, corrected, reweigh
from sea_jax.status import Status

# A shorter horizon is raised to this. From T = 4 on there is a power of two between any range c and
# c sqrt T, so every expert has a middle learner in S.
MIN_HORIZON = 4

_FLOOR_SLACK = 1e-9  # keeps rounding from taking a whole number just below itself before `floor`


class MasterState(NamedTuple):
    """The state of the master. A weight of 0 pads and masks, and its logarithm is kept as -inf."""

    point: Array  # w, (N,): the weights of the experts
    hint: Array  # h, (N,): the prediction of their losses that w was played with
    middle: Array  # (K, N): each middle learner's weights w^k, before division by `totals`
    totals: Array  # (K,): the sums of the rows of `middle`
    top_hint: Array  # H, (K,): the predictions <w^k, h> of the middle learners' losses
    # (K, N): ln w^k after `play`, and ln w'^k after `learn`, each up to a constant for each k.
    middle_logits: Array
    top_anchor: Array  # ln p', (K,): the logarithms of the weights that the top one steps from
    rounds: Array  # (), int32: the number of rounds played


def count_scales(span: float, horizon: int) -> int:
    """K, the most members that S can have when the largest range is `span` times the smallest."""
    return math.floor(math.log2(span) + math.log2(horizon) / 2 + _FLOOR_SLACK) + 1


def capacities(smallest: Array, count: int) -> Array:
    """The capacities `2^(k-2)` of the candidates for S.

    Args:
        smallest: The smallest of the experts' ranges, of shape ().
        count: K, from `count_scales`.

    Returns:
        Successive powers of two, of shape (K,), from the first that is at least `smallest`.
    """
    smallest = lax.stop_gradient(smallest)  # the answer moves only in jumps
    # The mantissa is in [0.5, 1), so dividing by it gives the next power of two above.
    mantissa, _ = jnp.frexp(smallest)
    is_power_of_two = mantissa == 0.5
    first = jnp.where(is_power_of_two, smallest, smallest / mantissa)
    return first * jnp.asarray(2.0 ** np.arange(count), smallest.dtype)


def begin(prior: Array, ranges: Array, capacity: Array, horizon: Scalar) -> MasterState:
    """The state before the first `play`.

    Args:
        prior: The experts' prior weights up to a factor, of shape (N,). An expert with a prior of 0
            takes no part.
        ranges: c_j, the bounds on the experts' losses, of shape (N,).
        capacity: The result of `capacities`, of shape (K,).
        horizon: T, at least `MIN_HORIZON`.
    """
    # S holds the k with c_j <= 2^(k-2) <= c_j sqrt T for some j. Both masks have shape (K, N).
    is_covered = (ranges <= capacity[:, None]) & (prior > 0)
    is_near = (capacity[:, None] / ranges) ** 2 <= horizon
    is_in_s = jnp.any(is_covered & is_near, axis=1)

    # The top learner's prior is proportional to beta_k^2, and so to one over the capacity squared.
    top_logits = jnp.where(is_in_s, -2 * jnp.log(capacity / capacity[0]), -jnp.inf)
    top_anchor = top_logits - jnp.log(jnp.exp(top_logits).sum())

    # A middle learner outside S has no weight, but its own weights must still be numbers.
    has_weight = is_covered | ~is_in_s[:, None]
    middle_logits = jnp.where(has_weight, jnp.log(prior), -jnp.inf)

    # `play` overwrites the first five fields, so they need only have the right shapes.
    return MasterState(
        point=prior,
        hint=jnp.zeros_like(prior),
        middle=jnp.zeros_like(middle_logits),
        totals=capacity,
        top_hint=capacity,
        middle_logits=middle_logits,
        top_anchor=top_anchor,
        rounds=jnp.int32(0),
    )


def play(master: MasterState, capacity: Array, hint: Array) -> MasterState:
    """Lines 1 to 3 of `MsMwCMaster`: choose w, given the prediction `hint`, of shape (N,)."""
    top_rates = _top_rates(capacity)

    # Line 1. A middle learner has one rate for all its experts, so its step is a softmax.
    middle_rates = 2 * top_rates[:, None]
    logits = master.middle_logits - middle_rates * hint
    logits = logits - logits.max(axis=1, keepdims=True)
    middle = jnp.exp(logits)
    totals = middle.sum(axis=1)

    # Line 2.
    top_hint = dot(middle, hint) / totals
    top_weights = jnp.exp(reweigh(master.top_anchor, top_hint, top_rates))

    # Line 3.
    weights = matmul(top_weights / totals, middle)
    return master._replace(
        point=weights,
        hint=hint,
        middle=middle,
        totals=totals,
        top_hint=top_hint,
        middle_logits=logits,
    )


def learn(master: MasterState, capacity: Array, loss: Array) -> MasterState:
    """Lines 4 and 5 of `MsMwCMaster`: learn from the experts' losses `loss`, of shape (N,)."""
    top_rates = _top_rates(capacity)

    # Line 4. `play` has already stepped the logits against the hint, so that part is taken back.
    middle_rates = 2 * top_rates[:, None]
    middle_costs = corrected(loss, master.hint, middle_rates) - master.hint
    middle_logits = master.middle_logits - middle_rates * middle_costs

    # Line 5.
    middle_losses = dot(master.middle, loss) / master.totals  # L_k
    top_costs = corrected(middle_losses, master.top_hint, top_rates)
    top_anchor = reweigh(master.top_anchor, top_costs, top_rates)

    return master._replace(
        middle_logits=middle_logits, top_anchor=top_anchor, rounds=master.rounds + 1
    )


def _top_rates(capacity: Array) -> Array:
    """The rates `beta_k = 1 / (32 2^k)`, of shape (K,). A capacity is a quarter of 2^k."""
    return 1 / (128 * capacity)


class MsMwCMaster(Experts[MasterState]):
    """Weights over N experts whose losses have different ranges, with no rate to tune.

    The master of Chen, Luo and Wei (2021), which is Algorithm 3 of the OONS paper and the meta
    learner of `CAOONS`. Let `c_j` be expert j's range,
    `S = {k : c_j <= 2^(k-2) <= c_j sqrt T for some j}` and `beta_k = 1 / (32 2^k)`. Middle learner
    k in S is `MsMwC` at the rate `2 beta_k`, over the experts with `c_j <= 2^(k-2)`. The top one is
    `MsMwC` over S at the rates `beta_k`, from a prior proportional to their squares. Each round
    is::

        1.  middle learner k, given the prediction h, chooses w^k
        2.  the top one, given the predictions H_k = <w^k, h>, chooses p
        3.  play w = sum p_k w^k, and receive the losses l
        4.  each middle learner learns from l
        5.  the top one learns from L_k = <w^k, l>

    The regret against an expert scales with that expert's own range and with how badly its losses
    are predicted. `x0`, of shape (N,), is the prior. Give the experts' losses as
    `sea.linear(losses)`.

    Args:
        horizon: T, the number of rounds.
        ranges: The N experts' relative ranges. They set the state's size. By default all are 1.
        scale: Expert j's losses and hints must lie within `scale * ranges[j]` of 0.

    >>> learner = sea.MsMwCMaster(horizon=100, ranges=[1, 1, 8])
    >>> state = learner.update(learner.init(jnp.ones(3) / 3), sea.linear([1.0, 0.0, 5.0]))
    >>> int(learner.decide(state).argmax())
    1
    """

    horizon: int = static()
    ranges: float | Sequence[float] = static(default=1.0)
    scale: Scalar = 1.0

    def __post_init__(self) -> None:
        checks.positive("ranges", self.ranges, ndim=1)
        checks.positive("scale", self.scale)
        # A static field must be hashable.
        ranges = np.asarray(self.ranges, float)
        if ranges.ndim == 0:
            self._set(ranges=float(ranges))
        else:
            self._set(ranges=tuple(ranges.tolist()))
        self._set(horizon=checks.count("horizon", self.horizon))

    def initial_state(self, start: Array, hint: Array | None) -> MasterState:
        self._check_length("ranges", self.ranges, start)
        ranges, capacity = self._ranges_and_capacities(start)
        state = begin(start, ranges, capacity, self._tuned_horizon)
        if hint is None:
            hint = state.hint  # zeros
        return play(state, capacity, hint)

    def next_state(
        self, start: Array, state: MasterState, losses: Array, hint: Array | None
    ) -> tuple[MasterState, Array]:
        """Lines 4 and 5 of the round just played, then lines 1 to 3 of the next."""
        ranges, capacity = self._ranges_and_capacities(start)
        sizes = jnp.maximum(jnp.abs(losses), jnp.abs(state.hint))
        is_out_of_range = jnp.any(sizes > ranges * ROUNDING_SLACK)

        state = learn(state, capacity, losses)
        if hint is None:
            hint = losses
        state = play(state, capacity, hint)

        flags = Status.LIPSCHITZ.where(is_out_of_range)
        flags |= Status.HORIZON.where(state.rounds > self.horizon)
        return state, flags

    def internals(self, state: State[MasterState]) -> dict[str, Array]:
        return {"top_weights": jnp.exp(state.memory.top_anchor)}

    @property
    def _tuned_horizon(self) -> int:
        """T, the horizon that S is chosen for."""
        return max(self.horizon, MIN_HORIZON)

    def _ranges_and_capacities(self, start: Array) -> tuple[Array, Array]:
        """The experts' ranges c_j, of shape (N,), and the capacities, of shape (K,)."""
        relative_ranges = jnp.broadcast_to(jnp.asarray(self.ranges, start.dtype), start.shape)
        ranges = self.scale * relative_ranges
        span = np.max(self.ranges) / np.min(self.ranges)
        count = count_scales(span, self._tuned_horizon)
        return ranges, capacities(ranges.min(), count)
