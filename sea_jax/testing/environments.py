"""`check_environment`, and its clauses. Most compare an environment's claims with Monte Carlo."""

import dataclasses
import functools
from collections.abc import Collection
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from sea_jax._core import checks, field_types
from sea_jax._core.random_streams import default_key
from sea_jax._tracing import retrace
from sea_jax.engine import state_types
from sea_jax.envs.base import Environment
from sea_jax.losses import value_of
from sea_jax.testing import clauses, monte_carlo
from sea_jax.testing.clauses import require

_ROUNDS = 12
_STANDARD_ERRORS = 5  # by which an estimate may be off
_ROUNDING = 1e-9
_EXACT_TOLERANCE = 0.06  # the share by which an estimate may differ from an exact SEA quantity
_BOUND_TOLERANCE = 0.03  # and by which it may exceed a bound
_QUANTITIES = ("variance", "variation", "deviation", "gradient_sum")


def check_environment(
    env: Environment,
    *,
    rounds: int | None = None,
    strict: bool = False,
    only: str | Collection[str] | None = None,
    skip: str | Collection[str] = (),
) -> None:
    """Raise `AssertionError`, naming the clause, if an environment breaks the contract.

    The clauses are listed in the guide to extending the library. They draw the first rounds for up
    to 3,000 seeds, and look at about a hundred points of the domain. So check a small instance.

    Args:
        env: An `Environment`.
        rounds: How many to draw. By default 12, or the whole stream if that is shorter.
        strict: Also ask for a finite `lipschitz` and all four SEA quantities, and that an exact one
            is reached at those points, within 6%. That suits up to three dimensions.
        only: The names of the clauses to check.
        skip: The names of clauses to leave out.

    >>> class Boastful(sea.envs.IIDLinear):
    ...     lipschitz = 0.1
    >>> sea.testing.check_environment(Boastful(dim=2))  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    AssertionError: Boastful breaks the clause 'lipschitz'. ...
    """
    if not isinstance(env, Environment):
        raise TypeError(
            f"env must be an instance of a subclass of sea.envs.Environment, got {env!r}"
        )
    wanted = clauses.chosen(BASIC_CLAUSES, STRICT_CLAUSES, strict, only, skip)
    if rounds is None:
        rounds = _default_rounds(env)
    rounds = env.check_rounds(checks.count("rounds", rounds))

    retrace.forget()
    with jax.enable_x64(True):
        clauses.check_all(env, Trial(env, rounds, strict), wanted)


def _default_rounds(env: Environment) -> int:
    try:
        return min(_ROUNDS, env.check_rounds(None))
    except TypeError:  # it has no length of its own
        return _ROUNDS


@dataclasses.dataclass(frozen=True)
class Trial:
    """An environment under test. The clauses share one Monte Carlo sample of it."""

    env: Environment
    rounds: int
    strict: bool

    def as_in_a_run(self, dtype: str) -> Environment:
        return field_types.on_host(self.env.for_dtype(np.dtype(dtype)), dtype)

    def arguments_of_a_round(self, dtype: str) -> tuple[Environment, np.ndarray, Array, np.int32]:
        return self.as_in_a_run(dtype), np.zeros(self.env.dim, dtype), default_key(), np.int32(1)

    @functools.cached_property
    def sample(self) -> monte_carlo.Sample:
        return monte_carlo.sample(self.as_in_a_run("float64"), self.rounds)


def _first_loss(env: Environment, x: Array, key: Array, t: Array) -> tuple[Any, Array]:
    """Return the first state and the first loss's value, checking every shape on the way."""
    state = jax.tree.map(state_types.strong, jax.tree.map(jnp.asarray, env.init(key, x)))
    value = value_of(env.sample(state, key, t), x)

    mean = env.expected(state, t)
    if mean is not None:
        value_of(mean, x)
    hint = env.hint(state, t)
    if hint is not None:
        require(
            jnp.shape(hint) == x.shape,
            f"its hint has shape {jnp.shape(hint)}, and its points {x.shape}",
        )
    return state, value


def _first_round(env: Environment, x: Array, key: Array, t: Array) -> tuple[Any, Array]:
    state, value = _first_loss(env, x, key, t)
    next_state = env.advance(env.observe(state, x, t), key, t)
    return state_types.as_before(next_state, state), value


def _shapes(trial: Trial) -> None:
    """It has a `dim` and can be traced, each loss gives a scalar, and a hint has the shape of a
    point.
    """
    checks.count("dim", getattr(trial.env, "dim", None), most=checks.MOST_DIMENSIONS)
    with jax.enable_x64(False), retrace.afresh():
        jax.eval_shape(_first_loss, *trial.arguments_of_a_round("float32"))


def _fixed_types(trial: Trial) -> None:
    """Its state keeps its structure, shapes and dtypes from round to round, in float32 and in
    float64.
    """
    for dtype in ("float32", "float64"):
        with jax.enable_x64(dtype == "float64"), retrace.afresh():
            jax.eval_shape(_first_round, *trial.arguments_of_a_round(dtype))


def _pure(trial: Trial) -> None:
    """Its methods are pure functions of their arguments."""
    clauses.require_same_trace_twice(_first_round, *trial.arguments_of_a_round("float64"))


def _finite(trial: Trial) -> None:
    """Each loss and its gradient are finite at the default start."""
    is_finite = np.isfinite(trial.sample.drawn.at_start).all(axis=0)
    require(is_finite.all(), f"in round {is_finite.argmin() + 1} one is not")


def _convex(trial: Trial) -> None:
    """Each loss is convex on the domain, unless `is_convex` is False."""
    is_concave_somewhere = np.any(trial.sample.drawn.concavity > _ROUNDING)
    require(not (trial.env.is_convex and is_concave_somewhere), "a tangent passes above a loss")


def _require_mean_of_zero(trial: Trial, errors: np.ndarray, sizes: np.ndarray, name: str) -> None:
    """Require that the mean error over the seeds is within a few standard errors of zero.

    Args:
        trial: Gives the points, for the message.
        errors: An array with the seeds first and the points last.
        sizes: The numbers that the errors come from, whose size sets the allowance for rounding.
        name: What is checked, for the message.
    """
    with np.errstate(all="ignore"):  # a far point may overflow, and is then passed over
        mean = errors.mean(axis=0)
        allowed = _STANDARD_ERRORS * errors.std(axis=0) / len(errors) ** 0.5
        allowed += _ROUNDING + 1e-13 * np.abs(sizes).mean(axis=0)
    wrong_places = np.argwhere(np.abs(mean) > allowed)
    if len(wrong_places):
        place = wrong_places[0]
        point = trial.sample.points[place[-1]]
        raise AssertionError(f"at {point}, {name} is off by {-mean[tuple(place)]:.3g}")


def _expected(trial: Trial) -> None:
    """If it has an `expected` loss, that is the mean of the drawn ones."""
    _, drawn, expected = trial.sample
    if expected is not None:
        _require_mean_of_zero(
            trial, drawn.values - expected.values, drawn.values, "the expected loss"
        )


def _average(trial: Trial) -> None:
    """If it gives the `average` of its losses, that is their mean over the rounds."""
    points, drawn, _ = trial.sample
    means = drawn.values.mean(axis=1)
    for of_expected in (False, True):
        average = trial.env.average(trial.rounds, of_expected)
        if average is not None:
            claimed = np.asarray(jax.jit(jax.vmap(average.__call__))(points))  # type: ignore[operator]
            _require_mean_of_zero(trial, means - claimed, means, f"average(expected={of_expected})")


def _averageable(trial: Trial) -> None:
    """If its losses are `Averageable`, averaging their fields averages them."""
    points, drawn, _ = trial.sample
    if drawn.fields is None:
        return
    with np.errstate(all="ignore"):
        loss = jax.tree.map(lambda leaf: leaf[0].mean(axis=0), drawn.fields)  # for the first seed
        found = np.asarray(retrace.auxiliary_jit(jax.vmap(value_of, (None, 0)))(loss, points))
        wanted = drawn.values[0].mean(axis=0)
        largest = np.abs(drawn.values[0]).max(axis=0)
        is_wrong = np.abs(found - wanted) > _ROUNDING * (1 + largest)
    place = is_wrong.argmax()
    require(
        not is_wrong.any(),
        f"at {points[place]} that gives {found[place]:g}, and their mean is {wanted[place]:g}",
    )


def _rows(trial: Trial) -> None:
    """If it has a `row_source`, that gives the losses that `sample` does."""
    errors = trial.sample.drawn.row_error
    require(errors is None or not np.any(errors > _ROUNDING), "they differ")


def _lipschitz(trial: Trial) -> None:
    """No gradient on the domain is longer than its `lipschitz`."""
    longest = trial.sample.drawn.longest_gradient.max()
    claimed = float(trial.env.lipschitz)
    require(
        not longest > claimed * (1 + _ROUNDING),
        f"one has length {longest:g}, and lipschitz is {claimed:g}",
    )


def _smoothness(trial: Trial) -> None:
    """No expected loss is more curved than its `smoothness`."""
    expected = trial.sample.expected
    if expected is None:
        return
    found = expected.curvature.max()
    claimed = float(trial.env.smoothness)
    require(
        not found > claimed * (1 + 1e-6) + 1e-6,
        f"one has curvature {found:g}, and smoothness is {claimed:g}",
    )


class _Estimate(NamedTuple):
    """An estimate of an SEA quantity after each round.

    Its supremum is over the sampled points, so it may be too low.
    """

    values: np.ndarray
    standard_errors: np.ndarray
    is_same_everywhere: bool  # in which case no supremum is missed


def _estimate(terms: np.ndarray) -> _Estimate:
    """Estimate a quantity from the terms of its sum, of shape (seeds, rounds, points)."""
    means = terms.mean(axis=0)
    variances = np.fmax.reduce(terms.var(axis=0), axis=1) / len(terms)
    largest = np.fmax.reduce(means, axis=1)
    is_same_everywhere = np.allclose(means, largest[:, None], rtol=1e-6, atol=_ROUNDING)
    return _Estimate(np.cumsum(largest), np.cumsum(np.sqrt(variances)), is_same_everywhere)


@np.errstate(all="ignore")
def _estimates(sample: monte_carlo.Sample) -> dict[str, _Estimate]:
    expected = sample.expected
    if expected is None:
        return {}
    sup_variance = _estimate(expected.noise.max(axis=2, keepdims=True) ** 2)
    return {
        "variance": _estimate(expected.noise**2),
        "deviation": _estimate(expected.noise),
        "sup_variance": sup_variance._replace(is_same_everywhere=False),
        "variation": _estimate(expected.change_range),
        "gradient_sum": _estimate(expected.gradient_range),
    }


def _measures(trial: Trial) -> None:
    """Its `measures` hold: an exact SEA quantity matches its estimate, and a bound is not below
    it.
    """
    measures = trial.env.measures(np.arange(1, trial.rounds + 1), trial.sample.drawn.tracked)
    estimates = _estimates(trial.sample)
    for name, (values, kind) in measures.items():
        checks.choice(f"the kind of {name}", kind, ("exact", "bound", "estimate"))
        claimed = np.broadcast_to(values, trial.sample.drawn.at_start.shape).mean(axis=0)
        if kind == "estimate" or name not in estimates:
            continue

        estimate = estimates[name]
        tolerance = _EXACT_TOLERANCE if kind == "exact" else _BOUND_TOLERANCE
        allowed = _ROUNDING + claimed * tolerance
        if not trial.strict:
            allowed += _STANDARD_ERRORS * estimate.standard_errors
        is_wrong = estimate.values > claimed + allowed
        if kind == "exact" and (trial.strict or estimate.is_same_everywhere):
            is_wrong |= estimate.values < claimed - allowed

        t = is_wrong.argmax()
        found = f"the {name} as {claimed[t]:.4g}, and the estimate is {estimate.values[t]:.4g}"
        require(not is_wrong.any(), f"after round {t + 1} it gives {found}")


def _complete(trial: Trial) -> None:
    """It gives its expected losses, a finite `lipschitz`, and all four SEA quantities as exact or
    as bounds.
    """
    require(trial.sample.expected is not None, "it has no expected loss")
    require(np.isfinite(trial.env.lipschitz), "its lipschitz is infinite")
    measures = trial.env.measures(np.arange(1, trial.rounds + 1), trial.sample.drawn.tracked)
    for name in _QUANTITIES:
        is_given = name in measures and measures[name].kind != "estimate"
        require(
            is_given and not np.isnan(measures[name].values).any(), f"it does not give the {name}"
        )


BASIC_CLAUSES: dict[str, clauses.Clause[Trial]] = {
    "shapes": _shapes,
    "fixed types": _fixed_types,
    "pure": _pure,
    "finite": _finite,
    "expected": _expected,
    "lipschitz": _lipschitz,
    "smoothness": _smoothness,
    "measures": _measures,
    "average": _average,
    "averageable": _averageable,
    "rows": _rows,
    "convex": _convex,
}
STRICT_CLAUSES: dict[str, clauses.Clause[Trial]] = {"complete": _complete}
