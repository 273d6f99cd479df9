"""Any learner on dense rows, which it is given in the features' own units (Ross, Mineiro and Langford, 2013)."""

from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.numerics import select
from sea_jax._core.pytree import Pytree, static
from sea_jax._core.random_streams import learner_key
from sea_jax._tracing import retrace
from sea_jax.engine import single_seed
from sea_jax.engine.compiler.seeds_last import LONG_AXIS
from sea_jax.estimators.stream import Stream, Tally
from sea_jax.geometry.domains import WholeSpace, nearest_origin
from sea_jax.learners.adapter import domain_of
from sea_jax.learners.auto.ensemble import Auto
from sea_jax.learners.base import Learner, init_learner
from sea_jax.learners.feature_sizes import SURPRISE, FeatureSizes
from sea_jax.losses.examples import Example
from sea_jax.losses.score import ScoreLoss
from sea_jax.status import Status

_MOST_ROWS, _MOST_CELLS = 1024, 2**15  # in a piece
_VECTOR = 8


class DenseCarry(NamedTuple):
    learner: chex.ArrayTree
    sizes: FeatureSizes
    units: Array  # the learner sees each feature over its unit
    tally: Tally


class _Batch(Pytree):
    learner: Learner
    features: Any
    targets: Any
    loss: ScoreLoss = static()
    robust: bool = static()


def _units(old: DenseCarry, sizes: FeatureSizes) -> Array:
    """A unit settles in a feature's first three cells. After that, only a lasting jump in size changes it.

    A new unit rescales the feature's weight, which would be wrong for one that merely grows, such as a date.
    """
    before, now = old.sizes.largest(), sizes.largest()
    jumped = now > SURPRISE * before
    return jnp.where((now > 0) & ((old.sizes.third == 0) | jumped), now, old.units)


def _step(batch: _Batch, index: Array, old: DenseCarry) -> DenseCarry:
    learner, loss = batch.learner, batch.loss
    features, target, x = batch.features[index], batch.targets[index], learner.decide(old.learner)

    def example(features: Array) -> Example:
        return Example(features, None, target, index, loss)

    sizes, units = old.sizes, old.units
    scored = learned = features
    if batch.robust:
        scored, sizes = old.sizes.clip(features), old.sizes.plus(features)
        if isinstance(
            domain_of(learner), WholeSpace
        ):  # a domain is in the features' units, so those must stay
            units = _units(old, sizes)
        if loss.predicts_target:
            # If the target followed the outliers, they are real, and the weights hold at their size too.
            real = example(features / old.units)(x) < example(scored / old.units)(x) / 4
            real &= (scored != features) & (old.sizes.third > 0)
            sizes, units = select(
                real, (sizes.plus(features).plus(features), old.units), (sizes, units)
            )
        learned = sizes.clip(features)
    state = learner.update(old.learner, example(learned / units))
    score = example(scored / old.units).score(x)
    lost = Status.NON_FINITE.where(~jnp.isfinite(learner.decide(state)).all())
    status = jnp.asarray(learner.status(state), jnp.int32) | lost
    return DenseCarry(
        state,
        sizes,
        units,
        old.tally.plus(loss, score, target, jnp.any(scored != features), status),
    )


@retrace.jit
def _begin(learner: Learner, x0: Array, ones: Array) -> DenseCarry:
    state = init_learner(
        learner, x0, key=learner_key(jnp.zeros(2, jnp.uint32))
    )  # as for seed 0 of a run
    carry = DenseCarry(
        state, FeatureSizes(0 * ones, 0 * ones, 0 * ones), ones, Tally.zero(x0.dtype)
    )
    return jax.tree.map(single_seed.strong, carry)


@retrace.jit
def _decide(learner: Learner, state: chex.ArrayTree) -> Array:
    return learner.decide(state)


class DenseStream(Stream):
    @property
    def _dim(self) -> int:
        """The learner's. Coordinates that no loss uses change nothing for Auto, and whole vectors are quicker."""
        dim = self.shape[0] * self.shape[1]
        is_inert = type(self.learner) is Auto and isinstance(self.learner.domain, WholeSpace)
        return dim + -dim % _VECTOR * (is_inert and dim <= LONG_AXIS - _VECTOR)

    @property
    def _padded(self) -> int:
        """The length of a row."""
        return self._dim if self.shape[0] == 1 else self.shape[1]

    def _first_carry(self) -> DenseCarry:
        x0 = nearest_origin(domain_of(self.learner), self._dim)
        self._point = x0
        retrace.forget()
        return _begin(self.learner, x0.astype(self.dtype), np.ones(self._padded, self.dtype))

    def learn(self, features: Any, targets: np.ndarray) -> None:
        size = int(np.clip(_MOST_CELLS // self._padded, 1, _MOST_ROWS))
        for first in range(0, len(targets), size):
            part, count = features[first : first + size], min(size, len(targets) - first)
            rows, goals = np.zeros((size, self._padded), self.dtype), np.zeros(size, self.dtype)
            rows[:count, self.width : self.shape[1]] = 1
            rows[:count, : self.width] = part if isinstance(part, np.ndarray) else part.toarray()
            goals[:count] = targets[first : first + size]
            self.carry = self._run(
                _step, _Batch(self.learner, rows, goals, self.loss, self.robust), count, self.carry
            )
            with self.settings():
                self._point = np.asarray(_decide(self.learner, self.carry.learner), float)

    def weights(self, columns: np.ndarray | slice) -> np.ndarray:
        point = self._point[: self.shape[0] * self._padded].reshape(-1, self._padded)
        return (point / np.asarray(self.carry.units))[:, : self.shape[1]][:, columns]

    def sizes(self, columns: np.ndarray | slice) -> FeatureSizes:
        return FeatureSizes(*(np.asarray(each)[columns] for each in self.carry.sizes))
