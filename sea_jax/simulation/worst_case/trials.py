"""Playing a learner against a whole population at once, with a seed of the engine for each member.

The learner is traced and compiled once. Later populations are only new numbers.
"""

import dataclasses
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax.comparators import tallies
from sea_jax.engine.schedule import devices
from sea_jax.engine.schedule.hosts import Hosts
from sea_jax.engine.schedule.layout import fitted, lay_out
from sea_jax.engine.schedule.progress import Progress
from sea_jax.engine.schedule.workers import Run, Workers
from sea_jax.envs.base import Environment
from sea_jax.geometry.domains import Domain
from sea_jax.geometry.space import SearchSpace
from sea_jax.learners.base import Learner
from sea_jax.losses import Linear
from sea_jax.simulation.options import RunOptions
from sea_jax.simulation.plan import check_start, make_plan

_ROUNDINGS_IN_A_LOSS = 8


class _Population(Environment[Array]):
    """Many fixed sequences. Its state is the index of the one that a seed plays."""

    gradients: np.ndarray  # (members, rounds, d)
    domain: Domain

    @property
    def dim(self) -> int:
        return self.gradients.shape[2]

    def init(self, key: Array, x0: Array) -> Array:
        return jnp.int32(0)  # `Run.env_states` replaces it

    def sample(self, state: Array, key: Array, t: Array) -> Linear:
        gradients = jnp.asarray(self.gradients)
        return Linear(gradients[state, (t - 1) % gradients.shape[1]])

    def expected(self, state: Array, t: Array) -> Linear:
        return self.sample(state, state, t)  # for `sea.hints.Expected`

    @property
    def expected_is_cheap(self) -> bool:
        return False


class Scored(NamedTuple):
    """A population, and how the learner did on it. For a random learner, these are means."""

    gradients: np.ndarray  # (members, rounds, d)
    regrets: np.ndarray  # (members,), less their rounding error; minus infinity if not finite
    leads: np.ndarray  # (members, rounds, d): each play, less the sequence's comparator

    def best(self, count: int) -> "Scored":
        """Return so many members, from the largest regret down."""
        order = np.argsort(-self.regrets, kind="stable")[:count]
        return Scored(*(array[order] for array in self))


def comparators_of(population: np.ndarray, space: SearchSpace) -> np.ndarray:
    """Return each sequence's best point in hindsight, of shape (members, d)."""
    return Linear(population.sum(axis=1)).minimiser(space)


class Trials:
    """Scores populations of one shape.

    Args:
        learner: Any learner.
        shape: That of a population.
        domain: Where the comparator lies.
        repeats: How many times each member is played, for a random learner.
        options: As for `simulate`.
        progress: Shows the compiling.

    Attributes:
        plan: That of the engine's runs, which has the start and the dtype.
        has_met_non_finite: Whether any sequence so far made the learner's loss NaN or infinite.
    """

    def __init__(
        self,
        learner: Learner,
        shape: tuple[int, int, int],
        domain: Domain,
        repeats: int,
        options: RunOptions,
        progress: Progress,
    ) -> None:
        members, rounds, _ = shape
        self._learner = learner
        self._repeats = repeats
        self._progress = progress
        self._member_of_seed = np.repeat(np.arange(members, dtype=np.int32), repeats)
        self.has_met_non_finite = False

        every_play: RunOptions = {
            "comparator": "start",
            "checkpoints": "all",
            "record": "decisions",
        }
        env = _Population(np.zeros(shape), domain)
        self.plan = make_plan(env, rounds, members * repeats, **(options | every_play))
        check_start(learner, self.plan)
        self._pool = devices.workers(options.get("devices"))
        layout = lay_out(learner, self.plan, self._pool)
        self._layout = fitted(learner, self.plan, layout, self._pool, progress)

    @np.errstate(all="ignore")
    def score(self, population: np.ndarray, rng: np.random.Generator) -> Scored:
        """Play every member. A random learner gets new seeds, the same for all members."""
        members = len(population)
        seeds = np.tile(rng.integers(2**32, 2**62, self._repeats), members)
        env = dataclasses.replace(self.plan.env, gradients=population)  # type: ignore[call-arg]
        task = dataclasses.replace(self.plan, env=env, seeds=seeds)
        run = Run(self._learner, task, self._layout, env_states=self._member_of_seed)
        (outcome,) = Workers([run], self._pool, Hosts(), self._progress.without_counting()).run()

        def by_member(array: np.ndarray) -> np.ndarray:
            return array.reshape(members, self._repeats, *array.shape[1:]).mean(axis=1, dtype=float)

        loss_sums = outcome.snapshots.sums["0"]  # that curve's `stored_as`
        losses = by_member(tallies.mean(loss_sums, 1)[:, -1])
        comparators = comparators_of(population, self.plan.space)
        regrets = losses - np.sum(population.sum(axis=1) * comparators, axis=1)
        plays = by_member(np.asarray(outcome.snapshots.decisions))

        # A bettor's plays can grow by 1e9 and fall back. The rounding errors of those losses would
        # then pass for regret, and the search would breed for them.
        loss_sizes = np.abs(population * plays).sum(axis=(1, 2))
        regrets -= _ROUNDINGS_IN_A_LOSS * np.finfo(self.plan.x0.dtype).eps * loss_sizes

        is_finite = np.isfinite(regrets)
        self.has_met_non_finite |= not is_finite.all()
        return Scored(
            gradients=population,
            regrets=np.where(is_finite, regrets, -np.inf),
            leads=np.nan_to_num(plays - comparators[:, None], posinf=0, neginf=0),
        )
