"""The MsMwC master (the paper's Algorithm 3): MsMwC over copies of MsMwC with doubling rates."""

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
from sea_jax.learners.experts.msmwc import Experts, corrected, reweigh
from sea_jax.status import Status


class MasterState(NamedTuple):
    """K middle learners over N experts. A weight of 0, kept as -inf, pads and masks."""

    point: Array  # w, (N,)
    hint: Array  # h, (N,)
    middle: Array  # w^k, times `totals`, (K, N)
    totals: Array  # (K,)
    top_hint: Array  # H, (K,)
    middle_logits: (
        Array  # up to a constant for each k: ln w^k after `play`, and ln w'^k after `learn`
    )
    top_anchor: Array  # ln p', (K,)
    rounds: Array


def count_scales(span: float, horizon: int) -> int:
    """The most members that the set S can have, when the ranges differ by a factor of `span`."""
    return math.floor(math.log2(span) + math.log2(horizon) / 2 + 1e-9) + 1


def capacities(smallest: Array, count: int) -> Array:
    """`2^(k-2)` for the candidates k of S: powers of two, from the first that covers the smallest range."""
    smallest = lax.stop_gradient(smallest)  # the answer moves only in jumps
    mantissa, _ = jnp.frexp(smallest)
    first = jnp.where(mantissa == 0.5, smallest, smallest / mantissa)
    return first * jnp.asarray(2.0 ** np.arange(count), smallest.dtype)


def begin(prior: Array, ranges: Array, capacity: Array, horizon: Scalar) -> MasterState:
    """The state before the first `play`. An expert with a prior of 0 takes no part."""
    covered = (ranges <= capacity[:, None]) & (prior > 0)
    member = jnp.any(covered & ((capacity[:, None] / ranges) ** 2 <= horizon), axis=1)
    top = jnp.where(member, -2 * jnp.log(capacity / capacity[0]), -jnp.inf)
    # A middle learner outside S has no weight, but its own weights must still be numbers.
    middle = jnp.where(covered | ~member[:, None], jnp.log(prior), -jnp.inf)
    top = top - jnp.log(jnp.exp(top).sum())
    return MasterState(
        prior,
        jnp.zeros_like(prior),
        jnp.zeros_like(middle),
        capacity,
        capacity,
        middle,
        top,
        jnp.int32(0),
    )


def play(master: MasterState, capacity: Array, hint: Array) -> MasterState:
    """Lines 1 to 3 of `MsMwCMaster`. A middle learner's rates are all equal, so its step is a softmax."""
    rates = 1 / (128 * capacity)
    logits = master.middle_logits - 2 * rates[:, None] * hint
    logits = logits - logits.max(axis=1, keepdims=True)
    middle = jnp.exp(logits)
    totals = middle.sum(axis=1)
    top_hint = dot(middle, hint) / totals
    top = jnp.exp(reweigh(master.top_anchor, top_hint, rates))
    return MasterState(
        matmul(top / totals, middle),
        hint,
        middle,
        totals,
        top_hint,
        logits,
        master.top_anchor,
        master.rounds,
    )


def learn(master: MasterState, capacity: Array, loss: Array) -> MasterState:
    """Lines 4 and 5."""
    rates = 1 / (128 * capacity)
    doubled = 2 * rates[:, None]
    top_cost = corrected(dot(master.middle, loss) / master.totals, master.top_hint, rates)
    return master._replace(
        middle_logits=master.middle_logits
        - doubled * (corrected(loss, master.hint, doubled) - master.hint),
        top_anchor=reweigh(master.top_anchor, top_cost, rates),
        rounds=master.rounds + 1,
    )


class MsMwCMaster(Experts[MasterState]):
    """Weights over N experts whose losses have different ranges, with no rate to tune.

    The master of Chen, Luo and Wei (2021), which is Algorithm 3 of the OONS paper and the meta learner of `CAOONS`.
    Let `c_j` be expert j's range, `S = {k : c_j <= 2^(k-2) <= c_j sqrt T for some j}` and `beta_k = 1 / (32 2^k)`.
    Middle learner k in S is `MsMwC` at the rate `2 beta_k`, over the experts with `c_j <= 2^(k-2)`. The top one
    is `MsMwC` over S at the rates `beta_k`, from a prior proportional to their squares. Each round is::

        1.  middle learner k, given the prediction h, chooses w^k
        2.  the top one, given the predictions H_k = <w^k, h>, chooses p
        3.  play w = sum p_k w^k, and receive the losses l
        4.  each middle learner learns from l
        5.  the top one learns from L_k = <w^k, l>

    The regret against an expert scales with that expert's own range and with how badly its losses are
    predicted. `x0`, of shape (N,), is the prior. Give the experts' losses as `sea.linear(losses)`.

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
        ranges = np.asarray(self.ranges, float)
        self._set(ranges=tuple(ranges.tolist()) if ranges.ndim else float(ranges))
        self._set(horizon=checks.count("horizon", self.horizon))

    def _grid(self, start: Array) -> tuple[Array, Array]:
        ranges = self.scale * jnp.broadcast_to(jnp.asarray(self.ranges, start.dtype), start.shape)
        count = count_scales(np.max(self.ranges) / np.min(self.ranges), max(self.horizon, 4))
        return ranges, capacities(ranges.min(), count)

    def initial_state(self, start: Array, hint: Array | None) -> MasterState:
        self._check_length("ranges", self.ranges, start)
        ranges, capacity = self._grid(start)
        master = begin(start, ranges, capacity, max(self.horizon, 4))
        return play(master, capacity, master.hint if hint is None else hint)

    def next_state(
        self, start: Array, state: MasterState, losses: Array, hint: Array | None
    ) -> tuple[MasterState, Array]:
        ranges, capacity = self._grid(start)
        broken = jnp.any(jnp.maximum(jnp.abs(losses), jnp.abs(state.hint)) > ranges * (1 + 1e-5))
        state = play(learn(state, capacity, losses), capacity, losses if hint is None else hint)
        return state, Status.LIPSCHITZ.where(broken) | Status.HORIZON.where(
            state.rounds > self.horizon
        )

    def internals(self, state: State[MasterState]) -> dict[str, Array]:
        return {"top_weights": jnp.exp(state.memory.top_anchor)}
