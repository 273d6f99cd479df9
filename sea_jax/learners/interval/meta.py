"""Three meta learners over a cover of the rounds."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from sea_jax._core.numerics import Sum
from sea_jax.learners.interval.cover import Cover, Slots


def _rates(lengths: Array) -> Array:
    return jnp.minimum(0.5, lax.rsqrt(lengths))


class SAOL(Cover[Sum]):
    """The strongly adaptive online learner (Daniely, Gonen and Shalev-Shwartz, 2015).

    On every interval of n rounds that ends in round s, its regret is `O(sqrt n ln s)`. Slot k is live from round
    2^k, and its base learner, which plays y_k, starts afresh whenever 2^k divides the round. With c `loss_range`::

        e_k = min(1 / 2, 2^(-k / 2));  a fresh slot has w_k = e_k
        play x = sum w_k y_k / sum w_k, over the live slots
        r_k = (f(x) - f(y_k)) / c;  w_k *= 1 + e_k r_k;  each base learner steps on f

    The paper samples a slot; convex losses let it play the mean. In rounds 1, 2, 4, 8, ... all slots are fresh, so
    it is back at the start. Points have shape (d,).

    Args:
        domain: A bounded one, of diameter D.
        horizon: It sets the number of slots.
        loss_range: A bound on the spread of one loss over the domain; `G D` always is one.
        learner: Any base learner; by default `AdaGradNorm(domain, damping=1)`. Hints go to it. Give it the domain:
            a point that it plays outside is projected, and its own bound need not hold for that.

    >>> env = sea.envs.Switching(dim=1, noise=0.0, switches=1, period=1500)
    >>> learners = {"saol": sea.SAOL(env.domain, 2000, loss_range=1.0), "oftrl": sea.OFTRL(env.domain, 0.5, 0.0)}
    >>> saol, oftrl = sea.compare(learners, env, 2000, record="intervals").values()
    >>> bool(saol.interval_regret.max() < oftrl.interval_regret.max() / 2)
    True
    """

    def _fresh_meta(self, lengths: Array) -> Sum:
        return Sum(jnp.log(_rates(lengths)), 0 * lengths)

    def _learned(self, meta: Sum, slots: Slots, regrets: Array) -> Sum:
        return meta.plus(jnp.log1p(_rates(slots.lengths.astype(regrets.dtype)) * regrets))

    def _weights(self, meta: Sum, slots: Slots) -> Array:
        return jax.nn.softmax(jnp.where(slots.live, meta.value, -jnp.inf))


class Bets(NamedTuple):
    total: Array  # Z
    winnings: Array  # Y

    def stakes(self, slots: Slots) -> Array:
        return (1 + self.winnings) * self.total / (slots.ages + 1).astype(self.total.dtype)


class CBCE(Cover[Bets]):
    """Coin betting for changing environments (Jun, Orabona, Wright and Willett, 2017).

    On every interval of n rounds that ends in round s, its regret is `O(sqrt(n ln s))`. It has the slots, the
    arguments and the regrets r_k of `SAOL`. For a slot born in round t0, from `Z = Y = 0`, round t is::

        bet = (1 + Y) Z / (t - t0 + 1);  prior = 1 / (t0^2 (1 + floor(log2 t0)))
        play the mean of the y_k under the weights prior max(bet, 0), or under the prior if those are all 0
        z = r if bet > 0, else max(r, 0);  Z += z;  Y += z bet

    Points have shape (d,).

    >>> learner = sea.CBCE(sea.Ball(1.0), horizon=100, loss_range=2.0, learner=sea.OGD(sea.Ball(1.0), 1.0))
    >>> sea.simulate(learner, sea.envs.IIDLinear(dim=1, noise=0.0), 100).decision.round(2).tolist()
    [[1.0]]
    """

    def _fresh_meta(self, lengths: Array) -> Bets:
        return Bets(0 * lengths, 0 * lengths)

    def _learned(self, meta: Bets, slots: Slots, regrets: Array) -> Bets:
        stakes = meta.stakes(slots)
        coins = jnp.where(stakes > 0, regrets, jnp.maximum(regrets, 0))
        return Bets(meta.total + coins, meta.winnings + coins * stakes)

    def _weights(self, meta: Bets, slots: Slots) -> Array:
        # All live slots were born since the last power of two, so the prior's logarithm is a common factor.
        births = jnp.maximum(slots.t - slots.ages, 1).astype(meta.total.dtype)
        prior = jnp.where(slots.live, 1 / births**2, 0)
        weights = prior * jnp.maximum(meta.stakes(slots), 0)
        return jnp.where(weights.sum() > 0, weights, prior)


class Regrets(NamedTuple):
    total: Array  # R
    size: Array  # C


class SACS(Cover[Regrets]):
    """The strongly adaptive learner for convex, smooth losses (Zhang, Liu and Zhou, 2019).

    On an interval of n rounds its regret is `sqrt n` up to logarithms; for smooth losses that are not negative,
    the interval's best total loss replaces n. It has the arguments and the regrets r_k of `SAOL`, but slot k is
    live only while bit k of the round is 1. The meta learner is AdaNormalHedge, from `R = C = 0`::

        Phi(R, C) = exp(max(R, 0)^2 / (3 C))
        play the mean of the y_k under the weights Phi(R + 1, C + 1) - Phi(R - 1, C + 1)
        R += r;  C += |r|

    It agrees with its authors' later account of it, but is not checked against the paper's own text.
    Points have shape (d,).

    >>> learner = sea.SACS(sea.Ball(1.0), horizon=100, loss_range=2.0)
    >>> bool(sea.simulate(learner, sea.envs.IIDLinear(dim=1, noise=0.0), 100).decision[0, 0] > 0.5)
    True
    """

    def _live(self, t: Array, lengths: Array) -> Array:
        """The compact cover. Past the horizon the longest slot stays live, so that one always is."""
        return (t & lengths != 0) | ((lengths == lengths[-1]) & (t >= lengths))

    def _fresh_meta(self, lengths: Array) -> Regrets:
        return Regrets(0 * lengths, 0 * lengths)

    def _learned(self, meta: Regrets, slots: Slots, regrets: Array) -> Regrets:
        return Regrets(meta.total + regrets, meta.size + jnp.abs(regrets))

    def _weights(self, meta: Regrets, slots: Slots) -> Array:
        up, down = (
            jnp.maximum(meta.total + shift, 0) ** 2 / (3 * (meta.size + 1)) for shift in (1, -1)
        )
        return jnp.where(slots.live, -jnp.exp(up - up.max()) * jnp.expm1(down - up), 0)
