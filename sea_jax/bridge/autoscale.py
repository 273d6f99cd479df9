"""An optimiser for networks, in which a learner chooses each leaf's learning rate."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from sea_jax._core import checks, varying
from sea_jax._core.control import when
from sea_jax._core.numerics import cast, ratio
from sea_jax._core.types import Scalar
from sea_jax._tracing import retrace
from sea_jax.bridge import parameters
from sea_jax.bridge.optax_learner import as_transformation
from sea_jax.bridge.parameters import Outline, filled, is_none
from sea_jax.bridge.rates import RESCALING, Rates, first_rates
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.base import Learner
from sea_jax.learners.newton.claoons import CLAOONS


class AutoscaleState(NamedTuple):
    base: optax.OptState
    anchor: optax.Params  # a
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
    """An optax optimiser with no learning rate: an online learner chooses one for each leaf as training goes.

    It is this project's own, after Mechanic (Cutkosky, Defazio and Mehta, 2023), and has no guarantee on the
    training loss. For a leaf x with the gradient g, and the base's step u, step t is::

        1.  a += (x - a) / (t + 10)                 a running mean, which starts at x
        2.  the learner is told <g, x - a>, over its recent largest size, and moves ln s
        3.  x += s u + ((s / the last s)^0.3 - 1) (x - a)

    Line 2 asks whether the loss would be lower had the leaf gone further. The rate s starts at a thousandth of the
    leaf's root mean square. The state is the base's and one more copy of the parameters, sharded as they are.
    `update` needs `params`, and passes its keywords to the base.

    Args:
        base: Any optax optimiser, at the rate 1. By default, `optax.adam(1.0)`.
        learner: Any learner whose domain has the origin inside it. It has a coordinate for each leaf, and its
            gradients have a norm of at most 1. By default, `CLAOONS(2.0, keep_decision=True)`. A random one
            gets `jax.random.key(0)`.
        schedule: Multiplies every rate. Give it a peak of 1, as in `optax.cosine_decay_schedule(1.0, steps)`.
            The learner takes some steps to make up for any other.
        weight_decay: As in `optax.adamw`: decoupled from the gradient, and multiplied by the rate.
        mask: Which leaves decay, as in `optax.adamw`.
        ensemble_axes: For a call of `init` inside `shard_map`, the mesh axes along which devices train separate
            models. Along any other axis, they are taken to hold parts of one model, and share its rates.

    >>> import optax
    >>> params, optimiser = {"w": jnp.zeros(2)}, sea.autoscale()
    >>> state, update = optimiser.init(params), jax.jit(optimiser.update)
    >>> for _ in range(400):
    ...     updates, state = update({"w": params["w"] - 300}, state, params)
    ...     params = optax.apply_updates(params, updates)
    >>> params["w"].round().tolist()
    [300.0, 300.0]
    """
    for name, value in (("schedule", schedule), ("weight_decay", weight_decay)):
        if not callable(value):
            checks.non_negative(name, value)
    stepper = as_transformation("base", optax.adam(1.0) if base is None else base)
    flip = optax.scale(-1)  # the base's steps already point downhill
    stepper = optax.chain(stepper, flip, optax.add_decayed_weights(weight_decay, mask), flip)
    chooser, outline = (
        as_learner(CLAOONS(2.0, keep_decision=True) if learner is None else learner),
        Outline(),
    )

    def init(params: optax.Params) -> AutoscaleState:
        if outline.is_wanted(params):
            rates = Rates(outline.state(), *[jnp.zeros(())] * 5)
            return AutoscaleState(stepper.init(params), params, rates, jnp.int32(0))
        params = parameters.concrete(params)
        for path, leaf in jax.tree.leaves_with_path(params):
            if jnp.iscomplexobj(leaf):
                raise TypeError(
                    f"params{jax.tree_util.keystr(path)} is complex: split it into two real leaves"
                )
        anchor = jax.tree.map(
            lambda leaf: jnp.zeros_like(leaf, parameters.working_dtype(leaf)), params
        )
        origin = jnp.zeros(max(len(jax.tree.leaves(params)), 1), parameters.working_dtype(params))
        rates = Rates.at(chooser, varying.along(origin, ensemble_axes))
        outline.note(rates.learner)
        # Copies, since buffers that are donated together must all differ.
        return AutoscaleState(
            stepper.init(params), anchor, jax.tree.map(jnp.copy, rates), jnp.int32(0)
        )

    def update(
        updates: optax.Updates,
        state: AutoscaleState,
        params: optax.Params | None = None,
        **extras: object,
    ) -> tuple[optax.Updates, AutoscaleState]:
        if not jax.tree.leaves(state.anchor):
            return updates, state
        if params is None:
            raise ValueError(
                "sea.autoscale needs the parameters: call update(gradients, state, params)"
            )
        # An Equinox model comes whole, with leaves that `init` was not given.
        params = jax.tree.map(
            lambda a, x: None if a is None else x, state.anchor, params, is_leaf=is_none
        )
        gradients = filled("updates", updates, params)
        steps, base_state = stepper.update(gradients, state.base, params, **extras)
        pace = schedule(state.steps) if callable(schedule) else schedule
        leaves, structure = jax.tree.flatten(state.anchor)
        others = [jax.tree.leaves(tree) for tree in (params, gradients, steps)]
        moves, leaves, rates = _scaled(chooser, state.rates, state.steps, pace, leaves, *others)
        moves, anchor = (jax.tree.unflatten(structure, each) for each in (moves, leaves))
        moves = parameters.where_given(parameters.typed(moves, gradients), updates)
        return moves, AutoscaleState(base_state, anchor, rates, optax.safe_increment(state.steps))

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


@retrace.jit
def _scaled(
    learner: Learner,
    old: Rates,
    count: Array,
    schedule: Scalar,
    anchor: list[Array],
    params: list[Array],
    gradients: list[Array],
    steps: list[Array],
) -> tuple[list[Array], list[Array], Rates]:
    """Lines 1 to 3, on lists of leaves. Only the last reads the base's steps, so XLA need not store them."""
    first = count == 0
    t, schedule = (jnp.asarray(value, old.units.dtype) for value in (count, schedule))
    # Against its peak so far, or a schedule meant for Adam would slow the learner a thousandfold.
    old = old._replace(peak=jnp.maximum(old.peak, schedule))
    pace = ratio(schedule, old.peak)
    # Here and not in `init`, since weights may have been loaded in between.
    old = old._replace(units=when(first, lambda: first_rates(params, old.units), old.units))

    def follow(a: Array, x: Array) -> Array:
        x = jnp.asarray(x, a.dtype)
        return jnp.where(first, x, a + (pace / (t + 10)).astype(a.dtype) * (x - a))

    def slope(a: Array, x: Array, g: Array) -> Array:
        return varying.total(
            jnp.sum(jnp.asarray(g, a.dtype) * (jnp.asarray(x, a.dtype) - a)), old.units
        )

    def move(a: Array, x: Array, step: Array, rate: Array, rescaling: Array) -> Array:
        x, step, rate, rescaling = cast((x, step, rate, rescaling), a.dtype)
        return rate * step - rescaling * (
            a - x
        )  # not `x - a`, which XLA would store to share with the slope

    anchor = jax.tree.map(follow, anchor, params)
    slopes = cast(jax.tree.map(slope, anchor, params, gradients), t.dtype)
    new = old.plus(learner, jnp.stack(slopes), t, pace)
    rates, rescalings = (
        schedule * new.values(),
        jnp.expm1(RESCALING * (new.logarithms - old.logarithms)),
    )
    return jax.tree.map(move, anchor, params, steps, list(rates), list(rescalings)), anchor, new
