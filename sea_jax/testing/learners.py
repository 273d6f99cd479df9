"""`check_learner`, and the clauses that every learner must keep. `strict.py` has stricter ones."""

import contextlib
import dataclasses
import math
import numbers
from collections.abc import Collection
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks, field_types
from sea_jax._core.random_streams import default_key
from sea_jax._core.types import Vector
from sea_jax._tracing import jaxprs, retrace
from sea_jax.engine import state_types
from sea_jax.geometry.domains import WholeSpace
from sea_jax.geometry.space import SearchSpace
from sea_jax.learners import wrapper
from sea_jax.learners.adapter import as_learner, domain_of, unadapted
from sea_jax.learners.base import Learner, init_learner, plays_of, update_learner
from sea_jax.losses import linear
from sea_jax.status import Status
from sea_jax.testing import clauses
from sea_jax.testing.clauses import require
from sea_jax.testing.strict import STRICT_CLAUSES
from sea_jax.testing.trial import ROUNDS, Trial, batched_step, curved_loss, late_loss, step

_LONG_RUN = 50  # times `ROUNDS`
_RANDOM_SEEDS = 8  # over which a random learner's loss is averaged


def check_learner(
    learner: object,
    *,
    dim: int | None = None,
    x0: Vector | None = None,
    gradient_size: float | None = None,
    strict: bool = False,
    only: str | Collection[str] | None = None,
    skip: str | Collection[str] = (),
) -> None:
    """Raise `AssertionError`, naming the clause, if a learner breaks the contract.

    The clauses are listed in the guide to extending the library. They run the learner for a few
    rounds on smooth convex losses, so passing shows that it is well formed, not that it is good.

    Args:
        learner: Any learner.
        dim: The dimension to try. By default that of `x0` or of the learner's domain, or else 3.
        x0: The start. By default, the point of the learner's domain nearest to
            `(1 / d, ..., 1 / d)`.
        gradient_size: How long the gradients may be. By default the learner's `lipschitz`, or 1.
        strict: Also check what the library asks of its own learners, most of which `Algorithm`
            gives.
        only: The names of the clauses to check, strict ones or not.
        skip: The names of clauses to leave out.

    >>> class Uphill(sea.Learner):
    ...     def init(self, x0, hint=None): return x0
    ...     def decide(self, state): return state
    ...     def update(self, state, loss, hint=None): return state + 0.1 * jax.grad(loss)(state)
    >>> sea.testing.check_learner(Uphill())  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: Uphill breaks the clause 'learns'. ...
    """
    wanted = clauses.chosen(BASIC_CLAUSES, STRICT_CLAUSES, strict, only, skip)
    subject = as_learner(learner)
    if gradient_size is None:
        gradient_size = _promised_bound(subject) or 1.0
    checks.positive("gradient_size", gradient_size)
    trial = Trial(subject, _start(subject, dim, x0), float(gradient_size), strict)

    tracing: contextlib.AbstractContextManager = contextlib.nullcontext()
    if retrace.has_user_code(subject):
        as_in_a_run = field_types.on_host(subject, np.float32)
        trial = dataclasses.replace(trial, learner=as_in_a_run)
        tracing = retrace.afresh()
    with tracing, jax.enable_x64(False):
        clauses.check_all(learner, trial, wanted)


def _promised_bound(learner: Learner) -> float | None:
    """Return the Lipschitz constant that the learner was given, if any."""
    bound: Any = getattr(unadapted(learner), "lipschitz", None)
    is_number = isinstance(bound, numbers.Real) or getattr(bound, "shape", None) == ()
    if is_number and 0 < bound < math.inf:
        return float(bound)
    return None


def _start(learner: Learner, dim: int | None, x0: Vector | None) -> np.ndarray:
    """Return the start in float32, with the defaults that `check_learner` describes."""
    if x0 is not None:
        start = np.asarray(x0, np.float32)
        if start.ndim != 1 or not start.size or dim not in (None, start.size):
            raise ValueError(f"x0 must have shape ({dim or 'd'},), got {start.shape}")
        return start

    domain = domain_of(learner)
    if dim is None:
        vectors = [leaf for leaf in jax.tree.leaves(domain) if np.ndim(leaf) == 1]
        dim = len(vectors[0]) if vectors else 3
    dim = checks.count("dim", dim)
    domain.check(dim)
    uniform = np.full((1, dim), 1 / dim)
    (nearest,) = SearchSpace(domain, dim).project(uniform)
    return nearest.astype(np.float32)


def _one_round(
    learner: Learner, x0: Array, gradient: Array, hint: Array | None, key: Array
) -> tuple[Array, Any]:
    """Run a round as the engine does, which requires that the state keeps its types.

    Returns:
        The decision, and the next state.
    """
    first = jax.tree.map(jnp.asarray, init_learner(learner, x0, hint, key))
    first = jax.tree.map(state_types.strong, first)
    second = update_learner(learner, first, curved_loss(gradient), hint)
    return learner.decide(first), state_types.as_before(second, first)


def _shapes(trial: Trial) -> None:
    """It can be traced, its decision has the shape of x0, and its optional methods return what
    they should.
    """

    def inspect(learner: Learner, x0: Array) -> None:
        state = init_learner(learner, x0)
        decision = jnp.asarray(learner.decide(state))
        require(
            decision.shape == x0.shape,
            f"decide returned shape {decision.shape} for an x0 of shape {x0.shape}",
        )
        plays_of(learner, state, decision)

        status = jnp.asarray(learner.status(state))
        is_integer = jnp.issubdtype(status.dtype, jnp.integer)
        require(
            is_integer and not status.shape,
            f"status returned {jax.typeof(status)}, and not one integer",
        )
        require(isinstance(learner.internals(state), dict), "internals returned no dict")
        learner.update(state, curved_loss(x0))

    jax.eval_shape(inspect, trial.learner, trial.x0)


def _fixed_types(trial: Trial) -> None:
    """Its state keeps its structure, shapes and dtypes from round to round."""
    hints = [None, trial.slope()] if trial.takes_hints else [None]
    for hint in hints:
        jax.eval_shape(_one_round, trial.learner, trial.x0, trial.slope(), hint, default_key())


def _float64(trial: Trial) -> None:
    """It runs in float64 when x0 has that dtype."""
    with jax.enable_x64(True):
        learner = field_types.on_host(trial.learner, np.float64)
        x0 = trial.x0.astype(np.float64)
        decision, _ = jax.eval_shape(_one_round, learner, x0, x0, None, default_key())
    require(decision.dtype == np.float64, f"its decision is {decision.dtype}")


def _pure(trial: Trial) -> None:
    """Its methods are pure functions of their arguments."""
    clauses.require_same_trace_twice(
        _one_round, trial.learner, trial.x0, trial.slope(), None, default_key()
    )


def _finite(trial: Trial) -> None:
    """On ordinary losses its decisions are finite, even after a gradient of zero in round 12."""
    gradients = trial.gradients()
    gradients[11] = 0  # as the hinge loss often gives
    decisions, state = trial.play(gradients)
    is_finite = np.isfinite(decisions).all(axis=1)
    require(
        is_finite.all(),
        f"in round {is_finite.argmin() + 1} it played {decisions[is_finite.argmin()]}",
    )
    require(not trial.flags(state) & Status.NON_FINITE, "it raised Status.NON_FINITE")


def _feasible(trial: Trial) -> None:
    """If it has a `domain`, it plays only points of that."""
    if isinstance(domain_of(trial.learner), WholeSpace):
        return
    # Losses that push it outward as far as they can, and then ones that vary.
    pushes = [np.tile(sign * trial.slope(), (4 * ROUNDS, 1)) for sign in (1, -1)]
    for gradients in [*pushes, trial.gradients()]:
        points, state = trial.play(gradients)
        plays = plays_of(trial.learner, state, jnp.asarray(points[0]))
        if plays is not None:
            points = np.concatenate([points, plays])

        nearest = SearchSpace(domain_of(trial.learner), trial.dim).project(points.astype(float))
        distances = np.abs(nearest - points).max(axis=1)
        allowed = 1e-6 if trial.strict else 1e-5 * max(1, np.abs(points).max())
        worst = distances.argmax()
        require(
            distances[worst] <= allowed, f"it played {points[worst]}, which is outside its domain"
        )


def _lipschitz(trial: Trial) -> None:
    """If it is told a `lipschitz` bound, a longer gradient raises `Status.LIPSCHITZ`, whatever
    the hint.
    """
    learner = trial.learner
    bound = _promised_bound(learner)
    # A wrapper that changes the losses, say by clipping them, may keep its learner's bound for it.
    if bound is None or ("lipschitz" not in vars(learner) and wrapper.changes_play(learner)):
        return

    direction = trial.slope() / np.linalg.norm(trial.slope())
    within = np.float32(0.99 * bound) * direction
    beyond = np.float32((1.01 if trial.strict else 1.5) * bound) * direction

    def is_flagged_after(gradients: list[np.ndarray], with_hints: bool) -> bool:
        hints = [*gradients, within] if with_hints else [None] * (len(gradients) + 1)
        state = trial.first_state(hint=hints[0])
        for gradient, next_hint in zip(gradients, hints[1:], strict=True):
            state = update_learner(learner, state, linear(gradient), next_hint)
        return bool(trial.flags(state) & Status.LIPSCHITZ)

    for with_hints in [False, True] if trial.takes_hints else [False]:
        when = " when the hints were exact" if with_hints else ""
        require(
            not is_flagged_after([within, -within, within], with_hints),
            f"it raised the flag for gradients within the bound{when}",
        )
        for gradients in ([beyond], [within, beyond, within]):
            require(
                is_flagged_after(gradients, with_hints),
                f"status had no such flag after a gradient beyond the bound{when}: "
                "see sea.learners.exceeds",
            )


def _flags_stay(trial: Trial) -> None:
    """A flag that it has raised stays in its `status`, which a run reads from the last state."""
    too_long = 10 * max(trial.gradient_size, _promised_bound(trial.learner) or 0)
    state = trial.play(too_long / trial.gradient_size * trial.slope()[None]).state
    raised = trial.flags(state)
    if not raised:
        return
    for gradient in np.tile(trial.gradients(), (_LONG_RUN, 1)):
        _, state = step(trial.learner, state, gradient)
    lost = Status(raised & ~trial.flags(state))
    require(
        not lost,
        f"it had lost {lost!r} after {_LONG_RUN * ROUNDS:,} more rounds. Does a restart clear it?",
    )


def _forwards(trial: Trial) -> None:
    """If it holds other learners, it passes on the key that they need and the `plays` that they
    give.
    """
    complaint = next(wrapper.not_forwarded(trial.learner), None)
    if complaint is not None:
        raise AssertionError(complaint)


def _uses_its_key(trial: Trial) -> None:
    """If it takes a key and draws random numbers, they come from that key."""
    learner = trial.learner
    if not learner.needs_key:
        return
    jaxpr = jax.make_jaxpr(_one_round)(learner, trial.x0, trial.slope(), None, default_key())
    draws = any(equation.primitive.name == "random_bits" for equation in jaxprs.equations(jaxpr))
    if not draws and not any(inner.needs_key for inner in wrapper.learners_inside(learner)):
        return

    def numbers_after(seed: int) -> bytes:
        decisions, state = trial.play(trial.gradients(), seed)
        # A key that is kept and never used does not count, so of the state only floats do.
        floats = [
            leaf for leaf in jax.tree.leaves(state) if jnp.issubdtype(leaf.dtype, jnp.floating)
        ]
        return b"".join(np.asarray(array).tobytes() for array in [decisions, *floats])

    runs = {numbers_after(seed) for seed in range(_RANDOM_SEEDS)}
    require(len(runs) > 1, f"it did the same for {_RANDOM_SEEDS} different keys")


def _batches(trial: Trial) -> None:
    """Under `vmap`, each seed plays as it would alone, and one seed's NaN reaches no other."""
    gradients = trial.gradients()
    streams = np.stack([gradients, -gradients, gradients])
    streams[2, 5, 0] = np.nan

    def three_of(tree: Any) -> Any:
        return jax.tree.map(lambda leaf: jnp.stack([jnp.asarray(leaf)] * 3), tree)

    learners = three_of(field_types.on_host(trial.learner, np.float32))
    states = three_of(trial.first_state())
    for round_of_each in streams.swapaxes(0, 1):
        decisions, states = batched_step(learners, states, round_of_each)

    for seed in range(2):
        alone = trial.play(streams[seed]).decisions[-1]
        is_close = np.allclose(decisions[seed], alone, rtol=1e-3, atol=1e-5)
        require(is_close, f"it played {decisions[seed]} in a batch, and {alone} alone")


def _learns(trial: Trial) -> None:
    """It learns: on a fixed loss, it comes to do better than it would after training on the
    opposite one.
    """
    seeds = range(_RANDOM_SEEDS if trial.learner.needs_key else 1)
    width = float(domain_of(trial.learner).width(trial.dim))
    margin = 1e-3 * trial.gradient_size * min(1, width)

    def lead(rounds: int) -> float:
        """The least, over the two losses, by which training on it beats training on the other."""
        leads = []
        for seed in seeds:
            slope = trial.slope()
            trained = trial.play(np.tile(slope, (rounds, 1)), seed).decisions
            opposed = trial.play(np.tile(-slope, (rounds, 1)), seed).decisions
            on_first = late_loss(opposed, slope) - late_loss(trained, slope)
            on_second = late_loss(trained, -slope) - late_loss(opposed, -slope)
            leads.append([on_first, on_second])
        return float(np.mean(leads, axis=0).min())

    # A cautious learner, or a bandit, needs many rounds.
    for rounds in (ROUNDS, 10 * ROUNDS, 100 * ROUNDS):
        found = lead(rounds)
        if found > margin:
            return
    raise AssertionError(
        f"after {rounds:,} rounds it was ahead by {found:.2g}, and must be by {margin:.2g}"
    )


BASIC_CLAUSES: dict[str, clauses.Clause[Trial]] = {
    "shapes": _shapes,
    "fixed types": _fixed_types,
    "pure": _pure,
    "forwards": _forwards,
    "finite": _finite,
    "feasible": _feasible,
    "lipschitz": _lipschitz,
    "flags stay": _flags_stay,
    "key": _uses_its_key,
    "batches": _batches,
    "learns": _learns,
    "float64": _float64,
}
