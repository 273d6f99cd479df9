"""`to_optax`: a learner as an optax optimiser.

A learner plays one vector and keeps its own point, while an optimiser returns steps for a tree
that the training loop keeps. So each update flattens the gradients, updates the learner, and
returns the step from the loop's parameters to the learner's next point.
"""

import importlib
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array, lax

from sea_jax._core import checks, varying
from sea_jax._core.numerics import add_unbiased, dot
from sea_jax.bridge import parameters
from sea_jax.bridge import value_fn as full_loss
from sea_jax.bridge.parameters import Outline, filled, is_masked, to_tree, to_vector, typed
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.base import Learner, State, init_learner
from sea_jax.losses import Linearised, Loss
from sea_jax.status import Status


class LearnerState(NamedTuple):
    """The state of `to_optax`."""

    learner: optax.OptState  # its state, over the parameters as one vector; None if there are none
    flags: Array  # the bits of `Status` that have been raised
    updates: Array  # the number of updates so far
    average: optax.Params | None  # of the parameters so far, as a tree; None unless asked for


def to_optax(
    learner: object, average: bool = False, key: Array | None = None
) -> optax.GradientTransformationExtraArgs:
    """An optax optimiser that runs `learner` on all the parameters, as one vector of shape (d,).

    It suits convex and small models. For a network, take `autoscale`.

    It starts from the parameters given to the first `update` and keeps its own copy in at least
    float32. Each update is the step from `params` to the learner's next point, so it belongs last
    in a chain. A later change to the parameters from elsewhere is undone, and sets
    `Status.OVERWRITTEN`.

    `update` takes two optional keywords and ignores others. `hint` predicts the next gradient, as a
    tree. `value_fn` is the loss as a function of the parameters, for learners that use more than
    one gradient.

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
    learner = as_learner(learner)
    outline = Outline()

    def init(params: optax.Params) -> LearnerState:
        """Return the first state. The first update starts the learner again, from its `params`."""
        if outline.is_wanted(params):
            return _unflagged_state(outline.state(), average=params if average else None)
        _check_all_real(params)
        if not parameters.size(params):
            return _unflagged_state(None, average=None)
        if any(isinstance(leaf, jax.ShapeDtypeStruct) for leaf in jax.tree.leaves(params)):
            # Under `jit` the start is not checked, and these zeros may lie outside the domain.
            return jax.jit(init)(parameters.concrete(params))

        x0 = to_vector(params, parameters.working_dtype(params))
        learner_state = init_learner(learner, x0, key=key)
        outline.note(learner_state)
        state = LearnerState(
            learner=learner_state,
            flags=jnp.int32(learner.status(learner_state)),
            updates=jnp.int32(0),
            average=_first_average(x0, params) if average else None,
        )
        # Copies, since buffers that are donated together must all differ.
        return jax.tree.map(jnp.copy, state)

    def update(
        updates: optax.Updates,
        state: LearnerState,
        params: optax.Params | None = None,
        *,
        hint: optax.Updates | None = None,
        value_fn: Callable[..., Array] | None = None,
        **extras: object,
    ) -> tuple[optax.Updates, LearnerState]:
        """Return the steps to the learner's next point, given the gradients `updates`."""
        if state.learner is None:  # every parameter is masked
            return updates, state
        if params is None:
            raise ValueError(
                "sea.to_optax needs the parameters: call update(gradients, state, params)"
            )

        # From trees to vectors.
        point_type = jax.eval_shape(learner.decide, state.learner)
        trained = parameters.trained(params, updates, point_type.size)
        gradients = filled("updates", updates, trained)
        x = to_vector(trained, point_type.dtype)
        gradient = to_vector(gradients, point_type.dtype)
        tolerance = parameters.rounding([trained, gradients])

        # The learner's round.
        loss: Loss = Linearised(gradient)
        if value_fn is not None and full_loss.is_wanted(learner, trained):
            users_loss = full_loss.as_loss(value_fn, extras, model=params, params=trained)
            loss = full_loss.after_chain(users_loss, x, gradient, tolerance)
        is_first = state.updates == 0
        old_state, has_restarted = _restart_if_first(learner, state.learner, is_first, x, key)
        if hint is None:
            new_state = learner.update(old_state, loss)
        else:
            hints = filled("hint", _masked_like(hint, trained), trained)
            new_state = learner.update(old_state, loss, to_vector(hints, point_type.dtype))
        old_point = learner.decide(old_state)
        new_point = learner.decide(new_state)

        # The learner keeps its own flags from round to round, but knows nothing of this one.
        start = old_state.start if isinstance(old_state, State) else x
        has_moved = _differ(x, old_point, tolerance, sizes_of=(old_point, new_point, start))
        was_overwritten = state.flags & int(Status.OVERWRITTEN)
        is_overwritten = Status.OVERWRITTEN.where(~has_restarted & has_moved)
        flags = jnp.int32(learner.status(new_state)) | was_overwritten | is_overwritten

        # From vectors back to trees.
        count = state.updates + 1
        steps = typed(to_tree(new_point - x, trained), gradients)
        mean = None
        if average:
            mean = _next_average(state.average, to_tree(new_point, trained), count)
        next_state = LearnerState(learner=new_state, flags=flags, updates=count, average=mean)
        return parameters.where_given(steps, updates), next_state

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _unflagged_state(learner_state: optax.OptState, average: optax.Params | None) -> LearnerState:
    return LearnerState(learner_state, flags=jnp.int32(0), updates=jnp.int32(0), average=average)


def _check_all_real(params: optax.Params) -> None:
    for path, leaf in jax.tree.leaves_with_path(params):
        if not parameters.is_real(leaf):
            name = f"params{jax.tree_util.keystr(path)}"
            kind = getattr(leaf, "dtype", type(leaf).__name__)
            raise TypeError(f"{name} is {kind}, not real: mask it or make it None")


def _restart_if_first(
    learner: Learner, state: optax.OptState, is_first: Array, x: Array, key: Array | None
) -> tuple[optax.OptState, Array]:
    """Start the learner again at `x` in the first update, as weights may have been loaded since.

    Returns:
        The learner's state, and whether it is a new one.
    """
    if not checks.is_traced(is_first):
        if is_first:
            state = init_learner(learner, x, key=key)
        return state, jnp.asarray(is_first)

    # Both branches must have the same types, and inside `shard_map` must vary along the same axes.
    state = varying.alike(state, is_first, x)

    def restart() -> optax.OptState:
        fresh = init_learner(learner, x, key=key)
        return varying.alike(typed(fresh, state), state)

    try:
        return lax.cond(is_first, restart, lambda: state), is_first
    except jax.errors.JAXTypeError:  # a user's `init` need not be traceable
        return state, jnp.bool_(False)


def _masked_like(tree: optax.Params, params: optax.Params) -> optax.Params:
    """Mask `tree` where `params` is masked. Optax does not do that for keyword arguments."""

    def mask_leaf(param: object, leaf: object) -> object:
        return param if is_masked(param) else leaf

    return jax.tree.map(mask_leaf, params, tree, is_leaf=is_masked)


def _differ(x: Array, y: Array, tolerance: float, sizes_of: tuple[Array, ...]) -> Array:
    """Return whether `x` and `y` differ by more than rounding the vectors `sizes_of` explains."""
    squared_size = sum(dot(vector, vector) for vector in sizes_of)
    squared_distance = dot(x - y, x - y)
    return squared_distance > tolerance**2 * squared_size


def _first_average(x0: Array, params: optax.Params) -> optax.Params:
    """Return `x0` as a tree, with None for any empty leaf, since Orbax refuses empty arrays."""
    return jax.tree.map(lambda leaf: leaf if leaf.size else None, to_tree(x0, params))


def _next_average(average: optax.Params, iterate: optax.Params, count: Array) -> optax.Params:
    """Return the mean of `count` iterates, from the last of them and the mean of the others."""

    def next_mean(leaf: Array, mean: Array | None) -> Array | None:
        if mean is None:
            return None
        mean = jnp.where(count == 1, leaf, mean)  # what `init` put there is no iterate
        change = (leaf - mean) / count.astype(mean.dtype)
        return add_unbiased(mean, change, count)

    return jax.tree.map(next_mean, iterate, average)


def __getattr__(name: str) -> object:
    """Let programs for the first release import two functions of `inspection.py` from here."""
    if name in ("averaged_params", "optax_status"):
        return getattr(importlib.import_module("sea_jax.bridge.inspection"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
