"""Learners in plain NumPy, straight from their formulas, on the unit ball or the whole space.

Each takes a stream, with `value(t, x)` and `gradient(t, x)` for t from 0, and yields the decisions.
"""

import itertools
import math

import numpy as np
from numpy_learners import ader_prior, onto_ball
from scipy import optimize, special

D = 2.0


def prox(anchor, cost, matrix):
    def point(multiplier):
        return np.linalg.solve(matrix + multiplier * np.eye(len(anchor)), matrix @ anchor - cost)

    if np.linalg.norm(point(0)) <= 1:
        return point(0)
    return point(
        optimize.brentq(
            lambda multiplier: np.linalg.norm(point(multiplier)) - 1, 0, 1e6, xtol=1e-14
        )
    )


def scream(stream, x0, G, T, price):
    size = math.ceil(math.log2(1 + T) / 2) + 1
    steps = 2.0 ** np.arange(size)[:, None] * D / math.sqrt(G * (G + price) * T)
    rate = math.sqrt(2 / ((2 * price + G) * (price + G) * D**2 * T))
    p, y = ader_prior(size), np.tile(x0, (size, 1))
    before = y
    for t in itertools.count():
        yield (x := p @ y / p.sum())
        g = stream.gradient(t, x)
        p = p * np.exp(-rate * (y @ g + price * np.linalg.norm(y - before, axis=1)))
        before, y = y, onto_ball(y - steps * g, 1)


def cbce(stream, x0, c, step=None):
    """Each interval of the cover is an expert of its own. Its base learner is the default, or has a fixed step."""
    experts = []
    for t in itertools.count(1):
        experts = [e for e in experts if t < e["born"] + e["length"]]
        born = [2**k for k in range(t.bit_length()) if t % 2**k == 0]
        experts += [
            {"born": t, "length": length, "y": x0, "V": 1.0, "Z": 0.0, "Y": 0.0} for length in born
        ]
        bets = np.array([(1 + e["Y"]) * e["Z"] / (t - e["born"] + 1) for e in experts])
        prior = np.array([1 / (e["born"] ** 2 * e["born"].bit_length()) for e in experts])
        p = prior * np.maximum(bets, 0) if bets.max() > 0 else prior
        yield (x := x0 + np.average([e["y"] - x0 for e in experts], axis=0, weights=p))
        for e, bet in zip(experts, bets, strict=True):
            r, g = (
                (stream.value(t - 1, x) - stream.value(t - 1, e["y"])) / c,
                stream.gradient(t - 1, e["y"]),
            )
            z = r if bet > 0 else max(r, 0)
            e.update(Z=e["Z"] + z, Y=e["Y"] + z * bet, V=e["V"] + g @ g)
            e["y"] = onto_ball(e["y"] - (step or D / math.sqrt(2 * e["V"])) * g, 1)


def exp_concave_omd(stream, x0, G, alpha):
    beta = min(1 / (4 * G * D), alpha) / 2
    H, a, m = (1 + beta * G**2 / 2) * np.eye(len(x0)), x0, 0 * x0
    for t in itertools.count():
        yield (x := prox(a, m, H))
        m = stream.gradient(t, x)
        a, H = prox(a, m, H), H + beta / 2 * np.outer(m, m)


def metagrad(stream, x0, G, T):
    size = math.ceil(math.log2(T) / 2) + 1
    eta, w, y, M = 0.5 ** np.arange(size) / (5 * D * G), ader_prior(size), np.tile(x0, (size, 1)), 0
    for t in itertools.count():
        yield (x := np.average(y, axis=0, weights=w * eta))
        g = stream.gradient(t, x)
        r = eta * ((x - y) @ g)
        w, M = w * np.exp(r - r**2), M + np.outer(g, g)
        matrices = np.eye(len(x0)) / D**2 + 2 * eta[:, None, None] ** 2 * M
        y = np.array(
            [prox(*each) for each in zip(y, np.outer(eta * (1 - 2 * r), g), matrices, strict=True)]
        )


def universal(stream, x0, G, T):
    H, ks, eye = 2 * G, 2.0 ** np.arange(math.ceil(math.log2(T)) + 1) / T, np.eye(len(x0))
    N = 2 * len(ks) + 1
    a, q, outers = np.tile(x0, (N, 1)), np.zeros((N, len(x0))), np.zeros((len(ks), *eye.shape))
    e, log_w, errors, vs, before = np.full(N, 1 / (8 * H * D)), np.full(N, -math.log(N)), 0, [], x0
    for t in itertools.count(1):
        variation = np.sum(np.diff(vs, axis=0) ** 2) if len(vs) > 1 else 0
        A = [(1 + k * H**2 / 2) * eye + k / 8 * outer for k, outer in zip(ks, outers, strict=True)]
        A += [(2 + k * t) / 4 * eye for k in ks] + [max(1, math.sqrt(1 + variation) / D) * eye]
        y = np.array([prox(*each) for each in zip(a, q, A, strict=True)])
        h = np.r_[np.zeros(N - 1), vs[-1] @ (before - y[-1]) if vs else 0]
        yield (x := np.average(y, axis=0, weights=e * np.exp(log_w + e * h)))
        v = stream.gradient(t - 1, x) + G / D * (x - before)
        q = [(1 + k / 2 * v @ (point - x)) * v for k, point in zip(ks, y, strict=False)]
        outers = outers + np.einsum("ki,kj->kij", q, q)
        q += [v + k / 2 * (point - x) for k, point in zip(ks, y[len(ks) :], strict=False)] + [v]
        a, r = [prox(*each) for each in zip(a, q, A, strict=True)], (x - y) @ v
        errors = errors + (r - h) ** 2
        new = np.minimum(1 / (8 * H * D), np.sqrt(math.log(N) / (4 * H**2 * D**2 + errors)))
        log_w, e, vs, before = new / e * (log_w + e * r - e**2 * (r - h) ** 2), new, [*vs, v], x


def successor(stream, x0, eps, G=None, gamma=None):
    """Told G, or else told nothing. Both find their length by a root finder, and never by a closed form."""
    M, mu, B = (2 * G, 0, 4) if G else (gamma, gamma / eps, 4)
    total, m, squares = 0 * x0, 0 * x0, 0
    for t in itertools.count():
        theta, V, alpha = -(m + total), 4 * M**2 + squares, eps / (math.sqrt(B) * math.log(B) ** 2)
        size = np.linalg.norm(theta)

        def excess(k, V=V, M=M, alpha=alpha, size=size):
            return (
                mu * alpha * math.expm1(k)
                + (6 * math.sqrt(V * k) if k <= V / M**2 else 3 * (M * k + V / M))
                - size
            )

        rho = alpha * math.expm1(optimize.brentq(excess, 0, 500, xtol=1e-300))
        yield (x := x0 + rho * theta / (size or 1))
        g = stream.gradient(t, x)
        j = min(np.linalg.norm(g - m), M)
        B, M, squares, total, m = (
            B + j**2 / M**2,
            max(M, np.linalg.norm(g - m)),
            squares + j**2,
            total + g,
            g,
        )


def hedge(losses, prior, rate, optimistic=False):
    earlier = np.vstack([0 * prior, losses[:-1]])
    return special.softmax(
        np.log(prior) - rate * (np.cumsum(earlier, axis=0) + optimistic * earlier), axis=1
    )


def adahedge(losses):
    """By the change in the mix loss of the totals, as its authors compute it."""

    def mix(rate, totals):
        weights = (
            1.0 * (totals == totals.min())
            if rate == np.inf
            else np.exp(-rate * (totals - totals.min()))
        )
        return weights / weights.sum(), totals.min() - np.log(weights.mean()) / rate

    totals, gap = 0 * losses[0], 0.0
    for row in losses:
        rate = math.log(len(row)) / gap if gap else np.inf
        weights, before = mix(rate, totals)
        yield weights
        totals = totals + row
        gap += max(weights @ row - (mix(rate, totals)[1] - before), 0)
