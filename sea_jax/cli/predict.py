"""`sea-jax predict`."""

import argparse

import numpy as np
import pandas as pd

import sea_jax as sea
from sea_jax.cli import data, saved, say
from sea_jax.data.names import fold
from sea_jax.results.table import number


def _report(model: sea.LinearModel, predicted: np.ndarray, targets: np.ndarray) -> None:
    """How well it did, on the rows whose target is given."""
    are_words = targets.dtype == object
    if not (known := targets != "" if are_words else ~np.isnan(targets)).any():
        return
    predicted, targets, rows = (
        predicted[known],
        targets[known],
        f"On the {known.sum():,} rows that have a target",
    )
    if model.classes is not None:
        classes = [fold(label) for label in model.classes] if are_words else list(model.classes)
        guesses = (
            np.array([fold(label) for label in predicted], object)
            if are_words
            else predicted.astype(object)
        )
        strangers = np.count_nonzero(~pd.Series(targets).isin(classes))
        unseen = f" That includes {strangers:,} of a class that was not in training." * bool(
            strangers
        )
        say(f"{rows}, the error rate is {number(np.mean(guesses != targets))}.{unseen}")
    elif not are_words:
        say(f"{rows}, the RMSE is {number(np.sqrt(np.mean((predicted - targets) ** 2)))}.")


def main(namespace: argparse.Namespace) -> None:
    options = vars(namespace)
    model = saved.model(options)
    table = data.read(options, model.schema)
    columns = {"row": table.rows + 1, "prediction": model.predict(table)}
    if model.classes is not None and model.has_probabilities:
        columns |= {
            f"p({label})": p
            for label, p in zip(model.classes, model.predict_proba(table).T, strict=True)
        }
    elif model.classes is not None:
        columns["score"] = model.scores(table)
    saved.write(pd.DataFrame(columns), options.get("out"))
    if table.targets is not None:
        _report(model, columns["prediction"], table.targets)
