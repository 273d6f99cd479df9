"""The model in a saved result, for `sea-jax predict` and `sea-jax weights`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

import sea_jax as sea
from sea_jax._core import checks
from sea_jax.cli import output, say
from sea_jax.cli.catalogue import Settings
from sea_jax.results import archive, table

if TYPE_CHECKING:
    import pandas as pd


def model(options: Settings) -> sea.LinearModel:
    """That of the learner named, or else of the one with the least loss. It checks `--out` first."""
    path, wanted, out = options["result"], options.get("learner"), options.get("out")
    for source in filter(None, (path, options.get("file"))):
        output.check_paths(None, out, source)
    if out is not None and Path(out).suffix.lower() not in output.TABLES:
        raise ValueError(f"--out must end in {' or '.join(output.TABLES)}, got {out}")

    cells = output.cells_of(sea.load(path))
    if wanted is not None:
        checks.choice("--learner", wanted, dict.fromkeys(key[0] for key in cells))
        cells = {key: result for key, result in cells.items() if key[0] == wanted}
    key = min(
        cells,
        key=lambda key: np.nan_to_num(
            cells[key].loss[:, -1].mean() / cells[key].rounds[-1], nan=np.inf
        ),
    )
    try:
        found = cells[key].model()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if len(cells) > 1:
        say(f"Using {', '.join(map(str, key))}, which had the least loss; --learner chooses.")
    for line in output.doubts(cells[key]):
        say(line)
    return found


def write(frame: "pd.DataFrame", out: str | None) -> None:
    """As CSV on standard output, or to a file in the form that its name gives."""
    if out is None:
        text = frame.to_csv(index=False, lineterminator="\n")
        if sys.stdout.isatty():
            text = "\n".join(map(table.plain, text.split("\n")))
        sys.stdout.write(output.printable(text))
    elif (ending := Path(out).suffix.lower()) == ".json":
        archive.replace(
            out,
            lambda file: file.write(frame.to_json(orient="records", double_precision=15).encode()),
        )
    else:
        archive.replace(
            out, lambda file: frame.to_csv(file, sep="\t" if ending == ".tsv" else ",", index=False)
        )
