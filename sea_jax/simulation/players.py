"""A game as one learner in one environment, so that it runs in the engine's loop like any other.

A point is the two players' plays, joined: z = (x, y). `Payoffs` draws a "loss" whose gradient at z
is both players' gradients, `(A y, -A^T x)`. `Players` hands each half to its player, and keeps the
sums from which `games.py` works out the regrets and the gap.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core.numerics import Sum, dot, matmul, norm
from sea_jax._core.pytree import Pytree, static
from sea_jax._core.random_streams import other_key
from sea_jax._core.types import Vector
from sea_jax.envs.base import Environment
from sea_jax.envs.matrix_game import MatrixGame
from sea_jax.geometry.domains import Domain
from sea_jax.learners.base import Learner, init_learner, plays_of, update_learner
from sea_jax.learners.wrapper import needs_expected_gradient
from sea_jax.losses import Linear, Loss
from sea_jax.status import Status

SIDES = ("row", "column")


@jax.custom_jvp
def _joint_loss(matrix: Array, point: Array) -> Array:
    """The two players' losses add up to 0. Its "derivative" is that of each by its own play."""
    return jnp.zeros((), point.dtype)


@_joint_loss.defjvp
def _joint_loss_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    matrix, point = primals
    _, direction = tangents
    x, y = jnp.split(point, [len(matrix)])
    gradients = jnp.concatenate([matmul(matrix, y), -matmul(x, matrix)])
    return _joint_loss(matrix, point), dot(gradients, direction)


class Payoffs(Environment):
    """The environment that both players share."""

    game: MatrixGame

    @property
    def dim(self) -> int:
        return sum(self.game.matrix.shape)

    def sample(self, state: object, key: Array, t: Array) -> Loss:
        return functools.partial(_joint_loss, self.game.draw(key))

    def expected(self, state: object, t: Array) -> Loss:
        return functools.partial(_joint_loss, jnp.asarray(self.game.matrix))

    @property
    def expected_is_cheap(self) -> bool:
        return False  # it is there for `sea.hints.Expected`, and has no use as a curve


class _PlayerState(NamedTuple):
    learner: Any
    played: Array  # (d,): the last play
    hint: Array  # (d,): the hint that it was given for the coming round, or the last gradient
    rounds: Array  # (), int32
    outside: Array  # (), int32: the number of rounds in which it played outside its domain
    sums: dict[str, Sum]  # over the rounds so far


class Player(Pytree):
    """One side's learner, and the book-keeping for it.

    Attributes:
        record: As for `simulate`.
    """

    learner: Learner
    domain: Domain
    dim: int = static()
    record: tuple[str, ...] = static()

    def init(self, x0: Array, hint: Array | None, key: Array | None) -> _PlayerState:
        hint = self._if_wanted(hint)
        sums = {name: Sum.zero(x0.dtype, x0.shape) for name in ("plays", "gradients")}
        sums |= {name: Sum.zero(x0.dtype) for name in ("loss", "hint_error", "movement")}
        return _PlayerState(
            learner=init_learner(self.learner, x0, hint, key),
            played=x0,
            hint=jnp.zeros_like(x0) if hint is None else hint,
            rounds=jnp.int32(0),
            outside=jnp.int32(0),
            sums=sums,
        )

    def play(self, state: _PlayerState) -> Array:
        """The point that the opponent faces. A linear loss sees only the mean of several."""
        decision = jnp.asarray(self.learner.decide(state.learner), state.played.dtype)
        if decision.shape != (self.dim,):
            raise ValueError(
                f"a player's decide returned shape {decision.shape}, but it has {self.dim} actions"
            )
        plays = plays_of(self.learner, state.learner, decision)
        return decision if plays is None else plays.mean(axis=0)

    def update(self, state: _PlayerState, gradient: Array, hint: Array | None) -> _PlayerState:
        hint = self._if_wanted(hint)
        play = self.play(state)
        terms = {"plays": play, "gradients": gradient, "loss": dot(gradient, play)}
        if "hint_error" in self.record:
            own_hint = self.learner.hint_in_use(state.learner)
            error = gradient - (state.hint if own_hint is None else own_hint)
            terms["hint_error"] = dot(error, error)
        if "movement" in self.record:
            terms["movement"] = jnp.where(state.rounds > 0, norm(play - state.played), 0)
        new_sums = {name: state.sums[name].plus(term) for name, term in terms.items()}
        return _PlayerState(
            learner=update_learner(self.learner, state.learner, Linear(gradient), hint),
            played=play,
            hint=gradient if hint is None else hint,
            rounds=state.rounds + 1,
            outside=state.outside + jnp.int32(self.domain.excludes(play)),
            sums=state.sums | new_sums,
        )

    def internals(self, state: _PlayerState) -> dict[str, Any]:
        is_finite = jnp.isfinite(state.sums["loss"].value)
        status = jnp.asarray(self.learner.status(state.learner), jnp.int32)
        recorded = {
            "sums": state.sums,
            "played": state.played,
            "outside": state.outside,
            "status": status | Status.NON_FINITE.where(~is_finite),
            "internals": {},
        }
        if "internals" in self.record:
            recorded["internals"] = self.learner.internals(state.learner)
        return recorded

    def _if_wanted(self, hint: Array | None) -> Array | None:
        """The only hint in a game is the expected gradient, which may be for the other side."""
        return hint if needs_expected_gradient(self.learner) else None


_JointState = tuple[_PlayerState, _PlayerState]


class Players(Learner[_JointState]):
    """Both players as one learner. Its internals are named as in "row/sums/loss/value"."""

    row: Player
    column: Player

    def init(self, x0: Vector, hint: Vector | None = None, key: Array | None = None) -> _JointState:
        row_start, column_start = self._halves(x0)
        row_hint, column_hint = self._halves(hint)
        column_key = None if key is None else other_key(jax.random.fold_in(key, 1))
        return (
            self.row.init(row_start, row_hint, key),
            self.column.init(column_start, column_hint, column_key),
        )

    def decide(self, state: _JointState) -> Array:
        row_state, column_state = state
        return jnp.concatenate([self.row.play(row_state), self.column.play(column_state)])

    def update(self, state: _JointState, loss: Loss, hint: Vector | None = None) -> _JointState:
        row_state, column_state = state
        row_gradient, column_gradient = self._halves(jax.grad(loss)(self.decide(state)))
        row_hint, column_hint = self._halves(hint)
        return (
            self.row.update(row_state, row_gradient, row_hint),
            self.column.update(column_state, column_gradient, column_hint),
        )

    def internals(self, state: _JointState) -> dict[str, Array]:
        row_state, column_state = state
        nested = {
            "row": self.row.internals(row_state),
            "column": self.column.internals(column_state),
        }
        return {
            jax.tree_util.keystr(path, simple=True, separator="/"): leaf
            for path, leaf in jax.tree.leaves_with_path(nested)
        }

    @property
    def needs_key(self) -> bool:
        return self.row.learner.needs_key or self.column.learner.needs_key

    @property
    def needs_expected_gradient(self) -> bool:
        return any(needs_expected_gradient(side.learner) for side in (self.row, self.column))

    def _halves(self, joined: Any) -> tuple[Any, Any]:
        if joined is None:
            return None, None
        return joined[: self.row.dim], joined[self.row.dim :]
