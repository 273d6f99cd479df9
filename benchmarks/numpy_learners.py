"""Ader and Sword++ as plain NumPy loops, for one seed on a ball about the origin.

They are the baseline of `dynamic_speed.py`, and a reference for the tests. Each takes
`gradient(t, x)`, with t from 0, and yields the decisions. The base learners are the rows of one
array.
"""

import math

import numpy as np


def onto_ball(points, radius):
    lengths = np.linalg.norm(points, axis=-1, keepdims=True)
    return points * (radius / np.maximum(radius, lengths))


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
        x = weights @ points
        yield x
        g = gradient(t, x)
        weights = weights * np.exp(-rate * (points @ g))
        weights /= weights.sum()
        points = onto_ball(points - steps * g, radius)


def sword_steps(diameter, lipschitz, smoothness, horizon):
    """The step sizes of Sword++'s base learners, which double up to a cap."""
    squared_span = lipschitz**2 * horizon / (8 * (diameter * smoothness) ** 2)
    size = max(1, math.ceil(math.log2(squared_span) / 2) + 1)
    doubling = 2.0 ** np.arange(size) * diameter / (lipschitz * math.sqrt(8 * horizon))
    return np.minimum(1 / (8 * smoothness), doubling)


def sword(gradient, x0, radius, lipschitz, smoothness, horizon):
    diameter = 2 * radius
    steps = sword_steps(diameter, lipschitz, smoothness, horizon)[:, None]
    largest_rate = 1 / (8 * diameter**2 * smoothness)
    anchors = np.tile(x0, (len(steps), 1))
    last_points = anchors
    hint = np.zeros_like(x0)
    total_costs = np.zeros(len(steps))
    squared_errors = 0.0
    for t in range(horizon):
        points = onto_ball(anchors - steps * hint, radius)
        corrections = 2 * smoothness * np.sum((points - last_points) ** 2, axis=1)
        rate = largest_rate
        if squared_errors > 0:
            rate = min(rate, math.sqrt(math.log(len(steps)) / (diameter**2 * squared_errors)))
        costs = total_costs + points @ hint + corrections
        weights = np.exp(-rate * (costs - costs.min()))
        x = weights @ points / weights.sum()
        yield x

        g = gradient(t, x)
        total_costs = total_costs + points @ g + corrections
        squared_errors = squared_errors + (g - hint) @ (g - hint)
        anchors = onto_ball(anchors - steps * g, radius)
        last_points = points
        hint = g
