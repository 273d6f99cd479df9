"""Learners in plain NumPy, straight from their formulas, on the unit ball or the whole space.

`learners/test_changing_learners.py` compares the library's learners with these. Variables are named
by the symbols in the docstring of the library's learner.

Most take a stream, with `value(t, x)` and `gradient(t, x)` for t from 0, and yield the decisions
without end. The two for experts take all the losses, as an array of shape (rounds, experts).
"""

import dataclasses
import itertools
import math

import numpy as np
from numpy_learners import ader_prior, onto_ball
from scipy import optimize, special

D = 2.0  # the diameter of the unit ball


def prox(anchor, cost, matrix):
    """The point of the unit ball that minimises `<cost, x> + |x - anchor|_matrix^2 / 2`."""

    def point(multiplier):
        shifted = matrix + multiplier * np.eye(len(anchor))
        return np.linalg.solve(shifted, matrix @ anchor - cost)

    def overshoot(multiplier):
        return np.linalg.norm(point(multiplier)) - 1

    if overshoot(0) <= 0:
        return point(0)
    return point(optimize.brentq(overshoot, 0, 1e6, xtol=1e-14))


def prox_of_members(anchors, costs, matrices):
    """`prox` for each member of a pool."""
    return np.array([prox(*problem) for problem in zip(anchors, costs, matrices, strict=True)])


def scream(stream, x0, G, T, price):
    size = math.ceil(math.log2(1 + T) / 2) + 1
    steps = 2.0 ** np.arange(size)[:, None] * D / math.sqrt(G * (G + price) * T)
    rate = math.sqrt(2 / ((2 * price + G) * (price + G) * D**2 * T))
    p = ader_prior(size)
    y = np.tile(x0, (size, 1))
    previous_y = y
    for t in itertools.count():
        x = p @ y / p.sum()
        yield x
        g = stream.gradient(t, x)
        moves = np.linalg.norm(y - previous_y, axis=1)
        p = p * np.exp(-rate * (y @ g + price * moves))
        previous_y = y
        y = onto_ball(y - steps * g, 1)


@dataclasses.dataclass
class IntervalExpert:
    """A base learner of `cbce` and its bettor, which live for `length` rounds."""

    born: int
    length: int
    y: np.ndarray
    V: float = 1.0
    Z: float = 0.0
    Y: float = 0.0

    def bet(self, t):
        return (1 + self.Y) * self.Z / (t - self.born + 1)

    def prior(self):
        return 1 / (self.born**2 * self.born.bit_length())


def cbce(stream, x0, c, step=None):
    """CBCE, with an expert of its own for each interval of the cover.

    The base learner is the library's default, or gradient descent if a fixed `step` is given.
    """
    experts = []
    for t in itertools.count(1):
        experts = [expert for expert in experts if t < expert.born + expert.length]
        for k in range(t.bit_length()):
            if t % 2**k == 0:
                experts.append(IntervalExpert(born=t, length=2**k, y=x0))

        bets = np.array([expert.bet(t) for expert in experts])
        p = np.array([expert.prior() for expert in experts])
        if bets.max() > 0:
            p = p * np.maximum(bets, 0)
        x = x0 + np.average([expert.y - x0 for expert in experts], axis=0, weights=p)
        yield x

        for expert, bet in zip(experts, bets, strict=True):
            r = (stream.value(t - 1, x) - stream.value(t - 1, expert.y)) / c
            z = r if bet > 0 else max(r, 0)
            expert.Z += z
            expert.Y += z * bet
            g = stream.gradient(t - 1, expert.y)
            expert.V += g @ g
            step_size = step or D / math.sqrt(2 * expert.V)
            expert.y = onto_ball(expert.y - step_size * g, 1)


def exp_concave_omd(stream, x0, G, alpha):
    beta = min(1 / (4 * G * D), alpha) / 2
    H = (1 + beta * G**2 / 2) * np.eye(len(x0))
    a = x0
    m = np.zeros_like(x0)
    for t in itertools.count():
        x = prox(a, m, H)
        yield x
        g = stream.gradient(t, x)
        a = prox(a, g, H)
        H = H + beta / 2 * np.outer(g, g)
        m = g


def metagrad(stream, x0, G, T):
    size = math.ceil(math.log2(T) / 2) + 1
    eta = 0.5 ** np.arange(size) / (5 * D * G)
    w = ader_prior(size)
    y = np.tile(x0, (size, 1))
    identity = np.eye(len(x0))
    M = np.zeros_like(identity)
    for t in itertools.count():
        x = np.average(y, axis=0, weights=w * eta)
        yield x
        g = stream.gradient(t, x)
        r = eta * ((x - y) @ g)
        w = w * np.exp(r - r**2)
        M = M + np.outer(g, g)
        A = identity / D**2 + 2 * eta[:, None, None] ** 2 * M
        y = prox_of_members(y, np.outer(eta * (1 - 2 * r), g), A)


def universal(stream, x0, G, T):
    """The members are in the library's order: exp-concave, strongly convex, and then convex."""
    H = 2 * G
    K = math.ceil(math.log2(T)) + 1
    N = 2 * K + 1
    guesses = 2.0 ** np.arange(K) / T
    identity = np.eye(len(x0))

    a = np.tile(x0, (N, 1))
    q = np.zeros_like(a)
    outers = np.zeros((K, *identity.shape))  # each exp-concave member's sum of q q^T
    e = np.full(N, 1 / (8 * H * D))
    log_w = np.full(N, -math.log(N))
    squared_errors = 0
    past_v = []
    previous_x = x0
    for t in itertools.count(1):
        variation = 0
        if len(past_v) > 1:
            variation = np.sum(np.diff(past_v, axis=0) ** 2)
        A = []
        for k, outer in zip(guesses, outers, strict=True):
            A.append((1 + k * H**2 / 2) * identity + k / 8 * outer)
        for k in guesses:
            A.append((2 + k * t) / 4 * identity)
        A.append(max(1, math.sqrt(1 + variation) / D) * identity)

        y = prox_of_members(a, q, A)
        h = np.zeros(N)
        if past_v:
            h[-1] = past_v[-1] @ (previous_x - y[-1])
        x = np.average(y, axis=0, weights=e * np.exp(log_w + e * h))
        yield x

        v = stream.gradient(t - 1, x) + G / D * (x - previous_x)
        q = np.tile(v, (N, 1))
        for i, k in enumerate(guesses):
            q[i] = (1 + k / 2 * v @ (y[i] - x)) * v
            q[K + i] = v + k / 2 * (y[K + i] - x)
            outers[i] += np.outer(q[i], q[i])
        a = prox_of_members(a, q, A)

        r = (x - y) @ v
        squared_errors = squared_errors + (r - h) ** 2
        uncapped_e = np.sqrt(math.log(N) / (4 * H**2 * D**2 + squared_errors))
        next_e = np.minimum(1 / (8 * H * D), uncapped_e)
        log_w = next_e / e * (log_w + e * r - e**2 * (r - h) ** 2)
        e = next_e
        past_v.append(v)
        previous_x = x


def successor_length(theta_norm, V, M, alpha, mu):
    """The length rho of the decision of `successor`, where mu is `gamma / eps`, or 0."""

    def excess(k):
        first_term = mu * alpha * math.expm1(k)
        if k <= V / M**2:
            return first_term + 6 * math.sqrt(V * k) - theta_norm
        return first_term + 3 * (M * k + V / M) - theta_norm

    k = optimize.brentq(excess, 0, 500, xtol=1e-300)
    return alpha * math.expm1(k)


def successor(stream, x0, eps, G=None, gamma=None):
    """CA-OMD if it is given G, and CLA-OMD if it is given gamma.

    Both find their length by a root finder, and never by a closed form.
    """
    if G:
        M = 2 * G
        mu = 0
    else:
        M = gamma
        mu = gamma / eps
    B = 4
    total = np.zeros_like(x0)
    m = np.zeros_like(x0)
    squares = 0
    for t in itertools.count():
        theta = -(m + total)
        theta_norm = np.linalg.norm(theta)
        V = 4 * M**2 + squares
        alpha = eps / (math.sqrt(B) * math.log(B) ** 2)
        rho = successor_length(theta_norm, V, M, alpha, mu)
        x = x0 + rho * theta / (theta_norm or 1)
        yield x

        g = stream.gradient(t, x)
        error_norm = np.linalg.norm(g - m)
        j = min(error_norm, M)
        B += j**2 / M**2
        M = max(M, error_norm)
        squares += j**2
        total = total + g
        m = g


def hedge(losses, prior, rate, optimistic=False):
    last_losses = np.vstack([np.zeros_like(prior), losses[:-1]])
    costs = np.cumsum(last_losses, axis=0)
    if optimistic:
        costs += last_losses
    return special.softmax(np.log(prior) - rate * costs, axis=1)


def adahedge(losses):
    """AdaHedge, whose gap comes from the change in the totals' mix loss, as its authors have it."""

    def mix(rate, totals):
        """The weights, and the mix loss of the totals."""
        deficits = totals - totals.min()
        if rate == np.inf:
            is_leader = deficits == 0
            return is_leader / is_leader.sum(), totals.min()
        weights = np.exp(-rate * deficits)
        mix_loss = totals.min() - np.log(weights.mean()) / rate
        return weights / weights.sum(), mix_loss

    totals = np.zeros_like(losses[0])
    gap = 0.0
    for row in losses:
        rate = math.log(len(row)) / gap if gap else np.inf
        weights, mix_loss_before = mix(rate, totals)
        yield weights
        totals = totals + row
        _, mix_loss_after = mix(rate, totals)
        gap += max(weights @ row - (mix_loss_after - mix_loss_before), 0)
