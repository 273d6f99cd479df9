"""Climbing the regret's derivative with respect to the gradients, through the learner's whole run.

It only proposes sequences. `trials.py` scores them, so a derivative that misleads costs only time.
"""

import math
from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.numerics import dot
from sea_jax._core.random_streams import IMPL
from sea_jax._tracing import retrace
from sea_jax.engine import state_types
from sea_jax.learners.base import Learner, init_learner, plays_of, update_learner
from sea_jax.learners.wrapper import needs_expected_gradient
from sea_jax.losses import Linear
from sea_jax.simulation.plan import Plan
from sea_jax.simulation.worst_case.limits import Limits
from sea_jax.simulation.worst_case.trials import comparators_of

_FIRST_STEP = 0.3  # as a share of the Lipschitz bound. It falls to 0 along a cosine.
_MOMENTUM = 0.8
_MOST_NUMBERS_KEPT = 2**27  # for the backward pass: a state for each member and round


def _total_loss(learner: Learner, x0: Array, gradients: Array, seed: Array) -> Array:
    hints = None
    if needs_expected_gradient(learner):
        hints = jnp.roll(gradients, -1, axis=0)

    def one_round(state: Any, inputs: tuple[Array, Array | None]) -> tuple[Any, Array]:
        gradient, next_hint = inputs
        decision = jnp.asarray(learner.decide(state), x0.dtype)
        plays = plays_of(learner, state, decision)
        played = decision if plays is None else plays.mean(axis=0)
        next_state = update_learner(learner, state, Linear(gradient), next_hint)
        return state_types.as_before(next_state, state), dot(gradient, played)

    first_hint = None if hints is None else gradients[0]
    state = init_learner(learner, x0, first_hint, jax.random.key(seed, impl=IMPL))
    state = jax.tree.map(state_types.strong, state)
    _, losses = jax.lax.scan(one_round, state, (gradients, hints))
    return losses.sum()


def _loss_slopes(learner: Learner, x0: Array, population: Array, seeds: Array) -> Array:
    with jax.default_matmul_precision("highest"):
        one_member = jax.grad(_total_loss, argnums=2)
        return jax.vmap(one_member, (None, None, 0, 0))(learner, x0, population, seeds)


_compiled_slopes = retrace.auxiliary_jit(_loss_slopes)


class NoDerivative(Exception):
    """JAX cannot differentiate through this learner's run, or that would take too much memory."""


def climb(
    learner: Learner,
    plan: Plan,
    limits: Limits,
    population: np.ndarray,
    steps: int,
    rng: np.random.Generator,
) -> Iterator[np.ndarray]:
    """Yield the population after each step of projected ascent with momentum.

    Raises:
        NoDerivative: Before the first step.
    """
    members, rounds, _ = population.shape
    learner = plan.cast(learner)
    with plan.settings():
        state = jax.eval_shape(init_learner, learner, plan.x0)
    if members * rounds * sum(leaf.size for leaf in jax.tree.leaves(state)) > _MOST_NUMBERS_KEPT:
        raise NoDerivative

    velocity = np.zeros_like(population)
    for step in range(steps):
        seeds = rng.integers(2**31, size=members, dtype=np.int32)
        try:
            with plan.settings():
                slopes = _compiled_slopes(learner, plan.x0, population.astype(plan.x0.dtype), seeds)
        except Exception as error:  # JAX has many errors for a missing derivative
            if step > 0:
                raise
            raise NoDerivative from error

        # The comparator is the minimiser, so its own change has no effect to first order.
        slopes = np.asarray(slopes, float) - comparators_of(population, plan.space)[:, None]
        velocity = _MOMENTUM * velocity + (1 - _MOMENTUM) * _of_unit_size(slopes)
        step_size = _FIRST_STEP * (1 + math.cos(math.pi * step / steps)) / 2
        population = limits.enforce(population + step_size * limits.lipschitz * velocity)
        yield population


def _of_unit_size(slopes: np.ndarray) -> np.ndarray:
    """Scale each member's slopes to a root mean square of 1 a round. A NaN counts as 0."""
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    slopes = slopes / np.maximum(np.abs(slopes).max(axis=(1, 2), keepdims=True), 1e-300)
    sizes = np.sqrt(np.sum(slopes**2, axis=(1, 2), keepdims=True) / slopes.shape[1])
    return slopes / np.maximum(sizes, 1e-300)
