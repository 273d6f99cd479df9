"""The further clauses of `check_learner(strict=True)`, which the library's own learners keep.

A subclass of `sea.learners.Algorithm` gets the checked arguments, the fixed dtype and the flags
that several of them ask for.
"""

import functools
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import field_types
from sea_jax.learners.adapter import domain_of
from sea_jax.learners.base import Learner, init_learner
from sea_jax.losses import linear
from sea_jax.status import Status
from sea_jax.testing.clauses import Clause, require
from sea_jax.testing.differences import assert_gradients_match
from sea_jax.testing.trial import ROUNDS, Trial, curved_loss, late_loss, step


def _types_of(tree: Any) -> Any:
    return jax.tree.map(lambda leaf: (leaf.shape, leaf.dtype, leaf.weak_type), tree)


def _require_error(
    kind: type[Exception], words: str, call: Callable[[], object], mistake: str
) -> None:
    try:
        call()
    except kind as error:
        require(words in str(error), f"its error for {mistake} does not say {words!r}: {error}")
    else:
        raise AssertionError(f"it accepted {mistake}")


def _learns_quickly(trial: Trial) -> None:
    """On a fixed loss, it does better than its start within 24 rounds, or 2,400 if it sees one
    value a round.
    """
    sees_one_value = trial.learner.needs_key and trial.learner.queries == 1
    rounds = 100 * ROUNDS if sees_one_value else ROUNDS
    for slope in (trial.slope(), -trial.slope()):
        decisions, _ = trial.play(np.tile(slope, (rounds, 1)))
        reached = late_loss(decisions, slope)
        at_start = float(curved_loss(slope)(jnp.asarray(trial.x0)))
        require(
            reached < at_start - 1e-3 * trial.gradient_size,
            f"its loss went from {at_start:g} to {reached:g}",
        )


def _runs_without_jit(trial: Trial) -> None:
    """Outside `jit` it plays as it does inside, with no flag raised and with finite internals."""
    learner = trial.learner
    gradients = trial.gradients()[:3]
    compiled = trial.play(gradients)

    state = trial.first_state()
    for gradient, expected in zip(gradients, compiled.decisions, strict=True):
        np.testing.assert_allclose(learner.decide(state), expected, rtol=1e-4, atol=1e-6)
        state = learner.update(state, curved_loss(gradient))

    flags = Status(trial.flags(state) | trial.flags(compiled.state))
    require(not flags, f"it raised {flags!r}")
    for name, value in learner.internals(state).items():
        require(np.isfinite(value).all(), f"its internals[{name!r}] is {value}")


def _strong_types(trial: Trial) -> None:
    """Its state has no weak type, so that a loop of one's own compiles once."""
    first = trial.first_state()
    last = trial.play(trial.gradients()).state
    require(not any(leaf.weak_type for leaf in jax.tree.leaves(first)), "its first state has one")
    require(_types_of(last) == _types_of(first), "its types changed")


def _start_sets_the_dtype(trial: Trial) -> None:
    """Every float of its state has the dtype of x0, even under x64 and with float64 arguments."""
    with jax.enable_x64(True):
        learner = field_types.on_host(trial.learner, np.float64)
        ones = np.ones(trial.dim)
        for dtype in ("float32", "float64"):
            first = jax.eval_shape(functools.partial(init_learner, learner), trial.x0.astype(dtype))
            last = jax.eval_shape(learner.update, first, linear(ones), ones)
            require(
                _types_of(last) == _types_of(first), f"its types changed, from an x0 of {dtype}"
            )

            leaves = jax.tree.leaves(last)
            found = {leaf.dtype.name for leaf in leaves if jnp.issubdtype(leaf.dtype, jnp.floating)}
            require(found == {dtype}, f"it has {', '.join(sorted(found))} from an x0 of {dtype}")


def _causal(trial: Trial) -> None:
    """A change in a round's loss changes later decisions, and no earlier one."""
    gradients = trial.gradients()
    first = trial.play(gradients).decisions
    second = trial.play(np.concatenate([gradients[:10], -gradients[10:]])).decisions
    require(np.array_equal(first[:11], second[:11]), "an earlier one changed")
    require(np.any(first[11:] != second[11:]), "none changed")


def _rests(trial: Trial) -> None:
    """On gradients of zero it stays at the start, and raises no flag."""
    decisions, state = trial.play(0 * trial.gradients())
    exploration = getattr(trial.learner, "exploration", None) or 0  # a bandit plays that far away
    distance = np.abs(decisions - trial.x0).max()
    require(distance <= 1e-6 + 1.5 * exploration, f"it moved by {distance:g}")
    require(not trial.flags(state), f"it raised {Status(trial.flags(state))!r}")


def _one_dimension(trial: Trial) -> None:
    """It runs in one dimension, on gradients that equal their hints."""
    learner = trial.learner
    x0 = domain_of(learner).project(jnp.ones(1))
    gradient = jnp.array([0.5 * trial.gradient_size])
    state = init_learner(learner, x0)
    for _ in range(ROUNDS):
        state = learner.update(state, linear(gradient), hint=gradient)

    require(not trial.flags(state), f"it raised {Status(trial.flags(state))!r}")
    decision = learner.decide(state)[0]
    require(-np.inf < decision <= x0[0] + 1e-6, f"it went uphill, or astray, to {decision}")


def _flags_what_is_not_finite(trial: Trial) -> None:
    """A NaN gradient raises `Status.NON_FINITE`. So does a huge or a tiny one, unless its
    decisions stay finite.
    """
    gradients = trial.gradients()
    for size in (1e-12, 1e12):
        decisions, state = trial.play(gradients * np.float32(size / trial.gradient_size))
        is_flagged = trial.flags(state) & Status.NON_FINITE
        require(
            np.isfinite(decisions).all() or is_flagged,
            f"gradients of size {size:g} broke it, with no flag",
        )

    gradients[5, 0] = np.nan
    require(trial.flags(trial.play(gradients).state) & Status.NON_FINITE, "a NaN raised no flag")


def _names_mistakes(trial: Trial) -> None:
    """A wrong x0, hint or loss gets an error that names it."""
    learner = trial.learner
    state = trial.first_state()
    gradient = trial.slope()
    too_long = np.ones(trial.dim + 1)
    too_short = np.ones(1 if trial.dim > 1 else 2)  # one number would broadcast without a word

    _require_error(
        ValueError, "x0", lambda: init_learner(learner, np.zeros((2, 2))), "a matrix as x0"
    )
    _require_error(
        ValueError, "x0", lambda: init_learner(learner, np.nan * trial.x0), "an x0 of NaN"
    )
    _require_error(
        ValueError, "hint", lambda: learner.update(state, linear(gradient), too_long), "a long hint"
    )
    _require_error(
        ValueError,
        "gradient has shape",
        lambda: learner.update(state, linear(too_short)),
        "a short gradient",
    )
    _require_error(
        ValueError, "scalar", lambda: learner.update(state, lambda x: x), "a loss that is a vector"
    )
    not_a_loss: Any = gradient
    _require_error(
        TypeError, "sea.linear", lambda: learner.update(state, not_a_loss), "a gradient as the loss"
    )


def _lowers_for_accelerators(trial: Trial) -> None:
    """It lowers for a GPU and a TPU, with no callback and with matrix products in full
    precision.
    """
    starts = np.stack([trial.x0, trial.x0])
    states = jax.eval_shape(jax.vmap(functools.partial(init_learner, trial.learner)), starts)
    batched = jax.jit(jax.vmap(step, (None, 0, 0)))
    export = jax.export.export(batched, platforms=["cuda", "tpu"])
    exported = export(trial.learner, states, trial.gradients()[:2])

    text = exported.mlir_module()
    products = re.findall(r"stablehlo\.dot_general.*", text)
    require(
        all("HIGHEST, HIGHEST" in line for line in products),
        "a product may run in reduced precision",
    )
    require("callback" not in text, "it has a callback")


def total_loss(learner: Learner, x0: Array, centres: Array) -> Array:
    """Return the learner's total loss over a round for each of the `centres`, of shape (rounds, d).

    The losses are smooth, and their gradients are shorter than 0.9.
    """

    def one_round(state: Any, centre: Array) -> tuple[Any, Array]:
        def loss(x: Array) -> Array:
            return 0.9 * jnp.sqrt(1 + jnp.sum((x - centre) ** 2))

        return learner.update(state, loss), loss(learner.decide(state))

    _, losses = jax.lax.scan(one_round, init_learner(learner, x0), centres)
    return losses.sum()


def _runs_in_shard_map(trial: Trial) -> None:
    """It passes the checks of `jax.shard_map`, from each seed's own start and from a shared one."""
    learner = trial.learner

    def one_seed(x0: Array, centres: Array) -> tuple[Array, Array]:
        from_shared_start = learner.update(init_learner(learner, trial.x0), linear(centres[0]))
        return total_loss(learner, x0, centres), learner.decide(from_shared_start)

    mesh = jax.make_mesh((1,), ("seeds",), (jax.sharding.AxisType.Auto,), devices=jax.devices()[:1])
    sharded = jax.shard_map(
        jax.vmap(one_seed), mesh=mesh, in_specs=jax.P("seeds"), out_specs=jax.P("seeds")
    )
    starts = np.stack([trial.x0] * 2)
    centres = np.stack([trial.gradients()] * 2)
    totals, points = jax.eval_shape(sharded, starts, centres)
    has_right_shapes = totals.shape == (2,) and points.shape == (2, trial.dim)
    require(has_right_shapes, "its results have the wrong shapes")


def _derivatives(trial: Trial) -> None:
    """Its derivatives match finite differences, or are refused with its `no_derivative_reason`."""
    rng = np.random.default_rng(0)
    noise = 0.1 * rng.normal(size=(ROUNDS, trial.dim))
    far_outside = np.resize([4.0, -1.0, 0.5], trial.dim)  # so that a constraint is active
    inside = np.resize([0.3, 0.3, 0.4], trial.dim) * 3 / trial.dim

    with jax.enable_x64(True):
        learner = field_types.on_host(trial.learner, np.float64)
        x0 = trial.x0.astype(np.float64)
        if getattr(learner, "no_derivative_reason", None) is None:
            for centre in (far_outside, inside):
                assert_gradients_match(total_loss, (learner, x0, centre + noise), rng)
            return

        for transform in (jax.grad, jax.jacfwd):
            attempt = functools.partial(
                jax.eval_shape, transform(total_loss, 1), learner, x0, noise
            )
            _require_error(TypeError, "cannot be differentiated", attempt, "a derivative")


STRICT_CLAUSES: dict[str, Clause[Trial]] = {
    "learns quickly": _learns_quickly,
    "without jit": _runs_without_jit,
    "strong types": _strong_types,
    "dtype": _start_sets_the_dtype,
    "causal": _causal,
    "rests": _rests,
    "one dimension": _one_dimension,
    "flags": _flags_what_is_not_finite,
    "mistakes": _names_mistakes,
    "accelerators": _lowers_for_accelerators,
    "shard_map": _runs_in_shard_map,
    "derivatives": _derivatives,
}
