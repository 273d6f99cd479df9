"""`autoscale`: an optimiser for networks, in which a learner chooses the learning rates.

This module handles the trees of parameters. The learner sees only one slope for each leaf, and
`rates.py` turns those into rates.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax import Array

from sea_jax._core import checks, varying
from sea_jax._core.control import when
from sea_jax._core.numerics import cast, ratio
from sea_jax._tracing import retrace
from sea_jax.bridge import parameters, schedules
from sea_jax.bridge.optax_learner import as_transformation
from sea_jax.bridge.parameters import Outline
from sea_jax.bridge.rates import RESCALING, Rates, Step, entry_count, first_floor, first_rates
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.base import Learner
from sea_jax.learners.newton.claoons import CLAOONS

_START_WEIGHT = 10  # in the running mean of the parameters, their start counts as about so many


class AutoscaleState(NamedTuple):
    """The state of `autoscale`."""

    base: optax.OptState  # of the base optimiser, chained with the weight decay
    anchor: optax.Params  # a, the running mean of the parameters, in at least float32
    rates: Rates
    steps: Array  # t, the number of updates so far

    @property
    def flags(self) -> Array:
        """The bits of `Status` that have been raised."""
        return self.rates.status()


def autoscale(
    base: optax.GradientTransformation | None = None,
    learner: object = None,
    *,
    schedule: optax.ScalarOrSchedule = 1.0,
    weight_decay: optax.ScalarOrSchedule = 0.0,
    mask: optax.Params | None = None,
    ensemble_axes: str | tuple[str, ...] = (),
) -> optax.GradientTransformationExtraArgs:
    """An optax optimiser with no learning rate: an online learner chooses it.

    It is this project's own, after Mechanic (Cutkosky, Defazio and Mehta, 2023), and has no
    guarantee on the training loss. For a leaf x with the gradient g, and the base's step u, step t
    is::

        1.  a += (x - a) / (t + 10)                 a running mean, which starts at x
        2.  the learner is told <g, x - a>, over its recent largest size, and moves ln s
        3.  x += s u + ((s / the last s)^0.3 - 1) (x - a)

    Line 2 asks whether the loss would be lower had the leaf gone further. The rate s starts at a
    thousandth of the leaf's root mean square.

    **If `schedule` decays,** no rate goes below a floor that all leaves share, and they all start
    on it. The floor rises while the larger leaves stand above it, and sinks when nearly all rest on
    it. In line 3, s over the last s is then measured from the floor.

    The state is the base's and one more copy of the parameters, sharded as they are. `update` needs
    `params`, and passes its keywords to the base. `autoscale_rates` reads the rates.

    Args:
        base: Any optax optimiser, at the rate 1. By default, `optax.adam(1.0)`.
        learner: Any learner whose domain has the origin inside it. It has a coordinate for each
            leaf, and its gradients have a norm of at most 1. By default,
            `CLAOONS(2.0, keep_decision=True)`. A random one gets `jax.random.key(0)`.
        schedule: Multiplies every rate, as in `optax.cosine_decay_schedule(1.0, steps)`. The
            learner makes up for a peak other than 1. It decays if it is a function that ever falls
            below half of an earlier value. Give it here: a schedule that is chained afterwards, or
            is inside the base, cannot be seen, and the learner works against it.
        weight_decay: As in `optax.adamw`: decoupled from the gradient, and multiplied by the rate.
        mask: Which leaves decay, as in `optax.adamw`.
        ensemble_axes: For a call of `init` inside `shard_map`, the mesh axes along which devices
            train separate models. Along any other axis, they are taken to hold parts of one model,
            and share its rates.

    >>> import optax
    >>> params, optimiser = {"w": jnp.zeros(2)}, sea.autoscale()
    >>> state, update = optimiser.init(params), jax.jit(optimiser.update)
    >>> for _ in range(400):
    ...     updates, state = update({"w": params["w"] - 300}, state, params)
    ...     params = optax.apply_updates(params, updates)
    >>> params["w"].round().tolist()
    [300.0, 300.0]
    """
    if not callable(schedule):
        checks.non_negative("schedule", schedule)
    if not callable(weight_decay):
        checks.non_negative("weight_decay", weight_decay)
    if base is None:
        base = optax.adam(1.0)
    if learner is None:
        learner = CLAOONS(2.0, keep_decision=True)

    decaying_base = _with_weight_decay(as_transformation("base", base), weight_decay, mask)
    rate_learner = as_learner(learner)
    outline = Outline()

    def init(params: optax.Params) -> AutoscaleState:
        """Return the first state. The anchor and the first rates wait for the first update."""
        if outline.is_wanted(params):
            anchor = params
            rates = Rates.placeholder(outline.state())
        else:
            params = parameters.concrete(params)
            _check_not_complex(params)
            anchor = jax.tree.map(_zeros_in_working_dtype, params)
            rates = _init_rates(rate_learner, params, ensemble_axes)
            outline.note(rates.learner)
        return AutoscaleState(
            base=decaying_base.init(params), anchor=anchor, rates=rates, steps=jnp.int32(0)
        )

    def update(
        updates: optax.Updates,
        state: AutoscaleState,
        params: optax.Params | None = None,
        **extras: object,
    ) -> tuple[optax.Updates, AutoscaleState]:
        """Return the changes to the parameters for the gradients `updates`, and the next state."""
        anchor_leaves, structure = jax.tree.flatten(state.anchor)
        if not anchor_leaves:  # every parameter is masked
            return updates, state
        if params is None:
            raise ValueError(
                "sea.autoscale needs the parameters: call update(gradients, state, params)"
            )

        params = _only_anchored(params, state.anchor)
        gradients = parameters.filled("updates", updates, params)
        base_steps, base_state = decaying_base.update(gradients, state.base, params, **extras)
        reading = schedules.read(schedule, state.steps)

        leaves = _Leaves(
            anchor=anchor_leaves,
            params=jax.tree.leaves(params),
            gradients=jax.tree.leaves(gradients),
            base_steps=jax.tree.leaves(base_steps),
        )
        change_leaves, anchor_leaves, rates = _scale_steps(
            rate_learner, state.rates, state.steps, reading, leaves
        )

        changes = parameters.typed(jax.tree.unflatten(structure, change_leaves), gradients)
        next_state = AutoscaleState(
            base=base_state,
            anchor=jax.tree.unflatten(structure, anchor_leaves),
            rates=rates,
            steps=optax.safe_increment(state.steps),
        )
        return parameters.where_given(changes, updates), next_state

    return optax.GradientTransformationExtraArgs(init, update)  # type: ignore[arg-type]


def _with_weight_decay(
    base: optax.GradientTransformation,
    weight_decay: optax.ScalarOrSchedule,
    mask: optax.Params | None,
) -> optax.GradientTransformationExtraArgs:
    # `add_decayed_weights` expects something that points uphill, as a gradient does, and the
    # base's steps already point downhill.
    flip = optax.scale(-1)
    return optax.chain(base, flip, optax.add_decayed_weights(weight_decay, mask), flip)


def _check_not_complex(params: optax.Params) -> None:
    for path, leaf in jax.tree.leaves_with_path(params):
        if jnp.iscomplexobj(leaf):
            name = f"params{jax.tree_util.keystr(path)}"
            raise TypeError(f"{name} is complex: split it into two real leaves")


def _zeros_in_working_dtype(leaf: Array) -> Array:
    return jnp.zeros_like(leaf, parameters.working_dtype(leaf))


def _init_rates(
    learner: Learner, params: optax.Params, ensemble_axes: str | tuple[str, ...]
) -> Rates:
    """Start the learner with a coordinate for each leaf, or with one if there are no leaves."""
    dim = max(len(jax.tree.leaves(params)), 1)
    origin = jnp.zeros(dim, parameters.working_dtype(params))
    rates = Rates.at(learner, varying.along(origin, ensemble_axes))
    # Copies, since buffers that are donated together must all differ.
    return jax.tree.map(jnp.copy, rates)


def _only_anchored(params: optax.Params, anchor: optax.Params) -> optax.Params:
    """Put None for the leaves that `init` was not given, since an Equinox model comes whole."""

    def keep_if_anchored(anchor_leaf: Array | None, param: Array) -> Array | None:
        return None if anchor_leaf is None else param

    return jax.tree.map(keep_if_anchored, anchor, params, is_leaf=parameters.is_none)


class _Leaves(NamedTuple):
    """Four trees in the shape of the parameters, each as a list of its leaves."""

    anchor: list[Array]  # a
    params: list[Array]  # x
    gradients: list[Array]  # g
    base_steps: list[Array]  # u


@retrace.jit
def _scale_steps(
    learner: Learner, rates: Rates, count: Array, reading: schedules.Reading, leaves: _Leaves
) -> tuple[list[Array], list[Array], Rates]:
    """Take lines 1 to 3 of the update in `autoscale`'s docstring.

    Only line 3 reads the base's steps, so XLA need not store them.

    Args:
        learner: Chooses the rates.
        rates: From the last update.
        count: The number of updates before this one.
        reading: Of the schedule, for this one.
        leaves: The arrays that have the parameters' shapes.

    Returns:
        The change to each leaf, each leaf's next anchor, and the next rates.
    """
    dtype = rates.units.dtype
    is_first = count == 0
    t = jnp.asarray(count, dtype)
    multiplier = jnp.asarray(reading.multiplier, dtype)

    # The schedule is measured against its peak so far, or one that was meant for Adam would slow
    # the learner a thousandfold.
    peak = jnp.maximum(rates.peak, multiplier)
    pace = ratio(multiplier, peak)
    sizes = jnp.stack([entry_count(leaf, rates.units) for leaf in leaves.params])

    # A run that began with no floor, as in a release that had none, goes on without one.
    has_floor = reading.decays & (is_first | rates.has_floor())

    def first_units() -> Array:
        own = first_rates(leaves.params, rates.units)
        floor = first_floor(own, sizes) / jnp.asarray(reading.top, dtype)
        return jnp.where(has_floor, floor, own)

    # The first rates are set here and not in `init`, since weights may have been loaded in between.
    units = when(is_first, first_units, rates.units)
    old_rates = rates._replace(units=units)

    def next_anchor(anchor: Array, param: Array) -> Array:
        param = jnp.asarray(param, anchor.dtype)
        weight = (pace / (t + _START_WEIGHT)).astype(anchor.dtype)
        return jnp.where(is_first, param, anchor + weight * (param - anchor))

    def slope(anchor: Array, param: Array, gradient: Array) -> Array:
        gradient = jnp.asarray(gradient, anchor.dtype)
        displacement = jnp.asarray(param, anchor.dtype) - anchor
        on_this_device = jnp.sum(gradient * displacement)
        return varying.total(on_this_device, units)

    # Line 1.
    anchors = jax.tree.map(next_anchor, leaves.anchor, leaves.params)

    # Line 2.
    slopes = jax.tree.map(slope, anchors, leaves.params, leaves.gradients)
    step = Step(jnp.stack(cast(slopes, dtype)), sizes, t, peak, pace)
    new_rates = old_rates.plus(learner, step, has_floor)

    # Line 3.
    step_sizes = multiplier * new_rates.values()
    rescalings = jnp.expm1(RESCALING * (new_rates.exponents() - old_rates.exponents()))
    changes = jax.tree.map(
        _change, anchors, leaves.params, leaves.base_steps, list(step_sizes), list(rescalings)
    )
    return changes, anchors, new_rates


def _change(
    anchor: Array, param: Array, base_step: Array, step_size: Array, rescaling: Array
) -> Array:
    """Return line 3's change to one leaf, in the anchor's dtype."""
    param = jnp.asarray(param, anchor.dtype)
    base_step = jnp.asarray(base_step, anchor.dtype)
    step_size = jnp.asarray(step_size, anchor.dtype)
    rescaling = jnp.asarray(rescaling, anchor.dtype)
    # Not `param - anchor`, which XLA would store in order to share it with the slope.
    return step_size * base_step - rescaling * (anchor - param)
