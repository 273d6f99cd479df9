"""`sea-jax predict`: score the rows of a file with a saved model.

It writes a table with a line for each row. If the file has targets too, it also says on standard
error how good the predictions were.
"""

import argparse

import numpy as np
import pandas as pd

import sea_jax as sea
from sea_jax.cli import data, saved
from sea_jax.cli.messages import say
from sea_jax.data.names import fold
from sea_jax.results.table import number


def main(namespace: argparse.Namespace) -> None:
    options = vars(namespace)
    model = saved.model(options)
    table = data.read(options, like=model.schema)

    predictions = model.predict(table)
    columns = {"row": table.rows + 1, "prediction": predictions}
    columns |= _confidence_columns(model, table)
    saved.write(pd.DataFrame(columns), options.get("out"))

    if table.targets is not None:
        _say_accuracy(model, predictions, table.targets)


def _confidence_columns(model: sea.LinearModel, table: sea.Table) -> dict[str, np.ndarray]:
    """Return a classifier's probability of each class, or its score if it has no probabilities."""
    if model.classes is None:
        return {}
    if not model.has_probabilities:
        return {"score": model.scores(table)}
    names = [f"p({label})" for label in model.classes]
    probabilities = model.predict_proba(table)  # (rows, classes)
    return dict(zip(names, probabilities.T, strict=True))


def _say_accuracy(model: sea.LinearModel, predictions: np.ndarray, targets: np.ndarray) -> None:
    """Report the error rate or the RMSE, over the rows whose target is given."""
    are_words = targets.dtype == object
    has_target = targets != "" if are_words else ~np.isnan(targets)
    if not has_target.any():
        return
    predictions = predictions[has_target]
    targets = targets[has_target]
    opening = f"On the {len(targets):,} rows that have a target"

    if model.classes is None:
        if not are_words:
            mean_square = np.mean((predictions - targets) ** 2)
            say(f"{opening}, the RMSE is {number(np.sqrt(mean_square))}.")
        return

    classes: list
    if are_words:  # the reader gives targets in folded form, so that case and spacing do not matter
        classes = [fold(label) for label in model.classes]
        predictions = np.array([fold(label) for label in predictions], object)
    else:
        classes = list(model.classes)
        predictions = predictions.astype(object)

    error_rate = np.mean(predictions != targets)
    message = f"{opening}, the error rate is {number(error_rate)}."
    unseen_count = np.count_nonzero(~pd.Series(targets).isin(classes))
    if unseen_count:
        message += f" That includes {unseen_count:,} of a class that was not in training."
    say(message)
