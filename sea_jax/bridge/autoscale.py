"""An optimiser for networks, in which a learner chooses each leaf's learning rate."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from sea_jax import _checks, _varying
from sea_jax._control import when
from sea_jax._numerics import ratio, sqrt
from sea_jax.bridge import parameters
from sea_jax.bridge.optax_learner import as_transformation
from sea_jax.bridge.parameters import Outline, filled, is_none
from sea_jax.bridge.rates import Rates
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.newton.claoons import CLAOONS

# Tuned on the design tasks of benchmarks/networks.py, as were the constants in rates.py.
FORGETTING = 1.1  # the displacement loses this over t in step t
RESCALING = 0.3  # the power to which a change of rate also rescales the displacement


class AutoscaleState(NamedTuple):
    base: optax.OptState
    displacement: optax.Params  # D
    rates: Rates
    steps: Array

    @property
    def flags(self) -> Array:
        return self.rates.flags


def autoscale(
    base: optax.GradientTransformation | None = None,
    learner: object = None,
    *,
    schedule: optax.ScalarOrSchedule = 1.0,
    weight_decay: optax.ScalarOrSchedule = 0.0,
    mask: optax.Params | None = None,
    ensemble_axes: str | tuple[str, ...] = (),
) -> optax.GradientTransformationExtraArgs:
    """DOC"""
    for name, value in (("schedule", schedule), ("weight_decay", weight_decay)):
        if not callable(value):
            _checks.non_negative(name, value)
    stepper = as_transformation("base", optax.adam(1.0) if base is None else base)
    if not (isinstance(weight_decay, int | float) and weight_decay == 0):
        flip = optax.scale(-1)  # the base's steps already point downhill
        stepper = optax.chain(stepper, flip, optax.add_decayed_weights(weight_decay, mask), flip)
    chooser, outline = as_learner(CLAOONS(2.0, keep_decision=True) if learner is None else learner), Outline()

    def init(params: optax.Params) -> AutoscaleState:
        if outline.is_wanted(params):
            return AutoscaleState(
                stepper.init(params), params, Rates(outline.state(), *[jnp.zeros(())] * 4), jnp.int32(0)
            )
        params = parameters.concrete(params)
        for path, leaf in jax.tree.leaves_with_path(params):
            if jnp.iscomplexobj(leaf):
                raise TypeError(f"params{jax.tree_util.keystr(path)} is complex: split it into two real leaves")
        zero = jax.tree.map(lambda leaf: jnp.zeros_like(leaf, parameters.working_dtype(leaf)), params)
        origin = _varying.along(jnp.zeros((), parameters.working_dtype(params)), ensemble_axes)
        rates = Rates.first(chooser, _sizes(params, origin))
        outline.note(rates.learner)
        # Copies, since buffers that are donated together must all differ.
        return AutoscaleState(stepper.init(params), zero, jax.tree.map(jnp.copy, rates), jnp.zeros((), jnp.int32))

    def update(
        updates: optax.Updates, state: AutoscaleState, params: optax.Params | None = None, **extras: object
    ) -> tuple[optax.Updates, AutoscaleState]:
        displacement, old = state.displacement, state.rates
        if not jax.tree.leaves(displacement):
            return updates, state
        if params is not None:
            params = jax.tree.map(lambda d, p: None if d is None else p, displacement, params, is_leaf=is_none)
            # Weights may have been loaded since `init`.
            old = old._replace(
                units=when(state.steps == 0, lambda: Rates.units_for(_sizes(params, old.units[0])), old.units)
            )
        gradients = filled("updates", updates, displacement if params is None else params)
        steps, base_state = stepper.update(gradients, state.base, params, **extras)

        t = state.steps.astype(old.units.dtype)
        pace = jnp.asarray(schedule(state.steps) if callable(schedule) else schedule, t.dtype)
        slopes = jax.tree.map(
            lambda d, g: _varying.total(jnp.sum(d * g.astype(d.dtype)), old.flags), displacement, gradients
        )
        new = old.plus(chooser, jnp.asarray(jax.tree.leaves(slopes), t.dtype), t, jnp.minimum(pace, 1))

        def move(d: Array, step: Array, rate: Array, rescaling: Array) -> Array:
            # Where the base stands still, so do we: it may be frozen there, or at the end of its own schedule.
            return jnp.where(
                step == 0, 0, rate.astype(d.dtype) * step.astype(d.dtype) + rescaling.astype(d.dtype) * d
            )

        by_leaf = functools.partial(jax.tree.unflatten, jax.tree.structure(displacement))
        rescalings = jnp.expm1(RESCALING * (new.logarithms - old.logarithms))
        moves = jax.tree.map(move, displacement, steps, by_leaf(pace * new.values()), by_leaf(rescalings))
        kept = 1 - jnp.minimum(pace, 1) * FORGETTING / (t + 10)
        displacement = jax.tree.map(lambda d, move: kept.astype(d.dtype) * d + move, displacement, moves)
        moves = parameters.where_given(parameters.typed(moves, gradients), updates)
        return moves, AutoscaleState(base_state, displacement, new, optax.safe_increment(state.steps))

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _sizes(params: optax.Params, like: Array) -> Array:
    """Each leaf's root mean square, over all its shards, with the type of `like`. With no leaf, one zero."""

    def size(leaf: Array) -> Array:
        squares = jnp.sum(jnp.square(jnp.asarray(leaf, like.dtype)))
        count = _varying.alike(jnp.asarray(jnp.size(leaf), like.dtype), squares)
        return sqrt(ratio(_varying.total(squares, like), _varying.total(count, like)))

    return _varying.alike(jnp.stack([size(leaf) for leaf in jax.tree.leaves(params) or [0.0]]), like)
