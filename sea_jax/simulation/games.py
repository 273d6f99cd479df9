"""`play`: two learners against each other in a matrix game.

A `Match` checks the arguments, and gives `runner` the joint learner and environment of
`players.py`. It then takes the joint result apart, into one for each player.
"""

import dataclasses
import math
from typing import Any, Unpack

import numpy as np

from sea_jax._core import checks
from sea_jax._tracing import retrace
from sea_jax.envs.matrix_game import MatrixGame
from sea_jax.geometry.domains import Domain, Simplex
from sea_jax.geometry.space import SearchSpace
from sea_jax.learners import wrapper
from sea_jax.learners.adapter import as_learner, domain_of, unadapted
from sea_jax.learners.base import Learner
from sea_jax.losses import Linear
from sea_jax.results import caveats
from sea_jax.results.config import describe
from sea_jax.results.curves import CURVES
from sea_jax.results.game import Game
from sea_jax.results.result import Result
from sea_jax.simulation import ignored_hints, runner
from sea_jax.simulation.options import RunOptions
from sea_jax.simulation.plan import Seeds, check_names, make_plan
from sea_jax.simulation.players import SIDES, Payoffs, Player, Players
from sea_jax.simulation.recipes import build_learner
from sea_jax.simulation.simulate import warn_once

_COMPARATORS = ("hindsight", "prefix", "start")
_OPTIONAL_CURVES = ("hint_error", "movement")
_RECORDS = ("decisions", "internals", *_OPTIONAL_CURVES)


def play(
    row: object,
    column: object,
    game: MatrixGame,
    rounds: int,
    seeds: Seeds = 1,
    **options: Unpack[RunOptions],
) -> Game:
    """Run two learners against each other. The row player pays `x^T A y` to the column player.

    Both start uniform, or as near to that as their domains allow.

    Args:
        row: A learner, or a function that makes one from the game, as for `compare`.
        column: The same.
        game: A `sea.envs.MatrixGame`.
        rounds, seeds: As for `simulate`.
        options: As for `simulate`, with these differences. `x0` is a pair of starts. `comparator`
            is "hindsight", "prefix" or "start". `record` takes "internals", "hint_error" and
            "movement", and the decisions are always kept. There is no `switching_cost`.

    >>> pennies = sea.envs.MatrixGame([[2.0, -1.0], [-1.0, 1.0]])
    >>> game = sea.play(sea.OptimisticHedge(0.1), sea.OptimisticHedge(0.1), pennies, 2000)
    >>> game.row.decision.round(2).astype(float).round(2).tolist(), bool(game.gap[0, -1] < 0.01)
    ([[0.4, 0.6]], True)
    """
    check_names("play", options)
    retrace.forget()
    if not isinstance(game, MatrixGame):
        raise TypeError(f"game must be a sea.envs.MatrixGame(matrix), got {game!r}")
    rounds = checks.count("rounds", rounds)
    learners = (build_learner(row, game, rounds), build_learner(column, game, rounds))
    match = Match(learners, game, rounds, seeds, options)
    joint_results = runner.run({"": (match.players, match.plan)})
    played = match.outcome(joint_results[""])
    warn_once(played)
    return played


class Match:
    """One pair of learners in one game.

    Attributes:
        players: The joint learner, for `runner`.
        plan: The joint run's plan.
    """

    def __init__(
        self,
        learners: tuple[object, object],
        game: MatrixGame,
        rounds: int | None,
        seeds: Seeds,
        options: RunOptions,
    ) -> None:
        self._game = game
        self._comparator = options.get("comparator", "hindsight")
        checks.choice("a game's comparator", self._comparator, _COMPARATORS)
        record = options.get("record", ())
        self._record = (record,) if isinstance(record, str) else tuple(record)
        for word in self._record:
            checks.choice("a game's record", word, _RECORDS)
        for name in ("switching_cost", "comparator_radius"):
            if name in options:
                raise TypeError(f"{name} does not apply to a game")

        self._sides = {}
        given_domains = (game.row_domain, game.column_domain)
        for index, side in enumerate(SIDES):
            learner = as_learner(learners[index], name=side)
            dim = game.matrix.shape[index]
            domain = given_domains[index] or _own_domain_or_simplex(learner, dim)
            self._sides[side] = Player(learner, domain, dim, self._record)
        self.players = Players(**self._sides)

        given_starts = _pair_of_starts(options.get("x0"))
        starts = [self._start(side, given) for side, given in zip(SIDES, given_starts, strict=True)]
        joint_options: RunOptions = options | {
            "x0": np.concatenate(starts).tolist(),  # a list, which leaves the dtype to the options
            "comparator": "start",
            "record": "internals",
        }
        self.plan = make_plan(Payoffs(game), rounds, seeds, **joint_options)
        self._starts = dict(zip(SIDES, np.split(self.plan.x0, [len(starts[0])]), strict=True))

    def _start(self, side: str, given: Any) -> np.ndarray:
        player = self._sides[side]
        space = SearchSpace(player.domain, player.dim)
        if given is None:
            (start,) = space.project(np.full((1, player.dim), 1 / player.dim))
        else:
            start = np.asarray(given, float)
        if start.shape != (player.dim,) or not space.contains(start).all():
            raise ValueError(
                f"the {side} player's x0 must be a point of {player.domain} with {player.dim} "
                f"entries, got {given!r}"
            )
        own_domain = domain_of(player.learner)
        own_domain.check(player.dim)
        if not SearchSpace(own_domain, player.dim).contains(start).all():
            raise ValueError(
                f"the {side} player's start {start} is outside its learner's domain {own_domain}: "
                "pass x0=(row's, column's)"
            )
        return start

    @np.errstate(all="ignore")  # a NaN shows in the status
    def outcome(self, joint: Result) -> Game:
        """Take the joint run's result apart."""
        books = {side: _Books(joint, side) for side in SIDES}
        shared_curves = self._curves_of_both(books["row"], books["column"])
        return Game({side: self._result(side, joint, books[side], shared_curves) for side in SIDES})

    def _curves_of_both(self, row: "_Books", column: "_Books") -> dict[str, np.ndarray]:
        matrix = np.asarray(self._game.matrix, float)
        return {
            "gap": self._gap(row.mean_plays, column.mean_plays),
            "last_gap": self._gap(row.read("played"), column.read("played")),
            "value": np.sum(row.mean_plays @ matrix * column.mean_plays, axis=-1),
        }

    def _gap(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The most that a column player could win against x, less the least that y is sure of."""
        matrix = np.asarray(self._game.matrix, float)
        least_losses = []
        for side, gradients in (("row", y @ matrix.T), ("column", -x @ matrix)):
            least_losses.append(np.sum(gradients * self._best_points(side, gradients), axis=-1))
        return -np.sum(least_losses, axis=0)

    def _best_points(self, side: str, gradients: np.ndarray) -> np.ndarray:
        """The best reply to each gradient, along the last axis."""
        player = self._sides[side]
        rows = np.nan_to_num(gradients).reshape(-1, player.dim)
        points = Linear(rows).minimiser(SearchSpace(player.domain, player.dim))
        return points.reshape(gradients.shape)

    def _result(
        self, side: str, joint: Result, books: "_Books", shared_curves: dict[str, np.ndarray]
    ) -> Result:
        player = self._sides[side]
        start = self._starts[side]
        gradients = books.total("gradients")
        if self._comparator == "start":
            comparators = np.broadcast_to(start.astype(float), gradients.shape)
        elif self._comparator == "prefix":
            comparators = self._best_points(side, gradients)
        else:
            comparators = self._best_points(side, gradients[:, -1:])

        loss = books.total("loss")
        curves = {"loss": loss, "regret": loss - np.sum(gradients * comparators, axis=-1)}
        curves |= {name: books.total(name) for name in _OPTIONAL_CURVES if name in self._record}
        curves |= {name: joint.curves[name] for name, curve in CURVES.items() if curve.measured}

        recorded = {"decisions": books.read("played"), "mean_decisions": books.mean_plays}
        recorded |= books.learner_internals()
        if self._comparator == "prefix":
            recorded["comparators"] = comparators

        opponent = self._sides["column" if side == "row" else "row"]
        config = joint.config | {
            "learner": describe(unadapted(player.learner)),
            "opponent": describe(unadapted(opponent.learner)),
            "env": describe(self._game),
            "side": side,
            "domain": describe(player.domain),
            "comparator": self._comparator,
            "record": list(self._record),
            "queries": player.learner.queries,
        }
        result = dataclasses.replace(
            joint,
            x0=start,
            decision=books.read("played")[:, -1],
            status=books.read("status")[:, -1],
            comparator=comparators[:, -1],
            curves=curves | shared_curves,
            recorded=recorded,
            config=config,
            comparator_gap=np.full(
                len(joint.seeds), np.inf if self._comparator == "start" else 0.0
            ),
            idle_loss=gradients[:, -1] @ start,
            rounds_outside=books.read("outside")[:, -1],
        )
        remarks = [
            *wrapper.not_forwarded(player.learner),
            *ignored_hints.inside(player.learner, self.plan, start),
        ]
        return dataclasses.replace(
            result, notes=(*caveats.find(result).values(), *remarks, *joint.notes)
        )


def _own_domain_or_simplex(learner: Learner, dim: int) -> Domain:
    domain = domain_of(learner)
    domain.check(dim)
    return domain if math.isfinite(domain.width(dim)) else Simplex()


def _pair_of_starts(x0: Any) -> tuple[Any, Any]:
    if x0 is None:
        return None, None
    is_pair = hasattr(x0, "__len__") and len(x0) == 2 and all(map(np.iterable, x0))
    if not is_pair:
        raise ValueError(f"a game's x0 must be a pair of points, (row's, column's), got {x0!r}")
    return x0[0], x0[1]


class _Books:
    """One side's part of the joint result's internals. Each array begins (seeds, checkpoints)."""

    def __init__(self, joint: Result, side: str) -> None:
        prefix = f"{side}/"
        self._arrays = {
            name.removeprefix(prefix): array
            for name, array in joint.internals.items()
            if name.startswith(prefix)
        }
        self.mean_plays = self.total("plays") / joint.rounds[:, None]

    def read(self, name: str) -> np.ndarray:
        return self._arrays[name]

    def total(self, name: str) -> np.ndarray:
        """The value of a compensated sum, in float64."""
        return self.read(f"sums/{name}/value").astype(float) + self.read(f"sums/{name}/lost")

    def learner_internals(self) -> dict[str, np.ndarray]:
        """Those of the side's own learner, under their names in `Result.recorded`."""
        return {
            name: array for name, array in self._arrays.items() if name.startswith("internals/")
        }
