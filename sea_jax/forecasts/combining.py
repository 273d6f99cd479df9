"""`combine`: one forecast from several, with weights that are learned as the targets arrive."""

from typing import Any, NamedTuple

import numpy as np

from sea_jax._core import checks
from sea_jax.forecasts import inputs, online, troubles
from sea_jax.forecasts.blend import Blend
from sea_jax.forecasts.history import History
from sea_jax.forecasts.online import Rows, Task
from sea_jax.forecasts.scoring import Scoring, blended, midrange, plain_mean
from sea_jax.geometry.domains import Simplex, nearest_origin
from sea_jax.learners.adapter import as_learner, domain_of, unadapted
from sea_jax.learners.base import Learner
from sea_jax.learners.experts.mlpoly import MLPoly
from sea_jax.losses.score import ScoreLoss

# The correction is halved in a row where the experts' variance is 1 / this of its total so far.
_CAUTION = 10
_SIMPLEX_TOLERANCE = 1e-4


class _Problem(NamedTuple):
    forecasts: np.ndarray  # (series, rows, experts); NaN where an expert sleeps
    targets: np.ndarray  # (series, rows); NaN where a row teaches nothing
    scoring: Scoring
    delay: int


class _Answer(NamedTuple):
    weights: np.ndarray  # (series, rows, experts); 0 where an expert sleeps
    intercept: np.ndarray  # (series, rows)
    status: np.ndarray  # (series,)


def combine(
    forecasts: Any,
    targets: Any,
    learner: object = None,
    loss: str | ScoreLoss = "squared",
    delay: int = 0,
    *,
    quantile: float | None = None,
) -> Blend:
    """Combine several forecasts of a series into one. Each row's answer comes before its target.

    By default `MLPoly` blends the experts, and `Auto` learns a correction from how each differs
    from that blend. The weights then sum to 1 but may be negative, and there is an intercept.
    Nothing needs tuning, and the data's units and origin do not matter.

    Args:
        forecasts: An array or a frame of shape (rows, experts), or an array of shape
            (series, rows, experts). NaN means that the expert sleeps in that row.
        targets: Shape (rows,) or (series, rows), or the name of a column of the frame. A row whose
            target is NaN gets an answer and teaches nothing.
        learner: One on the simplex, such as `sea.MLPoly()`, gives convex weights and no intercept.
            So must one that names no `domain`. One on another domain has a coordinate for each
            expert's distance from their mean, and a last one for the intercept. It sees the loss
            in the data's own units.
        loss: "squared", "absolute", "percentage", "pinball", or a `sea.losses.ScoreLoss`.
        delay: The target of row t is first used in row `t + delay + 1`.
        quantile: For the pinball loss. By default, 0.5.

    >>> targets = np.arange(1.0, 101.0)
    >>> forecasts = np.column_stack([targets + 1, targets - 3])
    >>> blend = sea.forecasts.combine(forecasts, targets, sea.MLPoly())
    >>> blend.weights[-1].round(2).tolist()
    [0.75, 0.25]
    """
    scoring = Scoring.of(loss, quantile)
    delay = checks.count("delay", delay, least=0)
    if learner is not None:
        learner = as_learner(learner)
    forecasts, targets, labels = inputs.read_forecasts(forecasts, targets)

    has_no_forecast = np.isnan(forecasts).all(axis=-1)
    usable_targets = np.where(has_no_forecast, np.nan, targets)
    problem = _Problem(forecasts, usable_targets, scoring, delay)
    if learner is None:
        answer = _corrected_blend(problem)
    elif _is_on_simplex(learner):
        answer = _convex_blend(problem, learner)
    else:
        answer = _free_blend(problem, learner)

    origin = midrange(forecasts)
    offsets = _offsets(forecasts, origin)
    with np.errstate(over="ignore", invalid="ignore"):  # a learner that diverges is reported below
        predictions = origin + (answer.weights * offsets).sum(axis=-1) + answer.intercept
    status = troubles.report(
        answer.status, predictions, has_no_forecast, usable_targets, delay, labels
    )
    return Blend(
        predictions=labels.by_row(predictions, "combined"),
        weights=labels.by_row_and_expert(answer.weights),
        intercept=labels.by_row(answer.intercept, "intercept"),
        status=labels.by_series(status),
        _predictions=predictions,
        _weights=answer.weights,
        _forecasts=forecasts,
        _targets=usable_targets,
        _scoring=scoring,
        _labels=labels,
    )


def _is_on_simplex(learner: Learner) -> bool:
    names_a_domain = hasattr(unadapted(learner), "domain")
    return isinstance(domain_of(learner), Simplex) or not names_a_domain


def _offsets(forecasts: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return each forecast less its row's centre, and 0 for a sleeper."""
    return np.nan_to_num(forecasts - centre[..., None])


def _convex_blend(problem: _Problem, learner: Learner) -> _Answer:
    points, status = _convex_decisions(problem, learner)
    is_awake = ~np.isnan(problem.forecasts)
    weights = online.awake_shares(online.delayed(points, problem.delay), is_awake)
    return _Answer(weights, np.zeros(problem.targets.shape), status)


def _corrected_blend(problem: _Problem) -> _Answer:
    """Let Auto correct ML-Poly's blend."""
    convex = _convex_decisions(problem, MLPoly())
    rows = _correction_rows(problem, convex.points)
    has_target = ~np.isnan(problem.targets)

    intercept_units = np.ones(has_target.shape)
    if problem.scoring.is_named:
        # The intercept is a multiple of the blend's mean error, which gives it the data's units.
        errors = np.abs(rows.targets)
        rows.features[..., -1] = History(has_target, delay=0).mean(errors)
        intercept_units = History(has_target, problem.delay).mean(errors)
        rows = online.without_units(rows)
    points, status = online.decisions_of_auto(problem.scoring.loss, rows)

    corrections = online.delayed(points, problem.delay) * _trust(problem)[..., None]
    corrections[..., -1] *= intercept_units
    return _with_corrections(problem, convex.points, corrections, convex.status | status)


def _trust(problem: _Problem) -> np.ndarray:
    """Return the share of the correction to apply in each row.

    A linear correction extrapolates, so it is shrunk where the experts disagree far more than they
    did in the rows that it was learned from.
    """
    forecasts = problem.forecasts
    offsets = _offsets(forecasts, plain_mean(forecasts))
    variances = (offsets**2).mean(axis=-1)
    history = History(~np.isnan(problem.targets), problem.delay)
    total = history.total(variances)
    cautious_total = total + _CAUTION * variances
    return np.divide(total, cautious_total, out=np.ones_like(total), where=cautious_total > 0)


def _free_blend(problem: _Problem, learner: Learner) -> _Answer:
    """Let the user's learner correct the plain mean."""
    equal_weights = np.ones(problem.forecasts.shape)
    rows = _correction_rows(problem, equal_weights)
    start = nearest_origin(domain_of(learner), rows.features.shape[-1])
    points, status = online.decisions(Task(learner, start, problem.scoring.loss), rows)
    corrections = online.delayed(points, problem.delay)
    return _with_corrections(problem, equal_weights, corrections, status)


def _convex_decisions(problem: _Problem, learner: Learner) -> online.Decisions:
    """Run a learner on the simplex, telling it each target at once."""
    expert_count = problem.forecasts.shape[-1]
    start = np.full(expert_count, 1 / expert_count)
    task = Task(learner, start, problem.scoring.loss, on_simplex=True)
    centre = midrange(problem.forecasts)
    rows = _centred_rows(problem, centre, features=problem.forecasts - centre[..., None])
    points, status = online.decisions(task, rows)

    distance = np.maximum(np.abs(points.sum(axis=-1) - 1), -points.min(axis=-1))
    if (distance > _SIMPLEX_TOLERANCE).any():
        raise ValueError(
            f"{type(unadapted(learner)).__name__} played weights that are negative or do not sum "
            "to 1. For free weights, give it the attribute domain = sea.WholeSpace()"
        )
    return online.Decisions(np.maximum(points, 0), status)


def _correction_rows(problem: _Problem, convex_weights: np.ndarray) -> Rows:
    """Set the task of correcting a blend from each expert's distance to it, and an intercept."""
    centre = blended(problem.forecasts, convex_weights)
    ones = np.ones((*centre.shape, 1))
    features = np.concatenate([_offsets(problem.forecasts, centre), ones], axis=-1)
    return _centred_rows(problem, centre, features)


def _centred_rows(problem: _Problem, centre: np.ndarray, features: np.ndarray) -> Rows:
    """Set the task of forecasting `centre + <features, x>`."""
    weights = problem.scoring.row_weights(problem.targets)
    if problem.scoring.is_named:  # these depend on the error alone, which loses fewer digits
        return Rows(features, np.nan_to_num(problem.targets - centre), weights, 0 * weights)
    return Rows(features, np.nan_to_num(problem.targets), weights, np.nan_to_num(centre))


def _with_corrections(
    problem: _Problem, convex_weights: np.ndarray, corrections: np.ndarray, status: np.ndarray
) -> _Answer:
    """Write a blend and its correction as one weight for each expert, and an intercept."""
    is_awake = ~np.isnan(problem.forecasts)
    shares = online.awake_shares(online.delayed(convex_weights, problem.delay), is_awake)
    moves = np.where(is_awake, corrections[..., :-1], 0)
    weights = shares * (1 - moves.sum(axis=-1, keepdims=True)) + moves
    return _Answer(weights, corrections[..., -1], status)
