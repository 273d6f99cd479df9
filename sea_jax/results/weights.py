"""Models' weights as a table, by the features' names."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sea_jax.results import table
from sea_jax.results.model import LinearModel

_SHOWN = 20  # features
_MOST_COLUMNS = 10


def largest(models: Mapping[str, LinearModel], count: int) -> np.ndarray:
    """The places of so many features, and the intercept's. If that is not all, they are the largest in order."""
    first = next(iter(models.values()))
    width, end = first.schema.width, first._matrix.shape[1]
    if width <= count:
        return np.arange(end)
    sizes = np.max(
        [np.abs(model._matrix[:, :width]).max(axis=0) for model in models.values()], axis=0
    )
    places = np.flatnonzero(sizes)
    if len(places) > count:
        places = places[np.argpartition(-sizes[places], count)[:count]]
    return np.r_[places[np.argsort(-sizes[places], kind="stable")], width:end]


def by_name(model: LinearModel, count: int) -> dict[str, Any]:
    """For JSON: each of the `largest` features' weight, or its list of one for each class."""
    places = largest({"": model}, count)
    values = (
        model._matrix[0, places] if len(model._matrix) == 1 else model._matrix[:, places].T
    ).tolist()
    named: dict[str, Any] = {}
    for place, value in zip(places, values, strict=True):
        named[f"{name} [{place}]" if (name := model._name(place)) in named else name] = value
    return named


def lines(models: Mapping[str, LinearModel]) -> list[str]:
    """For models of the same data, by name."""
    if not models:
        return []
    first = next(iter(models.values()))
    classes, outputs, width = first.classes or (), len(first._matrix), first.schema.width
    if outputs > 1:  # a column for each class, so a table for each model
        if len(models) > 1:
            return [line for name, model in models.items() for line in lines({name: model})]
        columns = dict(zip(map(str, classes[:_MOST_COLUMNS]), first._matrix, strict=False))
        title = (
            "Weights" + "".join(f" of {name}" for name in models if name != "weight") + ", by class"
        )
        title += f" (the first {_MOST_COLUMNS} of {outputs:,})" * (outputs > _MOST_COLUMNS)
    else:
        columns = {name: model._matrix[0] for name, model in models.items()}
        title = (
            f"Weights, where a positive score means {classes[1]!r} and not {classes[0]!r}"
            if classes
            else "Weights"
        )
    places = largest(models, _SHOWN)
    title += f"; the {np.count_nonzero(places < width)} largest of {width:,}" * (width > _SHOWN)
    rows = [
        [first._name(j), *(table.number(column[j]) for column in columns.values())] for j in places
    ]
    return ["", table.plain(title), table.render(["feature", *columns], rows)]
