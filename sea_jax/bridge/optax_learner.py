"""`from_optax`: an optax optimiser as a learner.

A learner's numbers are leaves of its pytree, so that a new value compiles nothing. An optimiser
hides its numbers in closures. So, given a factory such as `optax.adam` and its arguments, the
learner keeps the arguments as leaves, and makes the optimiser again whenever it is traced.
"""

import inspect
import numbers
from collections.abc import Callable, Collection
from typing import Any, NamedTuple, TypeAlias

import chex
import jax
import jax.numpy as jnp
import optax
from jax import Array

from sea_jax._core import checks
from sea_jax._core.numerics import cast, cast_floats
from sea_jax._core.pytree import static
from sea_jax._core.types import Scalar
from sea_jax.bridge.parameters import typed
from sea_jax.geometry.domains import Domain, as_domain
from sea_jax.learners.algorithm import Algorithm
from sea_jax.learners.base import Learner, State
from sea_jax.losses import Loss, value_and_gradient

Optimiser: TypeAlias = optax.GradientTransformation | Callable[..., optax.GradientTransformation]
"""An optimiser, or a factory of them."""


def as_transformation(name: str, optimiser: Any) -> optax.GradientTransformationExtraArgs:
    """Check that the argument `name` is an optimiser, and let its `update` take any keywords."""
    if isinstance(optimiser, optax.MultiSteps):  # it has the methods of one, but is not one
        return optax.GradientTransformationExtraArgs(optimiser.init, optimiser.update)  # type: ignore[arg-type]
    if not isinstance(optimiser, optax.GradientTransformation):
        raise TypeError(
            f"{name} must be an optax optimiser, such as optax.adam(1.0), got {optimiser!r}"
        )
    return optax.with_extra_args_support(optimiser)


class OptimiserState(NamedTuple):
    """The state of `FromOptax`."""

    point: Array  # not measured from the start: optax sees the parameters themselves
    optimiser: optax.OptState


class Proposal(NamedTuple):
    """What `FromOptax` takes from a round's loss."""

    gradient: Array
    state: OptimiserState  # after the optimiser's step, and before the projection


class FromOptax(Algorithm[OptimiserState, Proposal]):
    """The learner that `from_optax` returns.

    Attributes:
        source: An optimiser, or a factory of them.
        fixed: The factory's arguments that are structure, as pairs of a name and a value.
        settings: The factory's arguments that are leaves.
        domain: Each step is projected onto it.
    """

    source: Optimiser = static()
    fixed: tuple[tuple[str, object], ...] = static()
    settings: dict[str, Scalar]
    domain: Domain

    def _optimiser(self, dtype: chex.ArrayDType) -> optax.GradientTransformationExtraArgs:
        optimiser = self.source
        if callable(optimiser):
            optimiser = optimiser(**dict(self.fixed), **cast(self.settings, dtype))
        return as_transformation("optimiser", optimiser)

    def played_point(self, start: Array, state: OptimiserState) -> Array:
        return state.point

    def watched_values(self, state: OptimiserState) -> list[Array]:
        return []  # some optimisers keep an infinity on purpose

    def initial_state(self, start: Array, hint: Array | None) -> OptimiserState:
        with jax.numpy_dtype_promotion("standard"):
            point = jnp.copy(start)
            optimiser_state = self._optimiser(start.dtype).init(start)
            return OptimiserState(point, cast_floats(optimiser_state, start.dtype))

    def query(self, state: State[OptimiserState], loss: Loss) -> Proposal:
        # The whole step is taken here, because a line search needs the loss itself.
        point = state.memory.point
        old_state = state.memory.optimiser
        value, gradient = value_and_gradient(loss, point)
        with jax.numpy_dtype_promotion("standard"), jax.default_matmul_precision("highest"):
            optimiser = self._optimiser(point.dtype)
            step, new_state = optimiser.update(
                gradient, old_state, point, value=value, grad=gradient, value_fn=loss
            )
        next_point = point + step.astype(point.dtype)
        return Proposal(gradient, OptimiserState(next_point, typed(new_state, old_state)))

    def next_state(
        self, start: Array, state: OptimiserState, feedback: Proposal, hint: Array | None
    ) -> tuple[OptimiserState, Array]:
        projected = self.domain.project(feedback.state.point)
        no_flags = jnp.int32(0)
        return feedback.state._replace(point=projected), no_flags


def from_optax(optimiser: Optimiser, *, domain: Domain | None = None, **settings: Any) -> Learner:
    """Any optax optimiser as a learner on points of shape (d,). It ignores hints.

    It plays the parameters that the optimiser updates. For a schedule-free one, that is the point y
    at which it takes gradients, and not the average that `optax.contrib.schedule_free_eval_params`
    gives.

    Args:
        optimiser: An optimiser, or a factory such as `optax.adam`.
        domain: Each step is projected onto it.
        settings: The factory's arguments. Real numbers become leaves, so they can be swept, as
            "learner.learning_rate". Counts, and numbers that the factory needs in Python, stay
            structure.

    >>> import optax
    >>> learner = sea.from_optax(optax.sgd, learning_rate=0.5)
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-0.5]
    """
    if callable(optimiser):
        return _from_factory(optimiser, settings, domain)

    as_transformation("optimiser, unless it is a factory,", optimiser)
    if settings:
        raise TypeError(
            f"{', '.join(settings)} needs the factory: pass optax.adam, say, not optax.adam(...)"
        )
    return FromOptax(source=optimiser, fixed=(), settings={}, domain=as_domain(domain))


def _from_factory(
    factory: Callable[..., optax.GradientTransformation],
    settings: dict[str, Any],
    domain: Domain | None,
) -> FromOptax:
    """Make the learner, with as many of the factory's arguments as leaves as the factory allows."""
    signature = inspect.signature(factory)
    signature.bind(**settings)  # raises for a missing or an unknown argument

    candidates = []
    for name, value in settings.items():
        if _may_be_leaf(value, signature.parameters.get(name)):
            candidates.append(name)
    if "learning_rate" in candidates:
        checks.non_negative("learning_rate", settings["learning_rate"])

    def with_leaves(names: Collection[str]) -> FromOptax:
        leaves = {name: settings[name] for name in names}
        fixed = tuple((name, value) for name, value in settings.items() if name not in names)
        return FromOptax(source=factory, fixed=fixed, settings=leaves, domain=as_domain(domain))

    if _can_be_traced(with_leaves(candidates)):
        return with_leaves(candidates)

    # The factory needs some of them in Python, so try each alone. A tracer has to be a leaf.
    traceable = []
    for name in candidates:
        if checks.is_traced(settings[name]) or _can_be_traced(with_leaves([name])):
            traceable.append(name)
    return with_leaves(traceable)


def _may_be_leaf(value: object, parameter: inspect.Parameter | None) -> bool:
    """Return whether an argument is a number, and neither a switch nor evidently a count."""
    if isinstance(value, bool):
        return False
    if isinstance(value, numbers.Integral) and parameter is not None:
        is_count = type(parameter.default) is int or parameter.annotation in (int, "int")
        return not is_count
    return isinstance(value, numbers.Real | jax.Array)


def _can_be_traced(learner: FromOptax) -> bool:
    """Return whether a round can be traced with the learner's leaves as abstract values.

    A signature does not say which numbers a factory compares or counts with, so this tries it.
    """

    def one_round(learner: FromOptax, x: Array) -> Proposal:
        state = State(start=x, memory=learner.initial_state(x, None), status=jnp.int32(0))
        return learner.query(state, jnp.sum)

    try:
        jax.eval_shape(one_round, learner, jax.ShapeDtypeStruct((2,), jnp.float32))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        return False
    except (TypeError, ValueError):
        # Leaves are cast to floats, which a count may not be. Any other mistake will show when the
        # learner runs, with its real shapes.
        may_have_count = any(
            isinstance(value, numbers.Integral) for value in learner.settings.values()
        )
        return not may_have_count
    return True
