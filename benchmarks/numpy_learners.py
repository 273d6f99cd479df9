"""Ader and Sword++ as plain NumPy loops, for one seed on a ball about the origin.

The pools are vectorised.

Each takes `gradient(t, x)`, with t from 0, and yields the decisions.
"""

import math

import numpy as np


def onto_ball(points, radius):
    return points * (radius / np.maximum(radius, np.linalg.norm(points, axis=-1, keepdims=True)))


def ader_prior(size):
    places = np.arange(1, size + 1)
    return (1 + 1 / size) / (places * (places + 1))


def ader(gradient, x0, radius, lipschitz, horizon):
    size = math.ceil(math.log2(1 + 4 * horizon / 7) / 2) + 1
    diameter = 2 * radius
    steps = 2.0 ** np.arange(size)[:, None] * diameter / lipschitz * math.sqrt(3.5 / horizon)
    rate = math.sqrt(2 / horizon) / (lipschitz * diameter)
    weights = ader_prior(size)
    points = np.tile(x0, (size, 1))
    for t in range(horizon):
        yield (x := weights @ points)
        g = gradient(t, x)
        weights = weights * np.exp(-rate * (points @ g))
        weights /= weights.sum()
        points = onto_ball(points - steps * g, radius)


def sword_steps(diameter, lipschitz, smoothness, horizon):
    size = max(
        1, math.ceil(math.log2(lipschitz**2 * horizon / (8 * (diameter * smoothness) ** 2)) / 2) + 1
    )
    return np.minimum(
        1 / (8 * smoothness),
        2.0 ** np.arange(size) * diameter / (lipschitz * math.sqrt(8 * horizon)),
    )


def sword(gradient, x0, radius, lipschitz, smoothness, horizon):
    diameter = 2 * radius
    steps = sword_steps(diameter, lipschitz, smoothness, horizon)[:, None]
    cap = 1 / (8 * diameter**2 * smoothness)
    anchors = before = np.tile(x0, (len(steps), 1))
    hint = np.zeros_like(x0)
    totals = np.zeros(len(steps))
    errors = 0.0
    for t in range(horizon):
        points = onto_ball(anchors - steps * hint, radius)
        corrections = 2 * smoothness * np.sum((points - before) ** 2, axis=1)
        rate = min(cap, math.sqrt(math.log(len(steps)) / (diameter**2 * errors))) if errors else cap
        costs = totals + points @ hint + corrections
        weights = np.exp(-rate * (costs - costs.min()))
        yield (x := weights @ points / weights.sum())
        g = gradient(t, x)
        totals = totals + points @ g + corrections
        errors = errors + (g - hint) @ (g - hint)
        anchors = onto_ball(anchors - steps * g, radius)
        before = points
        hint = g
