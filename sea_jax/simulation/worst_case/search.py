"""`worst_case`: the search from start to end.

It breeds a population of sequences, keeping those with the largest regrets. Halfway through, it
lets some climb the regret's derivative, if the learner has one. At the end it replays the best
with `simulate`, and reports that run alone.
"""

import contextlib
import dataclasses
import math
import warnings
from typing import Unpack

import numpy as np

from sea_jax._core import checks
from sea_jax._tracing import retrace
from sea_jax.engine.schedule.progress import Progress, progress_bar
from sea_jax.envs.sequences import FixedSequence
from sea_jax.geometry.domains import Ball, Domain, as_domain
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.base import Learner
from sea_jax.results.result import Result
from sea_jax.results.worst_case import WorstCase
from sea_jax.simulation import runner
from sea_jax.simulation.options import RunOptions
from sea_jax.simulation.plan import check_names, make_plan
from sea_jax.simulation.simulate import warn_once
from sea_jax.simulation.worst_case import ascent, moves
from sea_jax.simulation.worst_case.limits import Limits
from sea_jax.simulation.worst_case.trials import Scored, Trials
from sea_jax.status import SimulationWarning

_UNIT_BALL = Ball(1.0)
_OPTIONS = ("x0", "dtype", "devices", "progress", "engine")
_MOST_NUMBERS = 2**17  # in one sequence

_MEMBERS = 128
_FIRST_GENERATIONS = 4  # of fresh starts
_GENERATIONS = 60  # before the ascent, and again after it
_PARENT_SHARE = 1 / 8
_CLIMBERS = 16
_ASCENT_STEPS = 100
_ASCENT_STEPS_PER_SCORING = 10
_FINALISTS = 4

# For a learner that draws random numbers.
_MEMBERS_IF_RANDOM = 32
_REPEATS_IF_RANDOM = 16
_REPLAY_SEEDS = 256


def worst_case(
    learner: object,
    dim: int,
    rounds: int,
    domain: Domain = _UNIT_BALL,
    lipschitz: float = 1.0,
    variation: float | None = None,
    *,
    effort: float = 1.0,
    seed: int = 0,
    **options: Unpack[RunOptions],
) -> WorstCase:
    """Search for the sequence of linear losses on which a learner's regret is largest.

    The learner needs no derivative. For a random one, the mean regret is maximised. What is found
    is a lower bound on the true worst case. The same call finds the same sequence.

    Args:
        learner: Any learner.
        dim: The dimension, d.
        rounds: The length of the sequence. `rounds * dim` may be up to 131,072.
        domain: Where the comparator lies. It must be bounded.
        lipschitz: No gradient is longer than this.
        variation: If given, the sum of `|g_t - g_{t-1}|^2` is at most this, from `g_0 = 0`.
        effort: Multiplies the length of the search.
        seed: For the search's own random choices.
        options: `x0`, `dtype`, `devices`, `progress` and `engine`, as for `simulate`.

    >>> learner = sea.OGD(sea.Ball(1.0), lipschitz=1.0)
    >>> found = sea.worst_case(learner, dim=1, rounds=4)
    >>> found.regret == sea.simulate(learner, found.env).regret[0, -1].item()
    True
    """
    check_names("worst_case", options)
    for name in options:
        checks.choice("an option of worst_case", name, _OPTIONS)
    retrace.forget()
    learner = as_learner(learner)
    dim = checks.count("dim", dim, most=_MOST_NUMBERS)
    rounds = checks.count(f"rounds, for d = {dim},", rounds, most=_MOST_NUMBERS // dim)
    domain = _checked_domain(domain, dim)
    limits = _checked_limits(lipschitz, variation)
    checks.positive("effort", effort)
    rng = np.random.default_rng(checks.count("seed", seed, least=0))

    with progress_bar(options.get("progress")) as progress:
        search = _Search(learner, rounds, dim, domain, limits, effort, rng, options, progress)
        finalists = search.run()

    replay = _Replay(learner, domain, options | {"progress": False})
    gradients = replay.best_of(finalists)
    result = replay.of(gradients)
    warn_once({"": result})

    notes = []
    if search.trials.has_met_non_finite:
        notes.append(
            "Some allowed sequences made the learner's loss NaN or infinite, and were left out. So "
            "its worst case may be far worse: try dtype='float64'."
        )
        warnings.warn(notes[0], SimulationWarning, stacklevel=2)
    return WorstCase(gradients, domain, limits.lipschitz, limits.variation, result, tuple(notes))


def _checked_domain(domain: Domain, dim: int) -> Domain:
    domain = as_domain(domain)
    domain.check(dim)
    if not math.isfinite(domain.width(dim)):
        raise ValueError(
            f"domain must be bounded, such as sea.Ball(1.0), or the regret is not, got {domain}"
        )
    return domain


def _checked_limits(lipschitz: float, variation: float | None) -> Limits:
    checks.positive("lipschitz", lipschitz)
    if variation is None:
        return Limits(float(lipschitz), None)
    checks.non_negative("variation", variation)
    return Limits(float(lipschitz), float(variation))


class _Search:
    """The population and its history. The progress bar counts rounds, once for each member."""

    def __init__(
        self,
        learner: Learner,
        rounds: int,
        dim: int,
        domain: Domain,
        limits: Limits,
        effort: float,
        rng: np.random.Generator,
        options: RunOptions,
        progress: Progress,
    ) -> None:
        self._learner = learner
        self._limits = limits
        self._rng = rng
        self._progress = progress
        self._is_random = learner.needs_key
        self._members = _MEMBERS_IF_RANDOM if self._is_random else _MEMBERS
        self._parent_count = round(_PARENT_SHARE * self._members)
        self._shape = (self._members, rounds, dim)
        self._generations = math.ceil(effort * _GENERATIONS)
        self._ascent_steps = math.ceil(effort * _ASCENT_STEPS)
        self._rounds_per_step = self._members * rounds

        repeats = _REPEATS_IF_RANDOM if self._is_random else 1
        self.trials = Trials(learner, self._shape, domain, repeats, options, progress)
        self._parents: Scored | None = None

    def run(self) -> np.ndarray:
        """Return the best few sequences."""
        steps = _FIRST_GENERATIONS + 2 * self._generations + self._ascent_steps
        for _ in range(_FIRST_GENERATIONS):
            self._compete(self._fresh(self._members))
            self._progress.total = steps * self._rounds_per_step  # until now, it was compiling
            self._progress.add(self._rounds_per_step)
        self._breed()
        self._climb()
        self._breed()
        return self._best(_FINALISTS).gradients

    def _best(self, count: int) -> Scored:
        assert self._parents is not None
        return self._parents.best(count)

    def _fresh(self, count: int) -> np.ndarray:
        _, rounds, dim = self._shape
        return self._limits.lipschitz * moves.first_population(self._rng, count, rounds, dim)

    def _breed(self) -> None:
        lipschitz = self._limits.lipschitz
        for _ in range(self._generations):
            parents = self._best(self._parent_count)
            # The better of two that are drawn, so that the best parents have the most children.
            ranks = self._rng.integers(self._parent_count, size=(2, self._members)).min(axis=0)
            children = [
                moves.changed(self._rng, parents.gradients[rank] / lipschitz, parents.leads[rank])
                for rank in ranks
            ]
            self._compete(lipschitz * np.stack(children))
            self._progress.add(self._rounds_per_step)

    def _climb(self) -> None:
        """Let the best few climb, and some fresh sequences too, which may find other peaks."""
        best = self._best(_CLIMBERS // 4).gradients
        climbers = self._limits.enforce(np.concatenate([best, self._fresh(_CLIMBERS - len(best))]))
        steps_left = self._ascent_steps
        path = ascent.climb(
            self._learner, self.trials.plan, self._limits, climbers, steps_left, self._rng
        )
        with contextlib.suppress(ascent.NoDerivative):
            for climbers in path:
                steps_left -= 1
                if steps_left % _ASCENT_STEPS_PER_SCORING == 0:
                    self._compete(np.concatenate([climbers, self._fresh(self._members)]))
                self._progress.add(self._rounds_per_step)
        self._progress.add(resumed=steps_left * self._rounds_per_step)

    def _compete(self, candidates: np.ndarray) -> None:
        """Score as many candidates as a population holds, and keep the best so far as parents."""
        old = self._parents
        if old is not None and self._is_random:
            # A parent that was lucky must not keep its score.
            candidates = np.concatenate([old.gradients, candidates])
            old = None
        scored = self.trials.score(self._limits.enforce(candidates[: self._members]), self._rng)
        if old is not None:
            scored = Scored(*(np.concatenate(pair) for pair in zip(scored, old, strict=True)))
        self._parents = scored.best(self._parent_count)


@dataclasses.dataclass
class _Replay:
    """Runs the learner on one sequence, just as `simulate` would."""

    learner: Learner
    domain: Domain
    options: RunOptions

    def of(self, gradients: np.ndarray, first_seed: int = 0) -> Result:
        """The run that is reported. It has every play, unless the learner is random."""
        seeds = range(first_seed, first_seed + (_REPLAY_SEEDS if self.learner.needs_key else 1))
        options = self.options | {"record": "decisions"}
        if not self.learner.needs_key:
            options["checkpoints"] = "all"
        plan = make_plan(FixedSequence(gradients, domain=self.domain), None, seeds, **options)
        return runner.run({"": (self.learner, plan)})[""]

    def best_of(self, finalists: np.ndarray) -> np.ndarray:
        """Choose by replaying, since a chaotic learner may play otherwise in another program.

        A random learner gets other seeds than in the run that is reported, to keep that unbiased.
        """
        regrets = [self.of(gradients, _REPLAY_SEEDS).mean()[-1] for gradients in finalists]
        return finalists[np.argmax(np.nan_to_num(regrets, nan=-np.inf))]
