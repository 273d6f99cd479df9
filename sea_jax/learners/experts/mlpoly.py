"""Polynomial weights with a rate for each expert, exported as `sea.MLPoly`.

The rule itself is `RegretRecord`, with which `Auto` also weighs its members.
"""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

from sea_jax._core.numerics import Sum, ratio
from sea_jax.learners.experts.msmwc import Experts, round_regrets


class RegretRecord(NamedTuple):
    """What ML-Poly remembers of each expert.

    Attributes:
        regrets: R, of shape (N,). The mixture's summed regret against each expert.
        squares: V, of shape (N,). The summed squares of each round's regrets.
    """

    regrets: Array
    squares: Sum

    @classmethod
    def zero(cls, count: int, dtype: DTypeLike) -> Self:
        return cls(regrets=jnp.zeros(count, dtype), squares=Sum.zero(dtype, (count,)))

    def plus(self, regrets: Array) -> Self:
        """Add one round's regrets: the mixture's loss less each expert's."""
        squares = self.squares.plus(regrets**2)
        return self._replace(regrets=self.regrets + regrets, squares=squares)

    def leads(self, damping: Array | None = None) -> Array:
        """Return `max(R, 0) / (damping + V)`, to which the weights are proportional."""
        squares = self.squares.value
        if damping is not None:
            squares = squares + damping
        return ratio(jnp.maximum(self.regrets, 0), squares)


class MLPolyState(NamedTuple):
    """The state of `MLPoly`."""

    point: Array  # p, (N,): the weights
    record: RegretRecord
    largest_square: Array  # B, (): the largest squared regret of any round


class MLPoly(Experts[MLPolyState]):
    """ML-Poly (Gaillard, Stoltz and van Erven, 2014), the default of R's package opera.

    It takes no arguments and ignores hints, and the scale of the losses does not matter. An expert
    that is behind the mixture gets no weight at all. `x0`, of shape (N,), is the prior. With R, V
    and B starting at 0::

        p_i = prior_i max(R_i, 0) / (B + V_i), normalised       play p, receive the losses l
        r_i = <p, l> - l_i
        R_i += r_i;  V_i += r_i^2;  B = max(B, max_i r_i^2)

    While no R_i is positive, it plays the prior.

    >>> learner = sea.MLPoly()
    >>> state = learner.update(learner.init([0.5, 0.5]), sea.linear([1.0, 0.0]))
    >>> learner.decide(state).tolist()
    [0.0, 1.0]
    """

    def initial_state(self, start: Array, hint: Array | None) -> MLPolyState:
        return MLPolyState(
            point=start,
            record=RegretRecord.zero(len(start), start.dtype),
            largest_square=jnp.zeros((), start.dtype),
        )

    def next_state(
        self, start: Array, state: MLPolyState, losses: Array, hint: Array | None
    ) -> tuple[MLPolyState, Array]:
        regrets = round_regrets(state.point, losses)
        regrets = jnp.where(start > 0, regrets, 0)
        record = state.record.plus(regrets)
        # Not `max`, whose derivative is NaN if XLA computes the regrets twice and they round apart.
        largest_regret = regrets[jnp.argmax(jnp.abs(regrets))]
        largest_square = jnp.maximum(state.largest_square, largest_regret**2)

        leads = start * record.leads(damping=largest_square)
        weights = jnp.where(leads.sum() > 0, leads, start)
        return MLPolyState(weights / weights.sum(), record, largest_square), jnp.int32(0)
