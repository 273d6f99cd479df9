"""A learner, a domain, a loss and some environments as a user would write them, for benchmarks."""

import jax
import jax.numpy as jnp

import sea_jax as sea


class Descent(sea.Learner):
    rate: float = 0.5

    def init(self, x0, hint=None):
        return x0, jnp.ones((), x0.dtype)

    def decide(self, state):
        return state[0]

    def update(self, state, loss, hint=None):
        x, t = state
        return x - self.rate / jnp.sqrt(t) * jax.grad(loss)(x), t + 1


class Cube(sea.Domain):
    half: float

    def project(self, x):
        return jnp.clip(x, -self.half, self.half)

    def width(self, dim):
        return 2 * self.half * dim**0.5


class Wandering(sea.envs.Environment):
    """Its losses are plain functions."""

    dim: int = sea.static(default=3)

    def sample(self, state, key, t):
        center = 1 + jax.random.normal(key, (self.dim,))
        return lambda x: jnp.sum((x - center) ** 2) / 2


class Distance(sea.losses.Averageable):
    center: jax.Array
    square: jax.Array

    def __call__(self, x):
        return (x @ x - 2 * self.center @ x + self.square) / 2

    def minimiser(self, space):
        return space.project(self.center)


class QuickWandering(Wandering):
    """The same stream, with losses that offer their comparator."""

    def sample(self, state, key, t):
        center = 1 + jax.random.normal(key, (self.dim,))
        return Distance(center, center @ center)


def custom_quadratic(dim):
    return sea.envs.Custom(
        loss=lambda x, center: jnp.sum((x - center) ** 2) / 2,
        sampler=lambda key, t: 1 + jax.random.normal(key, (dim,)),
        dim=dim,
    )


def logistic_row(key, dim):
    """Normal features, and a label of -1 or 1 that depends on their mean."""
    normals = jax.random.normal(key, (dim + 1,))
    features = normals[1:]
    return features, jnp.sign(features.mean() + normals[0])


def custom_logistic(dim):
    return sea.envs.Custom(
        loss=lambda x, row: jax.nn.softplus(-row[1] * (row[0] @ x)),
        sampler=lambda key, t: logistic_row(key, dim),
        dim=dim,
    )
