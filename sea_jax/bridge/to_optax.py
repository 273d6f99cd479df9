"""A learner as an optax optimiser."""

import functools
import inspect
import operator
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.typing import DTypeLike

from sea_jax._numerics import add_unbiased
from sea_jax.learners.adapter import as_learner
from sea_jax.losses import Linearised
from sea_jax.status import Status


class LearnerState(NamedTuple):
    learner: optax.OptState  # over the parameters as one vector
    flags: Array
    updates: Array
    average: optax.Params | None  # of the parameters so far, as a tree; None unless asked for


def _vector(tree: optax.Params, dtype: DTypeLike) -> Array:
    return jnp.concatenate([jnp.asarray(leaf, dtype).ravel() for leaf in jax.tree.leaves(tree)])


def _tree(vector: Array, like: optax.Params) -> optax.Params:
    leaves, structure = jax.tree.flatten(like)
    parts = jnp.split(vector, np.cumsum([np.size(leaf) for leaf in leaves])[:-1])
    return jax.tree.unflatten(structure, [p.reshape(np.shape(leaf)) for p, leaf in zip(parts, leaves, strict=True)])


def _typed(tree: optax.Params, like: optax.Params) -> optax.Params:
    return jax.tree.map(lambda leaf, model: leaf.astype(jnp.result_type(model)), tree, like)


def _filled(name: str, tree: optax.Params, params: optax.Params) -> optax.Params:
    """`tree` with zeros where it has None for a parameter."""

    def fill(path: jax.tree_util.KeyPath, param: Array, leaf: Array | None) -> Array:
        if leaf is not None and np.shape(leaf) != np.shape(param):
            raise ValueError(
                f"{name}{jax.tree_util.keystr(path)} has shape {np.shape(leaf)}, not {np.shape(param)}"
            )
        return jnp.zeros_like(param) if leaf is None else leaf

    return jax.tree.map_with_path(fill, params, tree)


def _is_masked(node: object) -> bool:
    return isinstance(node, optax.MaskedNode)


def _as_loss(
    value_fn: Callable[..., Array], params: optax.Params, extras: dict[str, object]
) -> Callable[[Array], Array]:
    if any(map(_is_masked, jax.tree.leaves(params, is_leaf=_is_masked))):
        raise ValueError("value_fn needs all the parameters, so it cannot be used under optax.masked or partition")
    # As in optax's line searches, it gets the keyword arguments that it names.
    _, *names = inspect.signature(value_fn).parameters
    named = {name: extras[name] for name in names if name in extras}
    return lambda x: value_fn(_typed(_tree(x, params), params), **named)


def to_optax(learner: object, average: bool = False) -> optax.GradientTransformationExtraArgs:
    """An optax optimiser that runs `learner` on all the parameters, as one vector of shape (d,).

    It starts from the parameters given to `init` and keeps its own copy in at least float32. Each update is the
    step from `params` to the learner's next point, so it belongs last in a chain.

    `update` takes two optional keywords and ignores others. `hint` predicts the next gradient, as a tree.
    `value_fn` is the loss as a function of the parameters, for learners that query it at several points.

    Args:
        learner: Any learner.
        average: Also keep the mean of the iterates, for `averaged_params`.

    >>> import optax
    >>> params, optimiser = {"w": jnp.zeros(2)}, sea.to_optax(sea.CLAOONS())
    >>> updates, state = optimiser.update({"w": jnp.ones(2)}, optimiser.init(params), params)
    >>> bool(jnp.all(optax.apply_updates(params, updates)["w"] < 0))
    True
    """
    learner = as_learner(learner)

    def init(params: optax.Params) -> LearnerState:
        dtypes = [jnp.result_type(leaf) for leaf in jax.tree.leaves(params)]
        for (path, _), dtype in zip(jax.tree.leaves_with_path(params), dtypes, strict=True):
            if not jnp.issubdtype(dtype, jnp.floating):
                raise TypeError(f"params{jax.tree_util.keystr(path)} is {dtype}, not real: mask it or make it None")
        if not sum(map(np.size, jax.tree.leaves(params))):
            return LearnerState(None, jnp.int32(0), jnp.int32(0), None)
        x0 = _vector(params, jnp.float64 if np.dtype("float64") in dtypes else jnp.float32)
        inner = learner.init(x0)
        # Orbax refuses empty arrays.
        mean = jax.tree.map(lambda leaf: leaf if leaf.size else None, _tree(x0, params)) if average else None
        # Copies, since buffers that are donated together must all differ.
        return jax.tree.map(jnp.copy, LearnerState(inner, jnp.int32(learner.status(inner)), jnp.int32(0), mean))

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
            raise ValueError("sea.to_optax needs the parameters: call update(gradients, state, params)")
        last = jax.eval_shape(learner.decide, state.learner)
        gradients = _filled("updates", updates, params)
        gradient = _vector(gradients, last.dtype)
        loss = (
            Linearised(gradient) if value_fn is None or learner.queries == 1 else _as_loss(value_fn, params, extras)
        )
        if hint is None:
            inner = learner.update(state.learner, loss)
        else:
            inner = learner.update(
                state.learner, loss, _vector(_filled("hint", _masked_like(hint, params), params), last.dtype)
            )

        point, count = _tree(learner.decide(inner), params), state.updates + 1
        steps = _typed(jax.tree.map(lambda new, old: new - jnp.asarray(old, last.dtype), point, params), gradients)
        steps = jax.tree.map(lambda step, given: None if given is None else step, steps, updates)

        def averaged(new: Array, mean: Array | None) -> Array | None:
            return None if mean is None else add_unbiased(mean, (new - mean) / count.astype(mean.dtype), count)

        mean = jax.tree.map(averaged, point, state.average) if average else None
        return steps, LearnerState(inner, jnp.int32(learner.status(inner)), count, mean)

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _masked_like(tree: optax.Params, params: optax.Params) -> optax.Params:
    """Optax masks the updates and the parameters, but passes keyword arguments whole."""
    return jax.tree.map(lambda param, leaf: param if _is_masked(param) else leaf, params, tree, is_leaf=_is_masked)


def _ours(opt_state: optax.OptState) -> list[LearnerState]:
    nodes = jax.tree.leaves(opt_state, is_leaf=lambda node: isinstance(node, LearnerState))
    if not (found := [node for node in nodes if isinstance(node, LearnerState)]):
        raise ValueError("opt_state holds no state of sea.to_optax")
    return found


def averaged_params(opt_state: optax.OptState, params: optax.Params) -> optax.Params:
    """The mean of the iterates so far, with the shapes and dtypes of `params`, for evaluation.

    It needs `to_optax(learner, average=True)`, at any depth in `opt_state`. Masked leaves come from `params`.

    >>> optimiser, params = sea.to_optax(sea.KT(1.0), average=True), jnp.zeros(1)
    >>> _, state = optimiser.update(jnp.ones(1), optimiser.init(params), params)
    >>> sea.averaged_params(state, params).tolist()
    [-0.5]
    """
    means = [state.average for state in _ours(opt_state) if state.average is not None]
    if not means:
        raise ValueError("no average was kept: pass average=True to sea.to_optax")

    def overlay(mean: Array | None, param: Array) -> Array:
        return param if mean is None or _is_masked(mean) else mean.astype(jnp.result_type(param))

    for tree in means:
        params = jax.tree.map(overlay, tree, params, is_leaf=lambda node: node is None or _is_masked(node))
    return params


def optax_status(opt_state: optax.OptState) -> Status:
    """The flags raised by every `to_optax` learner in `opt_state`, as one `Status`. Call it outside `jit`.

    >>> optimiser, params = sea.to_optax(sea.KT(lipschitz=1.0)), jnp.zeros(1)
    >>> _, state = optimiser.update(jnp.array([5.0]), optimiser.init(params), params)
    >>> sea.optax_status(state)
    <Status.LIPSCHITZ: 2>
    """
    return Status(
        functools.reduce(operator.or_, (int(np.bitwise_or.reduce(np.ravel(s.flags))) for s in _ours(opt_state)))
    )
