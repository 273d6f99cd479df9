"""What the engine is asked to run."""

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

MOST_VALUES = 2**28  # numbers in one result: 2 GiB of float64


@dataclasses.dataclass(frozen=True, eq=False)
class Task:
    """Everything about a run but its learner, already checked."""

    env: Environment
    rounds: np.ndarray  # the checkpoints
    seeds: np.ndarray
    x0: np.ndarray  # in the run's dtype
    comparator: Comparator
    space: SearchSpace  # where the comparator lies
    record: tuple[str, ...]
    x64: bool
    random: dict[str, bool]  # from `_random.stream_settings`
    switching_cost: float
    is_plain: bool  # for `engine="plain"`

    @contextlib.contextmanager
    def settings(self) -> Iterator[None]:
        """Those of the caller that a new thread would not inherit."""
        with (
            jax.enable_x64(self.x64),
            jax.threefry_partitionable(self.random["jax_threefry_partitionable"]),
        ):
            yield

    @property
    def last(self) -> int:
        return int(self.rounds[-1])

    @property
    def against(self) -> str:
        """The kind of comparator: "hindsight", "expected", "prefix", "dynamic", "start" or "given"."""
        return self.comparator if isinstance(self.comparator, str) else "given"

    @property
    def path(self) -> moving.Path | None:
        """The comparator, if it moves."""
        if callable(self.comparator):
            return moving.Computed(self.comparator)
        if isinstance(self.comparator, str):
            return (
                moving.Minimisers(self.space.radius is not None)
                if self.comparator == "dynamic"
                else None
            )
        return moving.Listed(self.comparator) if self.comparator.ndim == 2 else None

    @property
    def game(self) -> Game:
        """What the compiled loop plays in."""
        space, lengths = self.space, self.last.bit_length() * ("intervals" in self.record)
        if self.path is None and not lengths and not self.switching_cost:
            return self.cast_env
        region = as_region(
            space if space.bounded else dataclasses.replace(space, radius=space.fallback_radius)
        )
        region, path, price = self.cast((region, self.path, self.switching_cost or None))
        return Scored(self.cast_env, region, path, price, lengths)

    @property
    def cast_env(self) -> Environment:
        return self.cast(self.env.for_dtype(self.x0.dtype))

    def cast(self, tree: T) -> T:
        with self.settings():  # they set how large an integer may be
            return field_types.on_host(tree, self.x0.dtype)


def check_size(seeds: int, checkpoints: int, each: int) -> None:
    if seeds * checkpoints * each > MOST_VALUES:
        raise ValueError(
            f"{seeds:,} seeds x {checkpoints:,} checkpoints x {each:,} numbers each is more than the "
            f"{MOST_VALUES:,} that a result may hold: ask for fewer seeds or checkpoints, or record less"
        )
