"""Learners as a user would write them, for the tests of the protocol and of `sea.testing`."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

import sea_jax as sea


class Leader(NamedTuple):
    total: jax.Array  # of the gradients
    noise: jax.Array
    key: jax.Array


class PerturbedLeader(sea.Learner):
    """Follow the perturbed leader, on the unit ball. It keeps a typed key, and draws each round."""

    noise: float = 1.0
    domain = sea.Ball(1.0)

    def init(self, x0, hint=None, key=None):
        return self.drawn(jnp.zeros_like(x0), key)

    def drawn(self, total, key):
        key, noise_key = jax.random.split(key)
        noise = jax.random.normal(noise_key, total.shape, total.dtype)
        return Leader(total=total, noise=noise, key=key)

    def decide(self, state):
        perturbed = state.total + self.noise * state.noise
        return -perturbed / jnp.linalg.norm(perturbed)

    def update(self, state, loss, hint=None):
        gradient = jax.grad(loss)(self.decide(state))
        return self.drawn(state.total + gradient, state.key)


class Newton(sea.Learner):
    def init(self, x0, hint=None):
        return x0, jnp.eye(len(x0), dtype=x0.dtype)

    def decide(self, state):
        return state[0]

    def update(self, state, loss, hint=None):
        x, matrix = state
        gradient = jax.grad(loss)(x)
        matrix = matrix + jnp.outer(gradient, gradient)
        return x - jnp.linalg.solve(matrix, gradient), matrix


class Counting(sea.learners.Wrapper):
    """It keeps a state of its own, and changes nothing."""

    def init(self, x0, hint=None, key=None):
        return super().init(x0, hint, key), jnp.int32(0)

    def inner_state(self, state):
        return state[0]

    def update(self, state, loss, hint=None):
        inner, rounds = state
        return super().update(inner, loss, hint), rounds + 1


class Forgetful(sea.Learner):
    """A wrapper written by hand, which passes on neither the key nor the plays."""

    inner: sea.Learner

    def init(self, x0, hint=None):
        return self.inner.init(x0, hint)

    def decide(self, state):
        return self.inner.decide(state)

    def update(self, state, loss, hint=None):
        return self.inner.update(state, loss, hint)
