"""The second release's names, arguments, flags and JSON keys.

It adds to what tests/release/surface.py finds.
"""

import contextlib
import json
import tempfile

import numpy as np
import pandas as pd
from release import surface

import sea_jax as sea
from release2.streams import normals

# `sea.losses` offers these too, outside its `__all__`.
_ALSO_IN_LOSSES = ("Linear", "Linearised", "linear", "value_and_gradient", "value_of")

_REPORTS = {
    "two labels": "run homes.csv --target large --drop kind --drop price --learner sgd",
    "classes": "run homes.csv --target kind --drop large --drop price --learner sgd",
    "regression": "run homes.csv --target price --drop large --drop kind --learner sgd",
    "sweep on data": "run homes.csv --target price --drop large --drop kind --learner sgd "
    "--sweep learner.learning_rate=0.01,0.1",
    "dynamic": "run --env moving-target --dim 3 --rounds 40 --seeds 2 --learner scream "
    "--comparator path.csv "
    "--record intervals --switching-cost 3",
}


def exports():
    found = surface.exports(("envs", "plots", "losses", "learners"))
    for name in _ALSO_IN_LOSSES:
        found[f"losses.{name}"] = surface.described(getattr(sea.losses, name))
    return found


def commands():
    return surface.commands(("", "demo", "run", "list", "predict", "weights"))


def _write_inputs():
    """They have the shapes that other tests use, so that the runs compile little."""
    values = normals(8, 120, 3)
    homes = pd.DataFrame({"area": values[:, 0], "age": values[:, 1]})
    homes["colour"] = np.resize(["red", "green", "blue"], 120)
    homes["price"] = values.sum(axis=1)
    homes["large"] = np.where(homes.price > 0, "yes", "no")
    homes["kind"] = np.array(["flat", "house", "shop"])[values.argmax(axis=1)]
    homes.to_csv("homes.csv", index=False)
    np.savetxt("path.csv", values[:40] / 4, delimiter=",")


def json_keys():
    found = surface.json_keys()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        _write_inputs()
        for name, line in _REPORTS.items():
            found[name] = surface.key_types(json.loads(surface.printed(f"{line} --json")))
    return found
