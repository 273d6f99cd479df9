"""Rules that predict the next gradient. `sea.hints` exports them, and `sea.Hinted` runs one.

Below, g_t is round t's gradient at the point played, and m_t is its prediction, the hint. Both have
shape (d,).
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import Sum, dot
from sea_jax._core.pytree import Pytree, static
from sea_jax._core.random_streams import signs
from sea_jax._core.types import Scalar
from sea_jax.learners import fifo
from sea_jax.learners.auto.aggregation import MLPoly
from sea_jax.learners.fifo import Queue


class Rule(Pytree):
    """Subclass this to write a hint rule. Annotated attributes become its arguments.

    By default the state is the hint itself, and starts at 0. Then only `update` is needed.

    >>> class Opposite(sea.hints.Rule):
    ...     def update(self, state, gradient): return -gradient
    >>> learner = sea.Hinted(sea.OptimisticHedge(1.0), Opposite())
    >>> state = learner.update(learner.init([0.5, 0.5]), sea.linear([1.0, 2.0]))
    >>> learner.hint_in_use(state).tolist()
    [-1.0, -2.0]
    """

    def init(self, x0: Array) -> Any:
        """Return the state before round 1, which is any pytree of arrays."""
        return jnp.zeros_like(x0)

    def update(self, state: Any, gradient: Array) -> Any:
        """Return the state after a round's gradient."""
        raise NotImplementedError(f"{type(self).__name__} must define update(state, gradient)")

    def predict(self, state: Any) -> Array:
        """Return the hint for the coming round."""
        return state

    def receive(self, state: Any, hint: Array, key: Array | None) -> Any:
        """Return the state after a hint from outside, such as the environment's.

        If there is one, this comes just before `predict`. `key` is None unless the rule
        `needs_key`. By default, that hint is ignored.
        """
        return state

    def internals(self, state: Any) -> dict[str, Array]:
        """Return the named quantities that `record="internals"` keeps."""
        return {}

    @property
    def needs_key(self) -> bool:
        """Whether `receive` draws random numbers."""
        return False

    @property
    def needs_expected_gradient(self) -> bool:
        """As for a learner: whether `receive` is to get the gradient of the expected loss."""
        return False


def as_rule(name: str, rule: object) -> Rule:
    """Return `rule`, or raise a TypeError about the argument called `name`."""
    if not isinstance(rule, Rule):
        raise TypeError(f"{name} must be a sea.hints.Rule, such as sea.hints.Mean(), got {rule!r}")
    return rule


class Zero(Rule):
    """`m_t = 0`, which takes a learner's optimism away.

    >>> rule = sea.hints.Zero()
    >>> rule.predict(rule.update(rule.init(jnp.zeros(1)), jnp.ones(1))).tolist()
    [0.0]
    """

    def update(self, state: Array, gradient: Array) -> Array:
        return state


class Last(Rule):
    """`m_t = g_{t-1}`, which is what an optimistic learner uses if it is given no hint.

    >>> rule = sea.hints.Last()
    >>> rule.predict(rule.update(rule.init(jnp.zeros(1)), jnp.ones(1))).tolist()
    [1.0]
    """

    def update(self, state: Array, gradient: Array) -> Array:
        return gradient


class _MeanState(NamedTuple):
    total: Sum  # (d,)
    rounds: Array  # (), int32


class Mean(Rule):
    """The mean of all the gradients so far. It suits a noisy stream that does not drift.

    >>> rule = sea.hints.Mean()
    >>> state = rule.update(rule.init(jnp.zeros(1)), jnp.array([1.0]))
    >>> rule.predict(rule.update(state, jnp.array([2.0]))).tolist()
    [1.5]
    """

    def init(self, x0: Array) -> _MeanState:
        return _MeanState(total=Sum.zero(x0.dtype, x0.shape), rounds=jnp.int32(0))

    def update(self, state: _MeanState, gradient: Array) -> _MeanState:
        return _MeanState(total=state.total.plus(gradient), rounds=state.rounds + 1)

    def predict(self, state: _MeanState) -> Array:
        total = state.total.value
        return total / jnp.maximum(state.rounds, 1).astype(total.dtype)


class Average(Rule):
    """A moving average, `m_{t+1} = decay m_t + (1 - decay) g_t`, from `m_1 = 0`.

    It remembers about `1 / (1 - decay)` rounds.

    >>> rule = sea.hints.Average(decay=0.75)
    >>> rule.predict(rule.update(rule.init(jnp.zeros(1)), jnp.ones(1))).tolist()
    [0.25]
    """

    decay: Scalar

    def __post_init__(self) -> None:
        checks.non_negative("decay", self.decay)
        if not checks.is_traced(self.decay) and self.decay >= 1:
            raise ValueError(f"decay must be below 1, got {self.decay!r}")

    def update(self, state: Array, gradient: Array) -> Array:
        decay = jnp.asarray(self.decay, gradient.dtype)
        return decay * state + (1 - decay) * gradient


class Periodic(Rule):
    """`m_t = g_{t - period}`, the gradient of one season ago. In the first season it is 0.

    >>> rule = sea.hints.Periodic(period=2)
    >>> state = rule.update(rule.init(jnp.zeros(1)), jnp.array([1.0]))
    >>> rule.predict(rule.update(state, jnp.array([2.0]))).tolist()
    [1.0]
    """

    period: int = static()

    def __post_init__(self) -> None:
        self._set(period=checks.count("period", self.period, most=fifo.LONGEST))

    def init(self, x0: Array) -> Queue:
        return Queue.zero(self.period, x0)

    def update(self, state: Queue, gradient: Array) -> Queue:
        return state.pushed(gradient)

    def predict(self, state: Queue) -> Array:
        return state.oldest()


class Expected(Rule):
    """The gradient of the coming round's expected loss, at the last point played, plus noise.

    It is an oracle, for studying how regret depends on the hints' error. The environment must give
    its expected losses. In a loop of your own, pass that gradient to `update` as the hint.

    Args:
        noise: The norm of the noise. Its entries are equal in size, with random signs.

    >>> learner = sea.Hinted(sea.OONS(sea.Ball(1.0), 1.0), sea.hints.Expected(noise=0.5))
    >>> result = sea.simulate(learner, sea.envs.Seasonal(noise=0.0), 100, record="hint_error")
    >>> round(float(result.hint_error[0, -1]), 2)
    25.0
    """

    noise: Scalar = 0.0

    def __post_init__(self) -> None:
        checks.non_negative("noise", self.noise)

    def update(self, state: Array, gradient: Array) -> Array:
        return state

    def receive(self, state: Array, hint: Array, key: Array | None) -> Array:
        assert key is not None
        entry_size = jnp.asarray(self.noise, hint.dtype) / math.sqrt(len(hint))
        return hint + entry_size * signs(key, len(hint), hint.dtype)

    @property
    def needs_key(self) -> bool:
        return True

    @property
    def needs_expected_gradient(self) -> bool:
        return True


class _BestState(NamedTuple):
    states: tuple[Any, ...]  # one for each rule
    record: MLPoly  # of the blend against each rule


class Best(Rule):
    """A weighted mean of several rules' hints, with weights that it learns.

    ML-Poly learns them from the slope of `|g_t - m_t|^2`, so there is no rate to choose, and the
    blend can beat every single rule. The weights are `internals["hint_weights"]`, in the order of
    `rules`.

    >>> rule = sea.hints.Best([sea.hints.Periodic(period) for period in (2, 3, 4)])
    >>> learner = sea.Hinted(sea.OONS(sea.Ball(1.0), 1.0), rule)
    >>> env = sea.envs.Seasonal(period=3, noise=0.0)
    >>> result = sea.simulate(learner, env, 100, record="internals")
    >>> result.internals["hint_weights"][0, -1].round(1).tolist()
    [0.0, 1.0, 0.0]
    """

    rules: Sequence[Rule]

    def __post_init__(self) -> None:
        if not isinstance(self.rules, Sequence) or not self.rules:
            raise TypeError(f"rules must be a list of one or more hint rules, got {self.rules!r}")
        self._set(rules=tuple(as_rule("each of rules", rule) for rule in self.rules))

    def init(self, x0: Array) -> _BestState:
        states = tuple(rule.init(x0) for rule in self.rules)
        return _BestState(states=states, record=MLPoly.zero(len(self.rules), x0.dtype))

    def update(self, state: _BestState, gradient: Array) -> _BestState:
        blend = self.predict(state)
        regrets = [dot(blend - gradient, blend - hint) for hint in self._hints(state)]
        pairs = zip(self.rules, state.states, strict=True)
        return _BestState(
            states=tuple(rule.update(own_state, gradient) for rule, own_state in pairs),
            record=state.record.plus(jnp.stack(regrets)),
        )

    def predict(self, state: _BestState) -> Array:
        weights = self._weights(state)
        return jnp.sum(weights[:, None] * jnp.stack(self._hints(state)), axis=0)

    def receive(self, state: _BestState, hint: Array, key: Array | None) -> _BestState:
        states = []
        for index, (rule, own_state) in enumerate(zip(self.rules, state.states, strict=True)):
            own_key = None
            if key is not None and rule.needs_key:
                own_key = jax.random.fold_in(key, index)
            states.append(rule.receive(own_state, hint, own_key))
        return state._replace(states=tuple(states))

    def internals(self, state: _BestState) -> dict[str, Array]:
        return {"hint_weights": self._weights(state)}

    @property
    def needs_key(self) -> bool:
        return any(rule.needs_key for rule in self.rules)

    @property
    def needs_expected_gradient(self) -> bool:
        return any(rule.needs_expected_gradient for rule in self.rules)

    def _hints(self, state: _BestState) -> list[Array]:
        pairs = zip(self.rules, state.states, strict=True)
        return [rule.predict(own_state) for rule, own_state in pairs]

    def _weights(self, state: _BestState) -> Array:
        return state.record.weights(is_awake=jnp.ones(len(self.rules), bool))
