"""`sea.Hinted`: a learner whose hints come from a rule of `sea.hints`."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core.random_streams import default_key, other_key, round_key, words_of
from sea_jax._core.types import Vector
from sea_jax._core.varying import alike
from sea_jax.learners.algorithm import as_hint, as_start
from sea_jax.learners.hint_rules import Rule, as_rule
from sea_jax.learners.wrapper import Wrapper, require_gradient_feedback, require_hint_argument
from sea_jax.losses import Loss, value_and_gradient


class HintedState(NamedTuple):
    """The state of `Hinted` before a round."""

    inner: Any  # the learner's
    rule: Any  # the rule's
    rounds: Array  # (), int32: the number of rounds played
    seed: Array | None  # (2,), uint32: for the draws of a rule that makes any


class Hinted(Wrapper[HintedState]):
    """An optimistic learner, with the hints of a rule in place of the last gradient.

    This is learning with predictable sequences (Rakhlin and Sridharan, 2013). Each round is::

        play the learner's decision x, receive the loss f
        the rule sees g, the gradient of f at x, and predicts the next gradient m
        the learner gets f, with the hint m

    `record="hint_error"` gives the sum of `|g - m|^2`. If the learner ignores hints, the result's
    notes say so.

    Args:
        learner: Any learner that takes hints.
        rule: One of `sea.hints`, or your own.

    >>> learner = sea.Hinted(sea.OONS(sea.Ball(1.0), 1.0), sea.hints.Periodic(7))
    >>> env = sea.envs.Seasonal(period=7, bias=1.0, noise=0.0)
    >>> round(float(sea.simulate(learner, env, 700, record="hint_error").hint_error[0, -1]), 2)
    7.0
    """

    rule: Rule

    def __post_init__(self) -> None:
        super().__post_init__()
        as_rule("rule", self.rule)
        require_hint_argument("Hinted", self.learner)

    def init(self, x0: Vector, hint: Vector | None = None, key: Array | None = None) -> HintedState:
        start = as_start(x0)
        seed = None
        if self.rule.needs_key:
            seed = words_of(other_key(default_key() if key is None else key))
        rounds = jnp.int32(0)
        rule_state = self._received(self.rule.init(start), as_hint(hint, start), seed, rounds)

        inner = super().init(start, self._predict(rule_state, start), key)
        require_gradient_feedback("Hinted", self.learner, inner)
        return alike(HintedState(inner=inner, rule=rule_state, rounds=rounds, seed=seed))

    def inner_state(self, state: HintedState) -> Any:
        return state.inner

    def update(self, state: HintedState, loss: Loss, hint: Vector | None = None) -> HintedState:
        if hint is None and self.rule.needs_expected_gradient:
            raise ValueError(
                "sea.hints.Expected needs the gradient of the next expected loss: outside "
                "simulate, pass it to update as the hint"
            )
        decision = self.decide(state)
        _, gradient = value_and_gradient(loss, decision)
        rounds = state.rounds + 1
        rule_state = self.rule.update(state.rule, gradient)
        rule_state = self._received(rule_state, as_hint(hint, decision), state.seed, rounds)

        inner = super().update(state.inner, loss, self._predict(rule_state, decision))
        return alike(HintedState(inner=inner, rule=rule_state, rounds=rounds, seed=state.seed))

    def _received(self, state: Any, hint: Array | None, seed: Array | None, rounds: Array) -> Any:
        """Return the rule's state after any hint from outside."""
        if hint is None:
            return state
        key = None if seed is None else round_key(seed, rounds)
        return self.rule.receive(state, hint, key)

    def _predict(self, rule_state: Any, like: Array) -> Array:
        hint = jnp.asarray(self.rule.predict(rule_state), like.dtype)
        if hint.shape != like.shape:
            raise ValueError(
                f"{type(self.rule).__name__}.predict must return the shape of x0, {like.shape}, "
                f"got {hint.shape}"
            )
        return hint

    def hint_in_use(self, state: HintedState) -> Array:
        return self._predict(state.rule, self.decide(state))

    def internals(self, state: HintedState) -> dict[str, jax.Array]:
        return super().internals(state) | self.rule.internals(state.rule)

    @property
    def needs_key(self) -> bool:
        return self.rule.needs_key or self.learner.needs_key

    @property
    def needs_expected_gradient(self) -> bool:
        return self.rule.needs_expected_gradient

    @property
    def makes_hints(self) -> bool:
        return True

    def expected_bound(self, dim: int, variance: np.ndarray, variation: np.ndarray) -> None:
        """A bound in terms of the SEA quantities holds only for the last gradient as the hint."""
        return None
