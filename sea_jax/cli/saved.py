"""Loading a saved model, and writing a table, for `sea-jax predict`, `weights` and `combine`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import sea_jax as sea
from sea_jax._core import checks
from sea_jax.cli import output
from sea_jax.cli.arguments import Settings
from sea_jax.cli.messages import say
from sea_jax.estimators.saved import load_if_fitted
from sea_jax.results import archive, table

if TYPE_CHECKING:
    import pandas as pd


def model(options: Settings) -> sea.LinearModel:
    """Load the model that `fit` saved, or the one of `run`'s that had the least loss a round.

    `--learner` narrows the choice to one learner's results. `--out` is checked first, and whatever
    casts doubt on the model is said on standard error.
    """
    _check_out(options)
    path = options["result"]
    fitted = load_if_fitted(path)
    if fitted is not None:
        if "learner" in options:
            raise ValueError(f"--learner chooses among a run's results, and {path} has one model")
        return fitted
    cells = output.cells_of(sea.load(path))

    learner_name = options.get("learner")
    if learner_name is not None:
        saved_names = dict.fromkeys(key[0] for key in cells)
        checks.choice("--learner", learner_name, saved_names)
        cells = {key: result for key, result in cells.items() if key[0] == learner_name}

    best_key = min(cells, key=lambda key: _loss_per_round(cells[key]))
    best = cells[best_key]
    try:
        best_model = best.model()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

    if len(cells) > 1:
        description = ", ".join(map(str, best_key))
        say(f"Using {description}, which had the least loss; --learner chooses.")
    for doubt in output.doubts(best):
        say(doubt)
    return best_model


def _check_out(options: Settings) -> None:
    """Check that `--out` can be written, is none of the input files, and names a table's format."""
    out = options.get("out")
    for source in (options["result"], options.get("file")):
        if source:
            output.check_paths(plot=None, out=out, source=source)
    output.check_table_ending(out)


def _loss_per_round(result: sea.Result) -> float:
    """Return the mean over seeds and rounds. A NaN becomes infinity, so that it ranks last."""
    total_loss = result.loss[:, -1].mean()
    return np.nan_to_num(total_loss / result.rounds[-1], nan=np.inf)


def write(frame: "pd.DataFrame", out: str | None) -> None:
    """Write a table to `out` in the format that its name gives, or as CSV to standard output."""
    if out is None:
        _print_csv(table.safe_for_spreadsheets(frame))
        return

    ending = Path(out).suffix.lower()
    if ending == ".json":
        text = frame.to_json(orient="records", double_precision=15)
        archive.replace(out, lambda file: file.write(text.encode()))
    else:
        delimiter = "\t" if ending == ".tsv" else ","
        safe = table.safe_for_spreadsheets(frame)
        archive.replace(out, lambda file: safe.to_csv(file, sep=delimiter, index=False))


def _print_csv(frame: "pd.DataFrame") -> None:
    text = frame.to_csv(index=False, lineterminator="\n")
    sys.stdout.write(output.printable(text))
