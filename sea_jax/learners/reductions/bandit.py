"""Learning from loss values alone, through a random estimate of the gradient."""

import math
from typing import NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import norm, ratio
from sea_jax._core.pytree import static
from sea_jax._core.random_streams import default_key, normals, round_key, round_words, words_of
from sea_jax._core.types import Scalar
from sea_jax.geometry.domains import Ball, Box, Domain, Simplex, WholeSpace
from sea_jax.learners.adapter import as_learner, domain_of
from sea_jax.learners.algorithm import Algorithm
from sea_jax.learners.base import Learner, State, init_learner
from sea_jax.losses import Linearised, Loss, value_of


class BanditState(NamedTuple):
    point: Array  # the decision itself, not measured from the start
    direction: Array  # s
    distance: Array  # delta
    inner: chex.ArrayTree
    key: Array  # as two words, which any checkpointer can store
    rounds: Array


class _Room(NamedTuple):
    """A ball inside the domain, and the radius of one around it."""

    center: Array | float
    inner: Array | float
    outer: Array | float


class Bandit(Algorithm[BanditState, Array]):
    """A learner that sees only the loss's values, at one point a round or two. It ignores hints.

    One point is due to Flaxman, Kalai and McMahan (2005), and two to Agarwal, Dekel and Xiao (2010). Let the domain
    hold the ball of radius r about a centre o, and have the diameter 2 R. If `learner` proposes y, a round is::

        z = o + (1 - delta / r) (y - o);  draw s uniformly on the unit sphere
        one point:   play z + delta s;   g = (d / delta) f(z + delta s) s
        two points:  play z +- delta s;  g = (d / (2 delta)) (f(z + delta s) - f(z - delta s)) s
        feed the learner the gradient g

    **A learner that needs G must be told the bound on g**: `d C / delta` with one point, where C bounds the size of
    the loss, and `d G` with two. `AdaGradNorm` needs none. Its own bound then holds in expectation, plus
    `(2 + R / r) G delta T`, against losses that are fixed beforehand. On a simplex s stays in its plane, and d is
    one less.

    With two points, `decide` gives z and `plays` gives both, and a run is charged their mean loss. In a run, s
    comes from the run's seed, apart from the environment's draws. Points have shape (d,).

    Args:
        learner: Any learner. The domain is its domain.
        points: 1 or 2.
        exploration: delta, at most r. By default it is `R sqrt d / T^(1/4)` with one point and `R d / sqrt T` with
            two, but at most `r / 2`. On an unbounded domain R is 1.
        horizon: T; by default the learner's. With neither, the round stands for it.
        inner_radius: For a domain of your own, r about the origin.
        seed: Chooses the directions outside a run, and among several streams of them in one.

    >>> learner = sea.Bandit(sea.AdaGradNorm(sea.Ball(2.0)), points=2)
    >>> result = sea.simulate(learner, sea.envs.IIDQuadratic(dim=2, noise=0.0), rounds=2000)
    >>> [round(x, 1) for x in result.decision[0].tolist()]
    [0.7, 0.7]
    """

    learner: Learner
    points: int = static(default=1)
    exploration: Scalar | None = None
    horizon: int | None = static(default=None)
    inner_radius: Scalar | None = None
    seed: int = static(default=0)

    def __post_init__(self) -> None:
        self._set(
            learner=as_learner(self.learner), points=checks.count("points", self.points, most=2)
        )
        self._set(seed=checks.count("seed", self.seed, least=0))
        if self.horizon is not None:
            self._set(horizon=checks.count("horizon", self.horizon))
        for name in ("exploration", "inner_radius"):
            if getattr(self, name) is not None:
                checks.positive(name, getattr(self, name))
        known, domain = isinstance(self.domain, WholeSpace | Ball | Box | Simplex), self.domain
        if known == (self.inner_radius is not None):
            raise ValueError(
                f"inner_radius is for a domain of your own; that of {domain} is known"
                if known
                else f"Bandit needs inner_radius, the radius of a ball about the origin that lies in {domain}"
            )
        if isinstance(domain, Box) and not checks.is_traced(domain):
            sides = np.asarray(domain.upper) - np.asarray(domain.lower)
            if not np.all(np.isfinite(sides) & (sides > 0)):
                raise ValueError(
                    f"Bandit needs a box whose sides are all positive and finite, got {domain}"
                )

    @property
    def domain(self) -> Domain:
        return domain_of(self.learner)

    @property
    def queries(self) -> int:
        return self.points

    def _room(self, start: Array) -> _Room:
        domain, dim = self.domain, len(start)
        outer = jnp.asarray(domain.width(dim) / 2, start.dtype)
        outer = jnp.where(jnp.isfinite(outer), outer, 1)
        if isinstance(domain, Ball):
            return _Room(jnp.asarray(domain.center, start.dtype), outer, outer)
        if isinstance(domain, Box):
            lower, upper = (jnp.asarray(side, start.dtype) for side in (domain.lower, domain.upper))
            return _Room((lower + upper) / 2, jnp.min(upper - lower) / 2, outer)
        if isinstance(domain, Simplex):
            return _Room(1 / dim, 1 / math.sqrt(dim * max(dim - 1, 1)), outer)
        return _Room(
            0.0,
            math.inf if self.inner_radius is None else jnp.asarray(self.inner_radius, start.dtype),
            outer,
        )

    def _freedom(self, start: Array) -> int:
        """d."""
        return len(start) - isinstance(self.domain, Simplex)

    def _play(self, start: Array, inner: chex.ArrayTree, key: Array, rounds: Array) -> BanditState:
        room, dim = self._room(start), max(self._freedom(start), 1)
        if self.exploration is None:
            length = jnp.asarray(
                self.horizon or getattr(self.learner, "horizon", None) or rounds + 1, start.dtype
            )
            wanted = room.outer * (dim / jnp.sqrt(length)) ** (self.points / 2)
            distance = jnp.minimum(room.inner / 2, wanted)
        else:
            distance = jnp.asarray(self.exploration, start.dtype)
        direction = normals(round_words(key, rounds), len(start), start.dtype)
        if isinstance(self.domain, Simplex):
            direction -= direction.mean()
        direction = ratio(direction, norm(direction))
        proposed = jnp.asarray(self.learner.decide(inner), start.dtype)
        center = proposed - distance / room.inner * (proposed - room.center)
        point = center + distance * direction if self.points == 1 else center
        return BanditState(self.domain.tidy(point), direction, distance, inner, key, rounds)

    def check_dimension(self, dim: int) -> None:
        super().check_dimension(dim)
        if self.exploration is not None and not checks.is_traced(self):
            with jax.ensure_compile_time_eval():
                most = float(self._room(jnp.zeros(dim)).inner)
            if self.exploration > most * (1 + 1e-6):
                raise ValueError(
                    f"exploration must be at most {most:g} to stay in the domain, got {self.exploration}"
                )

    def initial_state(
        self, start: Array, hint: Array | None, key: Array | None = None
    ) -> BanditState:
        words = words_of(default_key() if key is None else key)
        own_words = round_words(words, jnp.int32(self.seed))
        # `seed` is never negative, so the learner inside draws apart from every stream of directions.
        inner = init_learner(self.learner, start, key=round_key(words, jnp.int32(-1)))
        return self._play(start, inner, own_words, jnp.int32(0))

    def played_point(self, start: Array, state: BanditState) -> Array:
        return state.point

    def watched_values(self, state: BanditState) -> list[Array]:
        return []  # the learner watches its own numbers

    def plays(self, state: State[BanditState]) -> Array:
        """The points at which the coming round evaluates the loss, of shape (points, d)."""
        own = state.memory
        if self.points == 1:
            return own.point[None]
        step = own.distance * own.direction
        return jax.vmap(self.domain.tidy)(jnp.stack([own.point + step, own.point - step]))

    def contained_status(self, state: State[BanditState]) -> Array | None:
        return self.learner.contained_status(state.memory.inner)

    def query(self, state: State[BanditState], loss: Loss) -> Array:
        own, values = state.memory, [value_of(loss, point) for point in self.plays(state)]
        rise = values[0] if self.points == 1 else (values[0] - values[1]) / 2
        return self._freedom(state.start) * rise / own.distance * own.direction

    def next_state(
        self, start: Array, state: BanditState, gradient: Array, hint: Array | None
    ) -> tuple[BanditState, Array]:
        inner = self.learner.update(state.inner, Linearised(gradient))
        return self._play(start, inner, state.key, state.rounds + 1), self.learner.status(inner)

    def internals(self, state: State[BanditState]) -> dict[str, Array]:
        return self.learner.internals(state.memory.inner) | {"exploration": state.memory.distance}
