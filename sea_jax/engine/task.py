"""What the engine is asked to run.

`simulation/plan.py` checks the user's arguments and makes a `Task` of them. `schedule/` reads it.
"""

import contextlib
import dataclasses
from collections.abc import Callable, Iterator
from typing import TypeAlias, TypeVar

import jax
import numpy as np

from sea_jax._core import field_types
from sea_jax.comparators import moving
from sea_jax.engine.scoring import Game, Scored
from sea_jax.envs.base import Environment
from sea_jax.geometry.space import SearchSpace, as_region

T = TypeVar("T")

Comparator: TypeAlias = str | np.ndarray | Callable[[jax.Array], jax.Array]
"""The name of a kind, a point (d,), a point for each round (rounds, d), or a function of t."""

MOST_VALUES = 2**28  # numbers in one result: 2 GiB of float64


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """Everything about a run but its learner, already checked.

    Attributes:
        env: The environment, as the user gave it.
        rounds: The checkpoints, in increasing order. The last one ends the run.
        seeds: The seeds, of shape (seeds,).
        x0: The start, of shape (d,). Its dtype is the run's.
        comparator: What the regret is measured against.
        space: Where the comparator lies.
        record: As for `simulate`.
        x64: Whether JAX's 64-bit types are enabled during the run.
        random: JAX's settings that decide the random streams, from `stream_settings`.
        switching_cost: The price of moving a unit of length.
        is_plain: Whether the user asked for `engine="plain"`.
        longest_run: The most rounds of any run in the same call. They all take the form of the loop
            that suits it, so that a sweep over the rounds compiles each learner once.
    """

    env: Environment
    rounds: np.ndarray
    seeds: np.ndarray
    x0: np.ndarray
    comparator: Comparator
    space: SearchSpace
    record: tuple[str, ...]
    x64: bool
    random: dict[str, bool]
    switching_cost: float
    is_plain: bool
    longest_run: int

    @contextlib.contextmanager
    def settings(self) -> Iterator[None]:
        """Apply the run's JAX settings. A new thread would not inherit them from the caller."""
        partitionable = self.random["jax_threefry_partitionable"]
        with jax.enable_x64(self.x64), jax.threefry_partitionable(partitionable):
            yield

    @property
    def last_round(self) -> int:
        return int(self.rounds[-1])

    @property
    def comparator_kind(self) -> str:
        """One of "hindsight", "expected", "prefix", "dynamic", "start" and "given"."""
        if isinstance(self.comparator, str):
            return self.comparator
        return "given"

    @property
    def path(self) -> moving.Path | None:
        """The comparator as the compiled loop follows it, if it moves; otherwise None."""
        if callable(self.comparator):
            return moving.Computed(self.comparator)
        if self.comparator_kind == "dynamic":
            return moving.Minimisers(self.space.radius is not None)
        if isinstance(self.comparator, np.ndarray) and self.comparator.ndim == 2:
            return moving.Listed(self.comparator)
        return None

    @property
    def game(self) -> Game:
        """The environment in the run's dtype, with whatever else the loop is to measure."""
        interval_lengths = 0
        if "intervals" in self.record:
            interval_lengths = self.last_round.bit_length()  # 1, 2, 4, ... up to the whole run
        if self.path is None and not interval_lengths and not self.switching_cost:
            return self.cast_env

        space = self.space
        if not space.bounded:
            space = dataclasses.replace(space, radius=space.fallback_radius)
        settings = (as_region(space), self.path, self.switching_cost or None)
        region, path, switching_cost = self.cast(settings)
        return Scored(
            env=self.cast_env,
            region=region,
            path=path,
            switching_cost=switching_cost,
            lengths=interval_lengths,
        )

    @property
    def cast_env(self) -> Environment:
        """The environment in the run's dtype."""
        return self.cast(self.env.for_dtype(self.x0.dtype))

    def cast(self, tree: T) -> T:
        """A copy on the host, in which each field has the type that it has in this run."""
        with self.settings():  # they set how large an integer may be
            return field_types.on_host(tree, self.x0.dtype)


def check_size(seeds: int, checkpoints: int, numbers: int) -> None:
    """Refuse a result that is too large, if it keeps so many numbers a seed and checkpoint."""
    if seeds * checkpoints * numbers > MOST_VALUES:
        raise ValueError(
            f"{seeds:,} seeds x {checkpoints:,} checkpoints x {numbers:,} numbers each is more "
            f"than the {MOST_VALUES:,} that a result may hold: ask for fewer seeds or checkpoints, "
            "or record less"
        )
