"""A learner as an optax optimiser."""

import importlib
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from sea_jax._core import checks
from sea_jax._core.numerics import add_unbiased, dot
from sea_jax._core.varying import alike
from sea_jax.bridge import parameters
from sea_jax.bridge import value_fn as losses
from sea_jax.bridge.parameters import Outline, filled, is_masked, to_tree, to_vector, typed
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.base import Learner, State, init_learner
from sea_jax.losses import Linearised, Loss
from sea_jax.status import Status


class LearnerState(NamedTuple):
    learner: optax.OptState  # over the parameters as one vector
    flags: Array
    updates: Array
    average: optax.Params | None  # of the parameters so far, as a tree; None unless asked for


def to_optax(
    learner: object, average: bool = False, key: Array | None = None
) -> optax.GradientTransformationExtraArgs:
    """An optax optimiser that runs `learner` on all the parameters, as one vector of shape (d,).

    It suits convex and small models. For a network, take `autoscale`.

    It starts from the parameters given to the first `update` and keeps its own copy in at least float32. Each
    update is the step from `params` to the learner's next point, so it belongs last in a chain. A later change to
    the parameters from elsewhere is undone, and sets `Status.OVERWRITTEN`.

    `update` takes two optional keywords and ignores others. `hint` predicts the next gradient, as a tree.
    `value_fn` is the loss as a function of the parameters, for learners that use more than one gradient.

    Args:
        learner: Any learner.
        average: Also keep the mean of the iterates, for `averaged_params`.
        key: For a learner that draws random numbers; by default `jax.random.key(0)`.

    >>> import optax
    >>> params, optimiser = {"w": jnp.zeros(2)}, sea.to_optax(sea.CLAOONS())
    >>> updates, state = optimiser.update({"w": jnp.ones(2)}, optimiser.init(params), params)
    >>> bool(jnp.all(optax.apply_updates(params, updates)["w"] < 0))
    True
    """
    learner, outline = as_learner(learner), Outline()

    def init(params: optax.Params) -> LearnerState:
        if outline.is_wanted(params):
            return LearnerState(
                outline.state(), jnp.int32(0), jnp.int32(0), params if average else None
            )
        for path, leaf in jax.tree.leaves_with_path(params):
            if not parameters.is_real(leaf):
                kind = getattr(leaf, "dtype", type(leaf).__name__)
                raise TypeError(
                    f"params{jax.tree_util.keystr(path)} is {kind}, not real: mask it or make it None"
                )
        if not parameters.size(params):
            return LearnerState(None, jnp.int32(0), jnp.int32(0), None)
        if any(isinstance(leaf, jax.ShapeDtypeStruct) for leaf in jax.tree.leaves(params)):
            return jax.jit(init)(
                parameters.concrete(params)
            )  # traced, since zeros may lie outside the domain
        x0 = to_vector(params, parameters.working_dtype(params))
        outline.note(inner := init_learner(learner, x0, key=key))
        # Orbax refuses empty arrays.
        mean = (
            jax.tree.map(lambda leaf: leaf if leaf.size else None, to_tree(x0, params))
            if average
            else None
        )
        # Copies, since buffers that are donated together must all differ.
        return jax.tree.map(
            jnp.copy, LearnerState(inner, jnp.int32(learner.status(inner)), jnp.int32(0), mean)
        )

    def update(
        updates: optax.Updates,
        state: LearnerState,
        params: optax.Params | None = None,
        *,
        hint: optax.Updates | None = None,
        value_fn: Callable[..., Array] | None = None,
        **extras: object,
    ) -> tuple[optax.Updates, LearnerState]:
        if state.learner is None:
            return updates, state
        if params is None:
            raise ValueError(
                "sea.to_optax needs the parameters: call update(gradients, state, params)"
            )
        shape = jax.eval_shape(learner.decide, state.learner)
        model, params = params, parameters.trained(params, updates, shape.size)
        gradients = filled("updates", updates, params)
        here, gradient = to_vector(params, shape.dtype), to_vector(gradients, shape.dtype)
        rounding = parameters.rounding([params, gradients])

        loss: Loss = Linearised(gradient)
        if value_fn is not None and losses.is_wanted(learner, params):
            loss = losses.after_chain(
                losses.as_loss(value_fn, extras, model, params), here, gradient, rounding
            )
        old, fresh = _begun(learner, state.learner, state.updates == 0, here, key)
        if hint is None:
            new = learner.update(old, loss)
        else:
            new = learner.update(
                old,
                loss,
                to_vector(filled("hint", _masked_like(hint, params), params), shape.dtype),
            )

        played, point, count = learner.decide(old), learner.decide(new), state.updates + 1
        sizes = sum(
            dot(x, x) for x in (played, point, old.start if isinstance(old, State) else here)
        )
        moved = ~fresh & (dot(here - played, here - played) > rounding**2 * sizes)
        flags = (
            jnp.int32(learner.status(new))
            | state.flags & int(Status.OVERWRITTEN)
            | Status.OVERWRITTEN.where(moved)
        )

        def averaged(new: Array, mean: Array | None) -> Array | None:
            if mean is None:
                return None
            mean = jnp.where(count == 1, new, mean)
            return add_unbiased(mean, (new - mean) / count.astype(mean.dtype), count)

        steps = parameters.where_given(typed(to_tree(point - here, params), gradients), updates)
        mean = jax.tree.map(averaged, to_tree(point, params), state.average) if average else None
        return steps, LearnerState(new, flags, count, mean)

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _begun(
    learner: Learner, state: optax.OptState, first: Array, x: Array, key: Array | None
) -> tuple[optax.OptState, Array]:
    """A new state at x if this is the first update, since weights may have been loaded; and whether it is new."""
    if not checks.is_traced(first):
        return (init_learner(learner, x, key=key) if first else state), jnp.asarray(first)
    state = alike(state, first, x)
    try:
        return lax.cond(
            first,
            lambda: alike(typed(init_learner(learner, x, key=key), state), state),
            lambda: state,
        ), first
    except jax.errors.JAXTypeError:  # a user's `init` need not be traceable
        return state, jnp.bool_(False)


def _masked_like(tree: optax.Params, params: optax.Params) -> optax.Params:
    """Optax masks the updates and the parameters, but passes keyword arguments whole."""
    return jax.tree.map(
        lambda param, leaf: param if is_masked(param) else leaf, params, tree, is_leaf=is_masked
    )


def __getattr__(name: str) -> object:
    """Two functions that the first release had here."""
    if name in ("averaged_params", "optax_status"):
        return getattr(importlib.import_module("sea_jax.bridge.inspection"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
