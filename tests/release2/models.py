"""Results that the command line saved, and the predictions that are made from them."""

import contextlib
import io
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import sea_jax as sea
from release2.answers import cells, notices, numbers, plain
from release2.streams import normals
from sea_jax.cli import main


class Model(NamedTuple):
    training: str  # the arguments of `sea-jax run`
    new_rows: str | None = None  # a file


MODELS = {
    "categories": Model(
        "homes.csv --target sold --drop kind --drop price --missing mean --positive No", "new.csv"
    ),
    "softmax": Model(
        "homes.csv --target kind --drop sold --drop price --missing zero "
        "--order shuffled --seeds 2 --learner auto",
        "new.csv",
    ),
    "regression": Model(
        "homes.csv --target price --drop kind --drop sold --missing drop "
        "--categorical floor --no-intercept "
        "--learner coordinate-wise",
        "new.csv",
    ),
    "sweep": Model(
        "homes.csv --target sold --drop kind --drop price --missing mean "
        "--loss hinge --learner adagrad "
        "--sweep learner.learning_rate=0.001,0.1",
        "new.csv",
    ),
    "libsvm": Model("rows.svm", "new.svm"),
    "vowpal": Model("words.vw --learner coordinate-wise", "new.vw"),
    "dynamic": Model(
        "--env moving-target --dim 2 --period 5 --rounds 20 --seeds 2 "
        "--learner ader --comparator dynamic "
        "--record intervals,decisions,internals --switching-cost 0.5"
    ),
}


def write_inputs():
    """The files for training, and new rows that differ from them in every way that is allowed."""
    values = normals(15, 60, 4)
    homes = pd.DataFrame({"Area": 80 + 16 * values[:, 0], "floor": np.resize([1, 2, 10, 2], 60)})
    homes.loc[5, "Area"] = np.nan
    homes["Colour"] = np.resize(["Red", "green", "blue", "RED", "blue"], 60)
    homes["lift"] = np.where(values[:, 1] > 0, "yes", "no")
    homes["tax"] = [f"{3 + row % 7}%" for row in range(60)]
    homes["price"] = 200 + 32 * values[:, 0] + 8 * values[:, 3]
    homes["sold"] = np.where(values[:, 0] + values[:, 1] > 0, "Yes", "No")
    homes["kind"] = np.array(["Flat", "House", "Shop"])[values[:, :3].argmax(axis=1)]
    homes.to_csv("homes.csv", index=False)
    Path("new.csv").write_text(
        "tax;LIFT;colour;floor;area;agent\n4%;yes;red;2;101,5;Ann\n9%;no;pink;10;55;Bo\n"
        "3%;no;Blue;1;;Cy\n5%;yes;green;3;70,25;Di\n"
    )

    signs = np.where(values[:, 0] + values[:, 3] / 2 > 0, 1, -1)
    Path("rows.svm").write_text(
        "".join(f"{signs[row]} 2:{values[row, 0]} {5 * row + 3}:1\n" for row in range(60))
    )
    Path("new.svm").write_text("1 2:1.5 8:1\n-1 2:-0.5 298:2 9000:1\n")
    moods = np.where(signs > 0, "good", "bad")
    Path("words.vw").write_text(
        "".join(
            f"{signs[row]} |text {moods[row]} w{row % 9} |size x:{values[row, 1]}\n"
            for row in range(60)
        )
    )
    Path("new.vw").write_text("|text good w3 unheard |size x:0.5\n|size x:-1 |text bad bad\n")


def contents(results):
    """All that a saved result holds."""
    found = numbers(results)
    for name, result in cells(results).items():
        found[name] |= plain({"notes": result.notes, "config": result.config})
    axes = results.axes if isinstance(results, sea.Sweep) else None
    return {"type": type(results).__name__, "axes": plain(axes), "results": found}


def predictions(model, rows):
    """All that a `LinearModel` tells of itself and of new rows."""
    found = {"schema": model.schema.to_json(), "classes": model.classes, "weights": model.weights}
    with notices():
        found["scores"] = model.scores(rows)
        found["predict"] = model.predict(rows)
        if model.has_probabilities:
            found["predict_proba"] = model.predict_proba(rows)
    return plain(found)


def each_prediction(results, rows):
    return {name: predictions(result.model(), rows) for name, result in cells(results).items()}


def command(line):
    """What it prints on standard output."""
    with (
        contextlib.redirect_stdout(io.StringIO()) as out,
        contextlib.redirect_stderr(io.StringIO()) as err,
    ):
        code = main(line.split())
    assert code == 0, err.getvalue()
    return out.getvalue()


def _table(text, delimiter=","):
    frame = pd.read_csv(io.StringIO(text), sep=delimiter)
    return {"header": frame.columns.tolist(), "columns": frame.to_dict("list")}


def printed(name):
    """What `sea-jax predict` and `sea-jax weights` write, in the folder of the files."""
    predict = f"predict {name}.npz {MODELS[name].new_rows}"
    command(f"{predict} --out predictions.json")
    command(f"{predict} --out predictions.tsv")
    return {
        "predict": _table(command(predict)),
        "json": json.loads(Path("predictions.json").read_text()),
        "tsv": _table(Path("predictions.tsv").read_text(), "\t"),
        "weights": _table(command(f"weights {name}.npz")),
    }
