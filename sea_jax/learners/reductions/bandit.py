"""`sea.Bandit`, which learns from loss values alone, by a random estimate of the gradient."""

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

# `exploration` may pass the domain's inner radius by this share, which is put down to rounding.
_RADIUS_SLACK = 1e-6


class BanditState(NamedTuple):
    """The state of `Bandit`. The letters are those of its docstring.

    Attributes:
        point: Shape (d,). The decision itself, not measured from the start.
        direction: Shape (d,). The coming round's unit vector s.
        distance: The coming round's delta.
        inner: The inner learner's state.
        key: The key of the directions, as two words, which any checkpointer can store.
        rounds: The number of rounds played.
    """

    point: Array
    direction: Array
    distance: Array
    inner: chex.ArrayTree
    key: Array
    rounds: Array


class _Geometry(NamedTuple):
    """The sizes of the domain that `Bandit` needs.

    Attributes:
        center: The centre o of a ball inside the domain.
        inner_radius: That ball's radius r, which is infinite for the whole space.
        outer_radius: R, which is half the domain's diameter, or 1 if that is infinite.
    """

    center: Array | float
    inner_radius: Array | float
    outer_radius: Array | float


class Bandit(Algorithm[BanditState, Array]):
    """A learner that sees only the loss's values, at one point a round or two. It ignores hints.

    One point is due to Flaxman, Kalai and McMahan (2005), and two to Agarwal, Dekel and Xiao
    (2010). Let the domain hold the ball of radius r about a centre o, and have the diameter 2 R. If
    `learner` proposes y, a round is::

        z = o + (1 - delta / r) (y - o);  draw s uniformly on the unit sphere
        one point:   play z + delta s;   g = (d / delta) f(z + delta s) s
        two points:  play z +- delta s;  g = (d / (2 delta)) (f(z + delta s) - f(z - delta s)) s
        feed the learner the gradient g

    **A learner that needs G must be told the bound on g**: `d C / delta` with one point, where C
    bounds the size of the loss, and `d G` with two. `AdaGradNorm` needs none. Its own bound then
    holds in expectation, plus `(2 + R / r) G delta T`, against losses that are fixed beforehand. On
    a simplex s stays in its plane, and d is one less.

    With two points, `decide` gives z and `plays` gives both, and a run is charged their mean loss.
    In a run, s comes from the run's seed, apart from the environment's draws. Points have shape
    (d,).

    Args:
        learner: Any learner. The domain is its domain.
        points: 1 or 2.
        exploration: delta, at most r. By default it is `R sqrt d / T^(1/4)` with one point and
            `R d / sqrt T` with two, but at most `r / 2`. On an unbounded domain R is 1.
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
        self._set(learner=as_learner(self.learner))
        self._set(points=checks.count("points", self.points, most=2))
        self._set(seed=checks.count("seed", self.seed, least=0))
        if self.horizon is not None:
            self._set(horizon=checks.count("horizon", self.horizon))
        if self.exploration is not None:
            checks.positive("exploration", self.exploration)
        if self.inner_radius is not None:
            checks.positive("inner_radius", self.inner_radius)
        self._check_domain()

    def _check_domain(self) -> None:
        """Raise unless exactly one of the domain and `inner_radius` gives a ball to explore in."""
        domain = self.domain
        radius_is_known = isinstance(domain, WholeSpace | Ball | Box | Simplex)
        if radius_is_known and self.inner_radius is not None:
            raise ValueError(f"inner_radius is for a domain of your own; that of {domain} is known")
        if not radius_is_known and self.inner_radius is None:
            raise ValueError(
                "Bandit needs inner_radius, the radius of a ball about the origin that lies in "
                f"{domain}"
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

    def _geometry(self, start: Array) -> _Geometry:
        """Return o, r and R, in the dimension and dtype of `start`."""
        domain = self.domain
        dim = len(start)
        half_diameter = jnp.asarray(domain.width(dim) / 2, start.dtype)
        outer_radius = jnp.where(jnp.isfinite(half_diameter), half_diameter, 1)

        center: Array | float
        inner_radius: Array | float
        if isinstance(domain, Ball):
            center = jnp.asarray(domain.center, start.dtype)
            inner_radius = outer_radius
        elif isinstance(domain, Box):
            lower = jnp.asarray(domain.lower, start.dtype)
            upper = jnp.asarray(domain.upper, start.dtype)
            center = (lower + upper) / 2
            inner_radius = jnp.min(upper - lower) / 2
        elif isinstance(domain, Simplex):
            center = 1 / dim
            inner_radius = 1 / math.sqrt(dim * max(dim - 1, 1))
        elif self.inner_radius is None:  # the whole space
            center = 0.0
            inner_radius = math.inf
        else:
            center = 0.0
            inner_radius = jnp.asarray(self.inner_radius, start.dtype)
        return _Geometry(center=center, inner_radius=inner_radius, outer_radius=outer_radius)

    def _degrees_of_freedom(self, start: Array) -> int:
        """Return d, the dimension of the space in which the directions lie."""
        if isinstance(self.domain, Simplex):
            return len(start) - 1
        return len(start)

    def _exploration_distance(self, start: Array, geometry: _Geometry, rounds: Array) -> Array:
        """Return delta, for the round that follows `rounds` others."""
        if self.exploration is not None:
            return jnp.asarray(self.exploration, start.dtype)

        horizon = self.horizon or getattr(self.learner, "horizon", None) or rounds + 1
        root_horizon = jnp.sqrt(jnp.asarray(horizon, start.dtype))
        dim = max(self._degrees_of_freedom(start), 1)
        distance = geometry.outer_radius * (dim / root_horizon) ** (self.points / 2)
        return jnp.minimum(geometry.inner_radius / 2, distance)

    def _draw_direction(self, start: Array, key: Array, rounds: Array) -> Array:
        """Return s, a random unit vector, for the round that follows `rounds` others."""
        direction = normals(round_words(key, rounds), len(start), start.dtype)
        if isinstance(self.domain, Simplex):
            direction -= direction.mean()
        return ratio(direction, norm(direction))

    def _play(self, start: Array, inner: chex.ArrayTree, key: Array, rounds: Array) -> BanditState:
        """Return the state for the coming round, given the inner learner's."""
        geometry = self._geometry(start)
        distance = self._exploration_distance(start, geometry, rounds)
        direction = self._draw_direction(start, key, rounds)

        # This is z: the proposal, drawn towards the centre to leave room for exploring.
        proposal = jnp.asarray(self.learner.decide(inner), start.dtype)
        point = proposal - distance / geometry.inner_radius * (proposal - geometry.center)
        if self.points == 1:
            point = point + distance * direction

        return BanditState(
            point=self.domain.tidy(point),
            direction=direction,
            distance=distance,
            inner=inner,
            key=key,
            rounds=rounds,
        )

    def check_dimension(self, dim: int) -> None:
        super().check_dimension(dim)
        if self.exploration is None or checks.is_traced(self):
            return
        with jax.ensure_compile_time_eval():
            inner_radius = float(self._geometry(jnp.zeros(dim)).inner_radius)
        if self.exploration > inner_radius * (1 + _RADIUS_SLACK):
            raise ValueError(
                f"exploration must be at most {inner_radius:g} to stay in the domain, "
                f"got {self.exploration}"
            )

    def initial_state(
        self, start: Array, hint: Array | None, key: Array | None = None
    ) -> BanditState:
        if key is None:
            key = default_key()
        words = words_of(key)
        directions_key = round_words(words, jnp.int32(self.seed))
        # `seed` is never negative, so the inner learner draws apart from any stream of directions.
        inner_key = round_key(words, jnp.int32(-1))
        inner = init_learner(self.learner, start, key=inner_key)
        return self._play(start, inner, directions_key, rounds=jnp.int32(0))

    def played_point(self, start: Array, state: BanditState) -> Array:
        return state.point

    def watched_values(self, state: BanditState) -> list[Array]:
        return []  # the inner learner watches its own numbers

    def plays(self, state: State[BanditState]) -> Array:
        """Return the points at which the coming round evaluates the loss, of shape (points, d)."""
        memory = state.memory
        if self.points == 1:
            return memory.point[None]
        step = memory.distance * memory.direction
        pair = jnp.stack([memory.point + step, memory.point - step])
        return jax.vmap(self.domain.tidy)(pair)

    def contained_status(self, state: State[BanditState]) -> Array | None:
        return self.learner.contained_status(state.memory.inner)

    def query(self, state: State[BanditState], loss: Loss) -> Array:
        """Return g, the estimate of the gradient."""
        memory = state.memory
        values = [value_of(loss, point) for point in self.plays(state)]
        if self.points == 1:
            (rise,) = values
        else:
            forward, backward = values
            rise = (forward - backward) / 2
        return self._degrees_of_freedom(state.start) * rise / memory.distance * memory.direction

    def next_state(
        self, start: Array, state: BanditState, gradient: Array, hint: Array | None
    ) -> tuple[BanditState, Array]:
        inner = self.learner.update(state.inner, Linearised(gradient))
        state = self._play(start, inner, state.key, rounds=state.rounds + 1)
        return state, self.learner.status(inner)

    def internals(self, state: State[BanditState]) -> dict[str, Array]:
        return self.learner.internals(state.memory.inner) | {"exploration": state.memory.distance}
