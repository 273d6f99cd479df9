"""`sea-jax fit`: the estimators, from the shell. It learns a linear model from a data file.

With `--resume`, it goes on from a saved model, whose choices then hold for the new file too.
"""

import argparse
import dataclasses
import json
import math
from pathlib import Path
from typing import Any

import numpy as np
import scipy

import sea_jax as sea
from sea_jax._core import checks
from sea_jax.cli import data, output
from sea_jax.cli.arguments import Settings
from sea_jax.cli.messages import say
from sea_jax.data import labels
from sea_jax.data.coding import Coding
from sea_jax.data.names import fold
from sea_jax.envs import constant_predictor
from sea_jax.estimators import saved
from sea_jax.estimators.model import Model, Totals
from sea_jax.estimators.passes import Passes
from sea_jax.estimators.rows import Rows, balancing_weights
from sea_jax.estimators.saved import FittedModel
from sea_jax.results import summaries, table, weights
from sea_jax.results.result import CONSTANT

_DATASET_OPTIONS: tuple[str, ...] = ("loss", "positive", "intercept")
# The options that a saved model has settled.
_SETTLED = (*_DATASET_OPTIONS, "learner", "robust", "dtype", "drop", "categorical")


def main(namespace: argparse.Namespace) -> None:
    options = vars(namespace)
    _check_options(options)
    earlier = _earlier_model(options)
    if earlier is None:
        model, coding, rows = _new_model(options)
    else:
        model, coding, rows = earlier.model, earlier.coding, _further_rows(earlier, options)

    order = options.get("order", "shuffled" if earlier is None else earlier.order)
    passes = _passes(options, order, is_resumed=earlier is not None)
    if order == "given" and coding.classes and labels.is_grouped(rows.targets):
        say("The rows come one class after another, so the model favours the last: shuffle them.")

    before = model.totals
    after_first_pass, first_row = passes.run(model, rows)
    # With no model yet, the first row is scored as 0. For a target far from 0, that alone would
    # outweigh all the other errors.
    if earlier is None and len(rows) > 1:
        before = model.totals_before_any_row(first_row)
    scored = after_first_pass.minus(before)

    fitted = FittedModel.of(model, coding, order)
    report = _report(fitted, rows, scored, passes.count_for(model, rows))
    try:
        if "out" in options:
            saved.save(fitted, options["out"])
    finally:  # a full disk should not cost the numbers too
        text = json.dumps(report) if options.get("json") else _as_text(report, fitted, options)
        print(output.printable(text), flush=True)


def _check_options(options: Settings) -> None:
    """Report a mistake before the data file is read, which may take long."""
    out = options.get("out")
    output.check_paths(plot=None, out=out, source=options["file"])
    if out is not None and Path(out).suffix.lower() != ".npz":
        raise ValueError(f"--out saves a model, so its name must end in .npz, got {out}")
    checks.choice("--order", options.get("order", "given"), ("shuffled", "given"))
    checks.choice("--learner", options.get("learner", "auto"), saved.LEARNERS)
    checks.choice("--dtype", options.get("dtype", "float32"), ("float32", "float64"))
    checks.choice("--class-weight", options.get("class_weight", "balanced"), ["balanced"])


def _earlier_model(options: Settings) -> FittedModel | None:
    if "resume" not in options:
        return None
    for name in _SETTLED:
        if name in options:
            raise ValueError(f"--{name} was settled when the model was begun, so leave it out")
    earlier = saved.load_if_fitted(options["resume"])
    if earlier is None:
        raise ValueError(f"--resume needs a model that `fit` saved, and {options['resume']} is not")
    return earlier


def _new_model(options: Settings) -> tuple[Model, Coding, Rows]:
    read = data.read(options)
    settings = {key: options[key] for key in _DATASET_OPTIONS if key in options}
    without_weights = read._replace(weights=None)
    env = data.dataset(without_weights, settings, options["file"], sea.envs.Dataset)
    if env.score_loss.smoothness == 0:
        raise ValueError(f"the {env.loss} loss has no minimum, so there is no model to fit")
    data_report = env.data_report()
    assert data_report is not None and data_report.coding is not None
    coding = data_report.coding

    learner = saved.LEARNERS[options["learner"]]() if "learner" in options else None
    dtype = np.dtype(options.get("dtype", "float32"))
    is_robust = options.get("robust", True)
    model = Model.for_rows_like(
        read.features, learner, env.score_loss, coding.intercept, is_robust, dtype
    )
    return model, coding, _rows(read, np.asarray(env.targets, float), coding, options)


def _further_rows(earlier: FittedModel, options: Settings) -> Rows:
    """Read the file as the model's first was read, and give its targets the same meaning."""
    read = data.read(options, like=earlier.schema)
    if read.targets is None:
        raise ValueError(
            f"{options['file']} lacks the model's target, so there is nothing to learn"
        )
    are_words = read.targets.dtype == object
    is_blank = read.targets == "" if are_words else np.isnan(read.targets)
    if is_blank.any():
        raise ValueError(f"{options['file']} has no target in row {read.rows[is_blank][0] + 1:,}")

    classes = earlier.classes
    if classes is None:
        targets = labels.as_numbers(read.targets, len(read.targets), earlier.coding.loss)
        return _rows(read, targets, earlier.coding, options)

    positions = {fold(label) if are_words else label: i for i, label in enumerate(classes)}
    for label in dict.fromkeys(read.targets.tolist()):
        if label not in positions:
            raise ValueError(
                f"{options['file']} has the class {label!r}, which the model lacks: fit both files "
                "afresh, as one"
            )
    targets = np.array([positions[label] for label in read.targets.tolist()], float)
    if earlier.coding.loss != "softmax":
        targets = 2 * targets - 1
    return _rows(read, targets, earlier.coding, options)


def _rows(read: sea.Table, targets: np.ndarray, coding: Coding, options: Settings) -> Rows:
    features = read.features
    if scipy.sparse.issparse(features):
        features = scipy.sparse.csr_array(features)
    rows = Rows.weighted(features, targets, read.weights)
    if not len(rows):
        raise ValueError(f"every row of {options['file']} has a weight of 0")
    if "class_weight" not in options:
        return rows

    if coding.classes is None:
        raise ValueError("--class-weight is for classes, and the target is a number")
    _, class_of_row = np.unique(rows.targets, return_inverse=True)
    factors = balancing_weights(class_of_row, rows.weights)
    return dataclasses.replace(rows, weights=rows.weights * factors[class_of_row])


def _passes(options: Settings, order: str, is_resumed: bool) -> Passes:
    """Rows in time order, or beside earlier ones that cannot be repeated, get one pass."""
    is_shuffled = order == "shuffled"
    if "seed" in options and not is_shuffled:
        raise ValueError("--seed is for shuffling, so it has no meaning with --order given")
    seed = checks.count("--seed", options.get("seed", 0), least=0)
    count = options.get("passes", "auto" if is_shuffled and not is_resumed else 1)
    rng = np.random.RandomState(seed) if is_shuffled else None
    return Passes(count, rng, average=is_shuffled)


def _report(fitted: FittedModel, rows: Rows, scored: Totals, passes: int) -> dict[str, Any]:
    """Return what `--json` prints."""
    loss = fitted.model.stream.loss
    shares = rows.weights / rows.weights.sum()
    constant_losses, constant_errors = constant_predictor.row_scores(loss, rows.targets, shares)

    def means(mean_loss: float, mean_error: float) -> dict[str, float | None]:
        values = {"mean_loss": mean_loss}
        if loss.error_curve:
            values[loss.error_curve] = mean_error**0.5 if loss.predicts_target else mean_error
        return {key: float(each) if math.isfinite(each) else None for key, each in values.items()}

    return {
        "rows": len(rows),
        "order": fitted.order,
        "passes": passes,
        "loss": fitted.coding.loss,
        "classes": fitted.classes,
        "online": means(scored.loss / scored.weight, scored.error / scored.weight),
        "constant": means(shares @ constant_losses, shares @ constant_errors),
        "outliers": int(scored.outliers),
        "weights": weights.by_name(fitted, output.MOST_WEIGHTS_IN_JSON),
    }


def _as_text(report: dict[str, Any], fitted: FittedModel, options: Settings) -> str:
    title = table.plain(Path(options["file"]).name)
    if "target" in options:
        title += f", predicting {table.plain(options['target'])}"
    passes = "one pass" if report["passes"] == 1 else f"{report['passes']} passes"
    order = "shuffled" if report["order"] == "shuffled" else "in the given order"

    cells = []
    for name, key in (("model", "online"), (CONSTANT, "constant")):
        values = [math.nan if value is None else value for value in report[key].values()]
        cells.append([name, *map(table.number, values)])
    headings = ["", *(summaries.HEADINGS[curve] for curve in report["online"])]

    lines = [f"{title}: {report['rows']:,} rows, {order}, {passes}", table.render(headings, cells)]
    lines.append("The errors are from the first pass, with each row scored before it was learned.")
    if report["outliers"]:
        lines.append(
            f"Rows in which a cell was so large that it was cut down: {report['outliers']:,}"
        )
    return "\n".join([*lines, "", repr(fitted)])
