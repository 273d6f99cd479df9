"""Three meta learners over a cover of the rounds: `sea.SAOL`, `sea.CBCE` and `sea.SACS`.

Each is a subclass of `Cover`, which runs the base learners; see `cover.py` for what slots are. A
subclass says only how its meta learner starts, learns from the regrets r_k, and weighs the slots.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core.numerics import Sum
from sea_jax.learners.interval.cover import Cover, Slots


class SAOL(Cover[Sum]):
    """The strongly adaptive online learner (Daniely, Gonen and Shalev-Shwartz, 2015).

    On every interval of n rounds that ends in round s, its regret is `O(sqrt n ln s)`. Slot k is
    live from round 2^k, and its base learner, which plays y_k, starts afresh whenever 2^k divides
    the round. With c `loss_range`::

        e_k = min(1 / 2, 2^(-k / 2));  a fresh slot has w_k = e_k
        play x = sum w_k y_k / sum w_k, over the live slots
        r_k = (f(x) - f(y_k)) / c;  w_k *= 1 + e_k r_k;  each base learner steps on f

    The paper samples a slot; convex losses let it play the mean. In rounds 1, 2, 4, 8, ... all
    slots are fresh, so it is back at the start. Points have shape (d,).

    Args:
        domain: A bounded domain, of diameter D.
        horizon: The largest number of rounds. It sets the number of slots.
        loss_range: A bound on the spread of one loss over the domain; `G D` always is one.
        learner: Any base learner; by default `AdaGradNorm(domain, damping=1)`. Hints go to it. Give
            it the domain: a point that it plays outside is projected, and its own bound need not
            hold for that.

    >>> env = sea.envs.Switching(dim=1, noise=0.0, switches=1, period=1500)
    >>> learners = {
    ...     "saol": sea.SAOL(env.domain, 2000, loss_range=1.0),
    ...     "oftrl": sea.OFTRL(env.domain, 0.5, 0.0),
    ... }
    >>> saol, oftrl = sea.compare(learners, env, 2000, record="intervals").values()
    >>> bool(saol.interval_regret.max() < oftrl.interval_regret.max() / 2)
    True
    """

    # The meta learner's state is ln w_k, as a `Sum` of shape (slots,).

    def _fresh_meta(self, lengths: Array) -> Sum:
        log_weights = jnp.log(_saol_rates(lengths))
        return Sum(log_weights, 0 * lengths)

    def _update_meta(self, meta: Sum, slots: Slots, regrets: Array) -> Sum:
        rates = _saol_rates(slots.lengths.astype(regrets.dtype))
        return meta.plus(jnp.log1p(rates * regrets))

    def _meta_weights(self, meta: Sum, slots: Slots) -> Array:
        return jax.nn.softmax(jnp.where(slots.is_live, meta.value, -jnp.inf))


def _saol_rates(lengths: Array) -> Array:
    """The rates e_k of `SAOL`, from the slots' lengths 2^k as floats."""
    return jnp.minimum(0.5, lax.rsqrt(lengths))


class Bets(NamedTuple):
    """The state of the meta learner of `CBCE`: a coin bettor for each slot."""

    total: Array  # Z, (slots,): the sum of the coins z since the slot was fresh
    winnings: Array  # Y, (slots,): the sum of each coin times its bet

    def amounts(self, slots: Slots) -> Array:
        """Each slot's signed bet in this round, of shape (slots,)."""
        wealth = 1 + self.winnings
        return wealth * self.total / (slots.ages + 1).astype(self.total.dtype)


class CBCE(Cover[Bets]):
    """Coin betting for changing environments (Jun, Orabona, Wright and Willett, 2017).

    On every interval of n rounds that ends in round s, its regret is `O(sqrt(n ln s))`. It has the
    slots, the arguments and the regrets r_k of `SAOL`. For a slot born in round t0, from
    `Z = Y = 0`, round t is::

        bet = (1 + Y) Z / (t - t0 + 1);  prior = 1 / (t0^2 (1 + floor(log2 t0)))
        p = prior max(bet, 0), or the prior if that is 0 in every slot
        play the mean of the y_k under the weights p
        z = r if bet > 0, else max(r, 0);  Z += z;  Y += z bet

    Points have shape (d,).

    >>> base = sea.OGD(sea.Ball(1.0), 1.0)
    >>> learner = sea.CBCE(sea.Ball(1.0), horizon=100, loss_range=2.0, learner=base)
    >>> sea.simulate(learner, sea.envs.IIDLinear(dim=1, noise=0.0), 100).decision.round(2).tolist()
    [[1.0]]
    """

    def _fresh_meta(self, lengths: Array) -> Bets:
        return Bets(total=0 * lengths, winnings=0 * lengths)

    def _update_meta(self, meta: Bets, slots: Slots, regrets: Array) -> Bets:
        bets = meta.amounts(slots)
        coins = jnp.where(bets > 0, regrets, jnp.maximum(regrets, 0))
        return Bets(total=meta.total + coins, winnings=meta.winnings + coins * bets)

    def _meta_weights(self, meta: Bets, slots: Slots) -> Array:
        birth_rounds = jnp.maximum(slots.t - slots.ages, 1).astype(meta.total.dtype)  # t0
        # All live slots were born since the last power of two, so `1 + floor(log2 t0)` is a common
        # factor, and is left out.
        prior = jnp.where(slots.is_live, 1 / birth_rounds**2, 0)
        weights = prior * jnp.maximum(meta.amounts(slots), 0)
        return jnp.where(weights.sum() > 0, weights, prior)


class Regrets(NamedTuple):
    """The state of the meta learner of `SACS`, which is AdaNormalHedge."""

    total: Array  # R, (slots,): the sum of the regrets r since the slot was fresh
    size: Array  # C, (slots,): the sum of |r|


class SACS(Cover[Regrets]):
    """The strongly adaptive learner for convex, smooth losses (Zhang, Liu and Zhou, 2019).

    On an interval of n rounds its regret is `sqrt n` up to logarithms; for smooth losses that are
    not negative, the interval's best total loss replaces n. It has the arguments and the regrets
    r_k of `SAOL`, but slot k is live only while bit k of the round is 1. The meta learner is
    AdaNormalHedge, from `R = C = 0`::

        Phi(R, C) = exp(max(R, 0)^2 / (3 C))
        play the mean of the y_k under the weights Phi(R + 1, C + 1) - Phi(R - 1, C + 1)
        R += r;  C += |r|

    It agrees with its authors' later account of it, but is not checked against the paper's own
    text. Points have shape (d,).

    >>> learner = sea.SACS(sea.Ball(1.0), horizon=100, loss_range=2.0)
    >>> bool(sea.simulate(learner, sea.envs.IIDLinear(dim=1, noise=0.0), 100).decision[0, 0] > 0.5)
    True
    """

    def _is_live(self, t: Array, lengths: Array) -> Array:
        """Which slots are live in round t of the compact cover."""
        has_bit_set = (t & lengths) != 0
        # Past the horizon the longest slot stays live, so that one always is.
        stays_live = (lengths == lengths[-1]) & (t >= lengths)
        return has_bit_set | stays_live

    def _fresh_meta(self, lengths: Array) -> Regrets:
        return Regrets(total=0 * lengths, size=0 * lengths)

    def _update_meta(self, meta: Regrets, slots: Slots, regrets: Array) -> Regrets:
        return Regrets(total=meta.total + regrets, size=meta.size + jnp.abs(regrets))

    def _meta_weights(self, meta: Regrets, slots: Slots) -> Array:
        def log_potential(shift: int) -> Array:
            """ln Phi(R + shift, C + 1)."""
            return jnp.maximum(meta.total + shift, 0) ** 2 / (3 * (meta.size + 1))

        upper = log_potential(1)
        lower = log_potential(-1)
        # This is exp(upper) - exp(lower), over the largest exp(upper) so that it cannot overflow.
        upper_potential = jnp.exp(upper - upper.max())
        weights = -upper_potential * jnp.expm1(lower - upper)
        return jnp.where(slots.is_live, weights, 0)
