"""A learner under test, with the start and the losses on which the clauses try it."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.random_streams import IMPL
from sea_jax.learners.adapter import unadapted
from sea_jax.learners.base import Learner, can_call, init_learner
from sea_jax.losses import Loss

ROUNDS = 24


def curved_loss(gradient: Any) -> Loss:
    """A smooth convex loss whose gradient is near `gradient`, and no longer."""

    def loss(x: Array) -> Array:
        distance = jnp.sqrt(1 + jnp.sum((x - 2) ** 2))
        # The two parts' gradients are at most a quarter and three quarters as long as `gradient`.
        curved_part = distance * jnp.max(jnp.abs(gradient)) / 4
        linear_part = jnp.sum(gradient * x) * 0.75
        return curved_part + linear_part

    return loss


@jax.jit
def step(learner: Learner, state: Any, gradient: Any) -> tuple[Array, Any]:
    """One round on `curved_loss`: the decision, and the next state."""
    return learner.decide(state), learner.update(state, curved_loss(gradient))


batched_step = jax.jit(jax.vmap(step))


class Played(NamedTuple):
    decisions: np.ndarray  # (rounds, d)
    state: Any  # after the last round


@dataclasses.dataclass(frozen=True)
class Trial:
    """What `check_learner` gives to each clause."""

    learner: Learner
    x0: np.ndarray  # float32, of shape (d,)
    gradient_size: float  # no ordinary gradient is longer
    strict: bool

    @property
    def dim(self) -> int:
        return len(self.x0)

    @property
    def takes_hints(self) -> bool:
        """Whether `update` takes a hint. If not, it still runs where no hints are given."""
        return can_call(unadapted(self.learner).update, "state", "loss", "hint")

    def gradients(self) -> np.ndarray:
        """Return random gradients that lean one way, of shape (ROUNDS, d)."""
        rng = np.random.default_rng(0)
        rows = rng.normal(size=(ROUNDS, self.dim)) + 0.5 * rng.normal(size=self.dim)
        rows /= np.maximum(1, np.linalg.norm(rows, axis=1, keepdims=True))
        return (self.gradient_size * rows).astype(np.float32)

    def slope(self) -> np.ndarray:
        """Return one gradient. It has a part along the simplex, so that too has better points."""
        direction = np.resize([0.8, -0.5, 0.1], self.dim)
        direction /= max(1, np.linalg.norm(direction))
        return (self.gradient_size * direction).astype(np.float32)

    def first_state(self, seed: int = 0, hint: Any = None) -> Any:
        key = jax.random.key(seed, impl=IMPL) if self.learner.needs_key else None
        return init_learner(self.learner, jnp.asarray(self.x0), hint, key)

    def play(self, gradients: np.ndarray, seed: int = 0) -> Played:
        """Run the learner from its start, for a round on `curved_loss` of each gradient."""
        state = self.first_state(seed)
        decisions = []
        for gradient in gradients:
            decision, state = step(self.learner, state, gradient)
            decisions.append(decision)
        return Played(np.stack(decisions), state)

    def flags(self, state: Any) -> int:
        return int(self.learner.status(state))


def late_loss(decisions: np.ndarray, gradient: np.ndarray) -> float:
    """The mean of `curved_loss(gradient)` over the second half of the decisions."""
    late = jnp.asarray(decisions[len(decisions) // 2 :])
    return float(np.mean(jax.vmap(curved_loss(gradient))(late)))
