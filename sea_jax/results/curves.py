"""The table of curves: the quantities that a result has for each seed at each checkpoint.

A curve is an array of shape (seeds, checkpoints). Its values come from one of three places:

- The compiled loop adds up its `term` over the rounds, as for "regret".
- The environment gives it from `Environment.measures`, as for "variance". It is then `measured`.
- The simulation works it out after the run, as for "bound" and the curves in `MEANS`.

The compiled loop, `Result`, `record=` and `--json` all follow `CURVES`, so a curve of the first
kind needs no code anywhere else. "A recorded curve" in docs/contributing.md shows how to add one.
"""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from sea_jax._core.numerics import dot, norm
from sea_jax.losses import Loss


class Round(NamedTuple):
    """What a curve's `term` can see of one round of one seed. Points have shape (dim,).

    Attributes:
        t: The round's number, counting from 1.
        loss: The round's loss function f_t.
        expected: The expected loss function F_t. Only a curve with `record="expected"` may call it.
        decision: The point played, x_t.
        value: What the learner is charged: f_t(x_t), and any switching cost.
        previous: The point played before, x_{t-1}. In round 1 it is x_1.
        comparator: The point u that regret is measured against, or u_t if it moves. With
            `comparator="prefix"` it is the best point of the whole run: only the two regrets are
            later corrected to each checkpoint's own best point.
        previous_comparator: u_{t-1}. In round 1 it is u_1.
        charge: Returns what the learner would be charged under another loss function.
        hint_error: g_t - m_t, the gradient at x_t less the hint that x_t was chosen with. It is
            None unless the run has `record="hint_error"`.
    """

    t: Array
    loss: Loss
    expected: Loss
    decision: Array
    value: Array
    previous: Array
    comparator: Array
    previous_comparator: Array
    charge: Callable[[Loss], Array]
    hint_error: Array | None = None


def _squared_hint_error(round_: Round) -> Array:
    assert round_.hint_error is not None
    return dot(round_.hint_error, round_.hint_error)


class Curve(NamedTuple):
    """The definition of one curve. A new recorded curve needs only `meaning`, `term` and `record`.

    Attributes:
        meaning: The docstring of the result's attribute.
        term: What one round adds, for a curve that the compiled loop sums.
        record: The word of `record=` that asks for the curve, or None if it need not be asked for.
        measured: Whether `Environment.measures` gives the curve. It is NaN where that does not.
        advice: What the error tells a user whose result lacks the curve. By default, it says to
            pass the `record` word.
        stored_as: The key of its sum in a checkpoint, if that is not the curve's name.
        otherwise: The curve's value in a result that did not record it, if that value is known.
    """

    meaning: str
    term: Callable[[Round], Array] | None = None
    record: str | None = None
    measured: bool = False
    advice: str | None = None
    stored_as: str | None = None
    otherwise: float | None = None


CURVES: dict[str, Curve] = {
    "loss": Curve(
        meaning="The sum of f_t(x_t).",
        term=lambda round_: round_.value,
        stored_as="0",
    ),
    "regret": Curve(
        meaning="The sum of f_t(x_t) - f_t(u).",
        term=lambda round_: round_.value - round_.loss(round_.comparator),
        stored_as="1",
    ),
    "expected_regret": Curve(
        meaning="The sum of F_t(x_t) - F_t(u), which is far less noisy than the regret.",
        term=lambda round_: round_.charge(round_.expected) - round_.expected(round_.comparator),
        record="expected",
        advice=(
            "the environment gives no expected loss, or it is costly and needs record='expected'"
        ),
        stored_as="2",
    ),
    "path_length": Curve(
        meaning="The sum of `|u_t - u_{t-1}|`, which is 0 for a fixed comparator.",
        term=lambda round_: norm(round_.comparator - round_.previous_comparator),
        record="path_length",
        otherwise=0.0,
    ),
    "movement": Curve(
        meaning="The sum of `|x_t - x_{t-1}|`.",
        term=lambda round_: norm(round_.decision - round_.previous),
        record="movement",
        advice="pass record='movement', or a switching_cost",
    ),
    "hint_error": Curve(
        meaning="The sum of `|g_t - m_t|^2`, for the gradients g_t and their hints m_t.",
        term=_squared_hint_error,
        record="hint_error",
    ),
    "variance": Curve(
        meaning="The cumulative stochastic variance, sigma^2_{1:t}.",
        measured=True,
    ),
    "variation": Curve(
        meaning="The cumulative adversarial variation, Sigma^2_{1:t}.",
        measured=True,
    ),
    "deviation": Curve(
        meaning="The variance's unsquared counterpart, sigma_{1:t}.",
        measured=True,
    ),
    "gradient_sum": Curve(
        meaning="The sum of the largest expected gradients, the paper's Fraktur G_{1:t}.",
        measured=True,
    ),
    "bound": Curve(
        meaning=(
            "The learner's explicit bound: on each seed's regret for OONS, and on the expected "
            "regret for others."
        ),
        record="bound",
        advice=(
            "pass record='bound', with a learner that has one, such as OONS, OptimisticOMD or OFTRL"
        ),
    ),
}
"""Every curve, by name. Those of `MEANS` are added below."""

_NEEDS_DATA = "only a run on a Dataset has it, and not one that an earlier release saved"
_NEEDS_LABELS = f"{_NEEDS_DATA}; its loss must be for labels"
_NEEDS_REGRESSION = f"{_NEEDS_DATA}; its loss must be for regression"

MEANS: dict[str, Curve] = {
    "mean_loss": Curve(
        meaning="On a data set, the mean loss over the rounds so far.",
        advice=_NEEDS_DATA,
    ),
    "error_rate": Curve(
        meaning="The share of wrong labels, each predicted before its row was learned.",
        advice=_NEEDS_LABELS,
    ),
    "rmse": Curve(
        meaning="The root mean squared error, with each row predicted before it was learned.",
        advice=_NEEDS_REGRESSION,
    ),
    "constant_mean_loss": Curve(
        meaning="The mean loss of the constant prediction that is best in hindsight.",
        advice=_NEEDS_DATA,
    ),
    "constant_error_rate": Curve(
        meaning="The error rate of always predicting the commonest class.",
        advice=_NEEDS_LABELS,
    ),
    "constant_rmse": Curve(
        meaning="The root mean squared error of always predicting the mean.",
        advice=_NEEDS_REGRESSION,
    ),
}
"""The curves of a run on data, which are means over the rounds where the others are sums."""

CURVES |= MEANS


def _record_words() -> tuple[str, ...]:
    words = ["decisions", "internals", "intervals"]  # these ask for arrays that are not curves
    for curve in CURVES.values():
        if curve.record and curve.record not in words:
            words.append(curve.record)
    return tuple(words)


RECORDS = _record_words()
"""The words that `record=` takes."""


def summed(record: tuple[str, ...]) -> dict[str, str]:
    """Return the curves that the compiled loop sums when the words in `record` are asked for.

    Returns:
        Each curve's name, by the key of its sum in the loop's state and in checkpoints.
    """
    names_by_key = {}
    for name, curve in CURVES.items():
        is_wanted = curve.record is None or curve.record in record
        if curve.term is not None and is_wanted:
            names_by_key[curve.stored_as or name] = name
    return names_by_key
