"""An optax optimiser as a learner."""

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


def as_transformation(name: str, optimiser: Any) -> optax.GradientTransformationExtraArgs:
    if isinstance(optimiser, optax.MultiSteps):
        return optax.GradientTransformationExtraArgs(optimiser.init, optimiser.update)  # type: ignore[arg-type]
    if not isinstance(optimiser, optax.GradientTransformation):
        raise TypeError(
            f"{name} must be an optax optimiser, such as optax.adam(1.0), got {optimiser!r}"
        )
    return optax.with_extra_args_support(optimiser)


class OptimiserState(NamedTuple):
    point: Array  # not measured from the start: optax sees the parameters themselves
    optimiser: optax.OptState


class Proposal(NamedTuple):
    gradient: Array
    state: OptimiserState


class FromOptax(Algorithm[OptimiserState, Proposal]):
    source: Optimiser = static()  # an optimiser, or a factory of them
    fixed: tuple[tuple[str, object], ...] = static()
    settings: dict[str, Scalar]
    domain: Domain

    def _optimiser(self, dtype: chex.ArrayDType) -> optax.GradientTransformationExtraArgs:
        made = (
            self.source(**dict(self.fixed), **cast(self.settings, dtype))
            if callable(self.source)
            else self.source
        )
        return as_transformation("optimiser", made)

    def played_point(self, start: Array, state: OptimiserState) -> Array:
        return state.point

    def watched_values(self, state: OptimiserState) -> list[Array]:
        return []  # some optimisers keep an infinity on purpose

    def initial_state(self, start: Array, hint: Array | None) -> OptimiserState:
        with jax.numpy_dtype_promotion("standard"):
            return OptimiserState(
                jnp.copy(start), cast_floats(self._optimiser(start.dtype).init(start), start.dtype)
            )

    def query(self, state: State[OptimiserState], loss: Loss) -> Proposal:
        # The whole step is taken here, because a line search needs the loss itself.
        x, old = state.memory
        value, gradient = value_and_gradient(loss, x)
        with jax.numpy_dtype_promotion("standard"), jax.default_matmul_precision("highest"):
            step, new = self._optimiser(x.dtype).update(
                gradient, old, x, value=value, grad=gradient, value_fn=loss
            )
        return Proposal(gradient, OptimiserState(x + step.astype(x.dtype), typed(new, old)))

    def next_state(
        self, start: Array, state: OptimiserState, feedback: Proposal, hint: Array | None
    ) -> tuple[OptimiserState, Array]:
        return feedback.state._replace(point=self.domain.project(feedback.state.point)), jnp.int32(
            0
        )


def from_optax(optimiser: Optimiser, *, domain: Domain | None = None, **settings: Any) -> Learner:
    """Any optax optimiser as a learner on points of shape (d,). It ignores hints.

    It plays the parameters that the optimiser updates. For a schedule-free one, that is the point y at which it
    takes gradients, and not the average that `optax.contrib.schedule_free_eval_params` gives.

    Args:
        optimiser: An optimiser, or a factory such as `optax.adam`.
        domain: Each step is projected onto it.
        settings: The factory's arguments. Real numbers become leaves, so they can be swept, as
            "learner.learning_rate". Counts, and numbers that the factory needs in Python, stay structure.

    >>> import optax
    >>> learner = sea.from_optax(optax.sgd, learning_rate=0.5)
    >>> learner.decide(learner.update(learner.init([0.0]), sea.linear([1.0]))).tolist()
    [-0.5]
    """
    if not callable(optimiser):
        as_transformation("optimiser, unless it is a factory,", optimiser)
        if settings:
            raise TypeError(
                f"{', '.join(settings)} needs the factory: pass optax.adam, say, not optax.adam(...)"
            )
        return FromOptax(optimiser, (), {}, as_domain(domain))
    signature = inspect.signature(optimiser)
    signature.bind(**settings)

    def is_leaf(name: str, value: object) -> bool:
        parameter = signature.parameters.get(name)
        counts = parameter is not None and (
            type(parameter.default) is int or parameter.annotation in (int, "int")
        )
        structural = isinstance(value, bool) or (counts and isinstance(value, numbers.Integral))
        return isinstance(value, numbers.Real | jax.Array) and not structural

    leaves = {name: value for name, value in settings.items() if is_leaf(name, value)}
    if "learning_rate" in leaves:
        checks.non_negative("learning_rate", leaves["learning_rate"])

    def with_leaves(names: Collection[str]) -> FromOptax:
        fixed = tuple((name, value) for name, value in settings.items() if name not in names)
        return FromOptax(
            optimiser, fixed, {name: leaves[name] for name in names}, as_domain(domain)
        )

    if not _can_be_traced(with_leaves(leaves)):
        return with_leaves(
            [n for n in leaves if checks.is_traced(leaves[n]) or _can_be_traced(with_leaves([n]))]
        )
    return with_leaves(leaves)


def _can_be_traced(learner: FromOptax) -> bool:
    """Signatures do not say which numbers a factory compares or counts with, so try it."""

    def one_round(learner: FromOptax, x: Array) -> Proposal:
        return learner.query(State(x, learner.initial_state(x, None), jnp.int32(0)), jnp.sum)

    try:
        jax.eval_shape(one_round, learner, jax.ShapeDtypeStruct((2,), jnp.float32))
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError):
        return False
    except (TypeError, ValueError):
        # A count may not be a float. Any other mistake will show when the learner runs, with its real shapes.
        return not any(isinstance(value, numbers.Integral) for value in learner.settings.values())
    return True
