"""The baselines: the three learners on Target as one would first write them, in JAX and in NumPy.

The JAX programs use `vmap` and `scan` on one device, one `eigh` a round shared by both steps, and
eight Newton steps for a multiplier. They compute the total loss and no comparator. Given the same
streams they agree with the library, which tests/project/test_benchmarks.py checks.

A learner here is a pair: its first state, and `step(state, loss) -> (new state, point played)`.
The argument `xp` is `numpy` or `jax.numpy`. The symbols are those of the paper.
"""

import functools
import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

NEWTON_STEPS = 8


class NewtonState(NamedTuple):
    anchor: Any  # x'_t
    matrix: Any  # the sum of eta v v^T over the corrected errors v
    squared_errors: Any  # the sum of |gradient - hint|^2
    hint: Any  # the last gradient


def empty(xp, dim):
    return NewtonState(xp.zeros(dim), xp.zeros((dim, dim)), xp.zeros(()), xp.zeros(dim))


def on_ball(xp, values, vectors, anchor, cost, radius):
    """Minimise `cost @ x + |x - anchor|_A^2 / 2` on a ball, given A's eigenvalues and vectors."""
    goal = values * (anchor @ vectors) - cost @ vectors
    multiplier = 0.0
    for _ in range(NEWTON_STEPS):
        y = goal / (values + multiplier)
        length = xp.sqrt(y @ y) + 1e-15
        rise = (length / radius - 1) * length**2 / (y @ (y / (values + multiplier)) + 1e-30)
        multiplier = xp.maximum(multiplier + rise, 0)
    return vectors @ (goal / (values + multiplier))


def newton_round(xp, state, gradient_at, eta, z, z1, radius, clip=False):
    """One round of OONS. Returns the new state and the point played."""
    values, vectors = xp.linalg.eigh(state.matrix)
    values = values + 4 * z1**2 + 4 * eta * z**2
    x = on_ball(xp, values, vectors, state.anchor, state.hint, radius)

    gradient = gradient_at(x)
    error = gradient - state.hint
    if clip:
        error = error * z / xp.maximum(z, xp.linalg.norm(error))
    corrected = error + 32 * eta * (x @ error) * error
    new_state = NewtonState(
        anchor=on_ball(xp, values, vectors, state.anchor, state.hint + corrected, radius),
        matrix=state.matrix + eta * xp.outer(corrected, corrected),
        squared_errors=state.squared_errors + error @ error,
        hint=gradient,
    )
    return new_state, x


def oons(dim, lipschitz, radius):
    z = 2 * lipschitz

    def step(state, loss):
        eta = 1 / (2 * radius * jnp.maximum(64 * z, jnp.sqrt(state.squared_errors)))
        return newton_round(jnp, state, jax.grad(loss), eta, z, z, radius)

    return empty(jnp, dim), step


class CLAOONSState(NamedTuple):
    newton: NewtonState
    z: Any  # the largest error of a hint so far
    z1: Any  # z at the last restart
    radius: Any
    total_length: Any  # of the gradients, each over the longest up to then
    longest: Any


def claoons(dim):
    def step(state, loss):
        old = state.newton
        eta = 1 / jnp.maximum(64 * state.radius * state.z, jnp.sqrt(old.squared_errors))
        new, x = newton_round(
            jnp, old, jax.grad(loss), eta, state.z, state.z1, state.radius, clip=True
        )

        gradient = new.hint
        z = jnp.maximum(state.z, jnp.linalg.norm(gradient - old.hint))
        length = jnp.linalg.norm(gradient)
        longest = jnp.maximum(state.longest, length)
        total_length = state.total_length + length / longest

        restart = state.radius < jnp.sqrt(total_length)
        new = new._replace(
            anchor=jnp.where(restart, 0, new.anchor),
            matrix=jnp.where(restart, 0, new.matrix),
            squared_errors=jnp.where(restart, 0, new.squared_errors),
        )
        z1 = jnp.where(restart, z, state.z1)
        radius = jnp.where(restart, 2 * jnp.sqrt(total_length), state.radius)
        return CLAOONSState(new, z, z1, radius, total_length, longest), x

    one = jnp.ones(())
    first = CLAOONSState(
        empty(jnp, dim), z=one, z1=one, radius=one, total_length=jnp.zeros(()), longest=one
    )
    return first, step


def entropy_step(log_weights, cost, rates):
    """A mirror step on the simplex with a rate for each weight. `mu` makes them sum to 1."""
    mu = -cost.max()
    for _ in range(NEWTON_STEPS):
        logits = log_weights - rates * (cost + mu)
        mu += jax.nn.logsumexp(logits) / (jax.nn.softmax(logits) @ rates)
    return log_weights - rates * (cost + mu)


class CAOONSState(NamedTuple):
    bases: NewtonState  # one for each radius
    middle: Any  # (scales, radii): each scale's log-weights on the base learners
    top: Any  # (scales,): log-weights
    gap: Any  # (radii,): each base learner's last loss, less the linear part of it


def loss_scales(ranges, horizon):
    """The powers of two that suit the range of some base learner's losses."""
    scales = []
    for scale in 2.0 ** np.arange(-40, 80):
        suits = (ranges <= scale / 4) & (scale / 4 <= ranges * horizon**0.5)
        if suits.any():
            scales.append(scale)
    return np.array(scales)


def caoons(dim, lipschitz, horizon):
    radii = 2.0 ** np.arange(1, math.ceil(math.log2(horizon)) + 1)
    ranges = lipschitz * radii
    z = 2 * lipschitz
    scales = loss_scales(ranges, horizon)
    rates = 1 / (32 * scales)

    def step(state, loss):
        def base_round(base, radius):
            eta = 1 / (radius * jnp.maximum(64 * z, jnp.sqrt(base.squared_errors)))
            return newton_round(jnp, base, jax.grad(loss), eta, z, z, radius)

        bases, points = jax.vmap(base_round)(state.bases, jnp.array(radii))

        hint = jnp.sum(state.bases.hint * points, axis=1) + state.gap
        hint = jnp.clip(hint, -ranges, ranges)
        weights = jax.nn.softmax(state.middle - 2 * rates[:, None] * hint)
        top_weights = jnp.exp(entropy_step(state.top, weights @ hint, rates))
        x = top_weights @ weights @ points

        losses = jax.vmap(loss)(points) - loss(jnp.zeros(dim))
        middle_cost = losses + 64 * rates[:, None] * (losses - hint) ** 2
        middle = jax.nn.log_softmax(state.middle - 2 * rates[:, None] * middle_cost)
        top_cost = weights @ losses + 32 * rates * (weights @ (losses - hint)) ** 2
        top = entropy_step(state.top, top_cost, rates)
        gap = losses - jnp.sum(bases.hint * points, axis=1)
        return CAOONSState(bases, middle, top, gap), x

    first = CAOONSState(
        bases=jax.vmap(lambda _: empty(jnp, dim))(radii),
        middle=jnp.array(np.where(ranges <= scales[:, None] / 4, 0, -np.inf)),
        top=jnp.log(rates**2 / np.sum(rates**2)),
        gap=jnp.zeros(len(radii)),
    )
    return first, step


def target(dim, noise=0.5, scale=1.0):
    """The environment `Target`, as a function from a key to a loss."""

    def sample(key):
        tilt = noise * jax.random.rademacher(key, (dim,), float) / math.sqrt(dim)

        def loss(x):
            squared_distance = jnp.sum((x - 3 / math.sqrt(dim)) ** 2)
            return scale * (jnp.sqrt(1 + squared_distance) - 1 + tilt @ x)

        return loss

    return sample


def program(learner, sample, rounds, seeds):
    """A function of no arguments that returns each seed's total loss."""
    first_state, step = learner

    def total_loss(seed):
        def one_round(carry, t):
            state, total = carry
            loss = sample(jax.random.fold_in(jax.random.key(seed), t))
            state, x = step(state, loss)
            return (state, total + loss(x)), None

        (_, total), _ = jax.lax.scan(one_round, (first_state, 0.0), jnp.arange(1, rounds + 1))
        return total

    return functools.partial(jax.jit(jax.vmap(total_loss)), jnp.arange(seeds))


def numpy_oons(dim, rounds, noise=0.5, lipschitz=1.5, radius=2.0):
    """One seed of OONS on Target. Returns the last point."""
    rng = np.random.default_rng(0)
    state = empty(np, dim)
    z = 2 * lipschitz
    for _ in range(rounds):
        tilt = noise * (2 * rng.integers(2, size=dim) - 1) / math.sqrt(dim)

        def gradient_at(x, tilt=tilt):
            away = x - 3 / math.sqrt(dim)
            return away / math.sqrt(1 + away @ away) + tilt

        eta = 1 / (2 * radius * max(64 * z, state.squared_errors**0.5))
        state, x = newton_round(np, state, gradient_at, eta, z, z, radius)
    return x
