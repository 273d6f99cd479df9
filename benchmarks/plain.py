"""The baselines: the three learners on Target as one would first write them, in JAX and in NumPy.

The JAX programs use `vmap` and `scan` on one device, one `eigh` a round shared by both steps, and
eight Newton steps for a multiplier. They compute the total loss and no comparator. Given the same
streams they agree with the library, which tests/test_benchmarks.py checks.
"""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np


def on_ball(xp, values, vectors, anchor, cost, radius):
    goal = values * (anchor @ vectors) - cost @ vectors
    multiplier = 0.0
    for _ in range(8):
        y = goal / (values + multiplier)
        length = xp.sqrt(y @ y) + 1e-15
        rise = (length / radius - 1) * length**2 / (y @ (y / (values + multiplier)) + 1e-30)
        multiplier = xp.maximum(multiplier + rise, 0)
    return vectors @ (goal / (values + multiplier))


def core(xp, state, gradient_at, eta, z, z1, radius, clip=False):
    anchor, matrix, errors, hint = state
    values, vectors = xp.linalg.eigh(matrix)
    values = values + 4 * z1**2 + 4 * eta * z**2
    x = on_ball(xp, values, vectors, anchor, hint, radius)
    gradient = gradient_at(x)
    error = gradient - hint
    if clip:
        error = error * z / xp.maximum(z, xp.linalg.norm(error))
    v = error + 32 * eta * (x @ error) * error
    anchor = on_ball(xp, values, vectors, anchor, hint + v, radius)
    return (anchor, matrix + eta * xp.outer(v, v), errors + error @ error, gradient), x


def empty(xp, dim):
    return xp.zeros(dim), xp.zeros((dim, dim)), xp.zeros(()), xp.zeros(dim)


def oons(dim, lipschitz, radius):
    def step(state, loss):
        z = 2 * lipschitz
        eta = 1 / (2 * radius * jnp.maximum(64 * z, jnp.sqrt(state[2])))
        return core(jnp, state, jax.grad(loss), eta, z, z, radius)

    return empty(jnp, dim), step


def claoons(dim):
    def step(state, loss):
        old, z, z1, radius, travel, largest = state
        eta = 1 / jnp.maximum(64 * radius * z, jnp.sqrt(old[2]))
        new, x = core(jnp, old, jax.grad(loss), eta, z, z1, radius, clip=True)
        z = jnp.maximum(z, jnp.linalg.norm(new[3] - old[3]))
        size = jnp.linalg.norm(new[3])
        largest = jnp.maximum(largest, size)
        travel += size / largest
        restart = radius < jnp.sqrt(travel)
        new = (*(jnp.where(restart, 0, part) for part in new[:3]), new[3])
        z1 = jnp.where(restart, z, z1)
        radius = jnp.where(restart, 2 * jnp.sqrt(travel), radius)
        return (new, z, z1, radius, travel, largest), x

    return (empty(jnp, dim), *jnp.array([1.0, 1.0, 1.0, 0.0, 1.0])), step


def entropy_step(log_weights, cost, rates):
    mu = -cost.max()
    for _ in range(8):
        logits = log_weights - rates * (cost + mu)
        mu += jax.nn.logsumexp(logits) / (jax.nn.softmax(logits) @ rates)
    return log_weights - rates * (cost + mu)


def caoons(dim, lipschitz, horizon):
    radii = 2.0 ** np.arange(1, math.ceil(math.log2(horizon)) + 1)
    ranges = lipschitz * radii
    z = 2 * lipschitz
    scales = np.array(
        [
            k
            for k in 2.0 ** np.arange(-40, 80)
            if any((ranges <= k / 4) & (k / 4 <= ranges * horizon**0.5))
        ]
    )
    rates = 1 / (32 * scales)

    def step(state, loss):
        bases, middle, top, gap = state

        def base(state, radius):
            eta = 1 / (radius * jnp.maximum(64 * z, jnp.sqrt(state[2])))
            return core(jnp, state, jax.grad(loss), eta, z, z, radius)

        new, points = jax.vmap(base)(bases, jnp.array(radii))
        hint = jnp.clip(jnp.sum(bases[3] * points, axis=1) + gap, -ranges, ranges)
        weights = jax.nn.softmax(middle - 2 * rates[:, None] * hint)
        x = jnp.exp(entropy_step(top, weights @ hint, rates)) @ weights @ points
        losses = jax.vmap(loss)(points) - loss(jnp.zeros(dim))
        middle = jax.nn.log_softmax(
            middle - 2 * rates[:, None] * (losses + 64 * rates[:, None] * (losses - hint) ** 2)
        )
        top = entropy_step(
            top, weights @ losses + 32 * rates * (weights @ (losses - hint)) ** 2, rates
        )
        return (new, middle, top, losses - jnp.sum(new[3] * points, axis=1)), x

    bases = jax.vmap(lambda _: empty(jnp, dim))(radii)
    middle = jnp.array(np.where(ranges <= scales[:, None] / 4, 0, -np.inf))
    return (bases, middle, jnp.log(rates**2 / np.sum(rates**2)), jnp.zeros(len(radii))), step


def target(dim, noise=0.5, scale=1.0):
    def sample(key):
        tilt = noise * jax.random.rademacher(key, (dim,), float) / math.sqrt(dim)
        return lambda x: (
            scale * (jnp.sqrt(1 + jnp.sum((x - 3 / math.sqrt(dim)) ** 2)) - 1 + tilt @ x)
        )

    return sample


def program(learner, sample, rounds, seeds):
    """A function of no arguments that returns each seed's total loss."""
    first, step = learner

    def one(seed):
        def body(carry, t):
            loss = sample(jax.random.fold_in(jax.random.key(seed), t))
            state, x = step(carry[0], loss)
            return (state, carry[1] + loss(x)), None

        return jax.lax.scan(body, (first, 0.0), jnp.arange(1, rounds + 1))[0][1]

    return functools.partial(jax.jit(jax.vmap(one)), jnp.arange(seeds))


def numpy_oons(dim, rounds, noise=0.5, lipschitz=1.5, radius=2.0):
    """One seed of OONS on Target; returns the last point."""
    rng = np.random.default_rng(0)
    state = empty(np, dim)
    z = 2 * lipschitz
    for _ in range(rounds):
        tilt = noise * (2 * rng.integers(2, size=dim) - 1) / math.sqrt(dim)

        def gradient_at(x, tilt=tilt):
            away = x - 3 / math.sqrt(dim)
            return away / math.sqrt(1 + away @ away) + tilt

        state, x = core(
            np, state, gradient_at, 1 / (2 * radius * max(64 * z, state[2] ** 0.5)), z, z, radius
        )
    return x
