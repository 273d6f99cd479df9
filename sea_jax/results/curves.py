"""The one table of curves. The compiled loop, the result, `record=` and `--json` all follow it."""

from collections.abc import Callable
from typing import NamedTuple

from jax import Array

from sea_jax._core.numerics import norm
from sea_jax.losses import Loss


class Round(NamedTuple):
    """What a curve can see of one seed's round."""

    t: Array
    loss: Loss  # f_t
    expected: Loss  # F_t, which only a curve with record="expected" may call
    decision: Array  # x_t
    value: Array  # what the learner is charged: f_t(x_t), and any switching cost
    previous: Array  # x_{t-1}; in round 1, x_1
    comparator: Array  # u, or u_t
    previous_comparator: Array  # u_{t-1}; in round 1, u_1
    charge: Callable[[Loss], Array]  # what the learner would be charged under another loss


class Curve(NamedTuple):
    """A quantity over the rounds so far, of shape (seeds, checkpoints), which a result has as an attribute.

    Attributes:
        meaning: The attribute's docstring.
        term: What a round adds, for a curve that the compiled loop sums.
        record: The word of `record=` that asks for it; None if it is always there.
        measured: Whether `Environment.measures` gives it. It is NaN where that does not.
        advice: What to do if it is absent, where `record` does not say it all.
        stored_as: Its key in a checkpoint, if that is not its name.
        otherwise: Its value where it was not recorded, if that is known.
    """

    meaning: str
    term: Callable[[Round], Array] | None = None
    record: str | None = None
    measured: bool = False
    advice: str | None = None
    stored_as: str | None = None
    otherwise: float | None = None


CURVES: dict[str, Curve] = {
    "loss": Curve("The sum of f_t(x_t).", lambda now: now.value, stored_as="0"),
    "regret": Curve(
        "The sum of f_t(x_t) - f_t(u).",
        lambda now: now.value - now.loss(now.comparator),
        stored_as="1",
    ),
    "expected_regret": Curve(
        "The sum of F_t(x_t) - F_t(u), which is far less noisy.",
        lambda now: now.charge(now.expected) - now.expected(now.comparator),
        record="expected",
        advice="the environment gives no expected loss, or it is costly and needs record='expected'",
        stored_as="2",
    ),
    "path_length": Curve(
        "The sum of `|u_t - u_{t-1}|`, which is 0 for a fixed comparator.",
        lambda now: norm(now.comparator - now.previous_comparator),
        record="path_length",
        otherwise=0.0,
    ),
    "movement": Curve(
        "The sum of `|x_t - x_{t-1}|`.",
        lambda now: norm(now.decision - now.previous),
        record="movement",
        advice="pass record='movement', or a switching_cost",
    ),
    "variance": Curve("sigma^2_{1:t}.", measured=True),
    "variation": Curve("Sigma^2_{1:t}.", measured=True),
    "deviation": Curve("sigma_{1:t}, the variance's unsquared counterpart.", measured=True),
    "gradient_sum": Curve(
        "The sum of the largest expected gradients, the paper's Fraktur G_{1:t}.", measured=True
    ),
    "bound": Curve(
        "The learner's explicit bound: on each seed's regret for OONS, on the expected regret for others.",
        record="bound",
        advice="pass record='bound', with a learner that has one, such as OONS, OptimisticOMD or OFTRL",
    ),
}

_ON_DATA = "only a run on a Dataset has it, and not one that an earlier release saved"
_ON_LABELS, _ON_AMOUNTS = (
    f"{_ON_DATA}; its loss must be for {what}" for what in ("labels", "regression")
)
MEANS: dict[str, Curve] = {
    "mean_loss": Curve("On a data set, the loss over the rounds so far.", advice=_ON_DATA),
    "error_rate": Curve(
        "The share of wrong labels, each predicted before its row was learned.", advice=_ON_LABELS
    ),
    "rmse": Curve("The root mean squared error, likewise.", advice=_ON_AMOUNTS),
    "constant_mean_loss": Curve(
        "That of the constant prediction that is best in hindsight.", advice=_ON_DATA
    ),
    "constant_error_rate": Curve(
        "That of always predicting the commonest class.", advice=_ON_LABELS
    ),
    "constant_rmse": Curve("That of always predicting the mean.", advice=_ON_AMOUNTS),
}
"""The curves of a run on data, which are means where the others are sums."""
CURVES |= MEANS

RECORDS = tuple(
    dict.fromkeys(
        ["decisions", "internals", "intervals", *(c.record for c in CURVES.values() if c.record)]
    )
)
"""The words that `record=` takes."""


def summed(record: tuple[str, ...]) -> dict[str, str]:
    """The curves that the loop sums when `record` is asked for: each one's name, by its key in the loop's state."""
    return {
        c.stored_as or name: name
        for name, c in CURVES.items()
        if c.term and c.record in (None, *record)
    }
