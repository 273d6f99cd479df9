"""A model's weights as plain data, for the command line's `--json`."""

from typing import Any

from sea_jax.results.model import LinearModel, largest_weights


def by_name(model: LinearModel, count: int) -> dict[str, Any]:
    """Return the weights of the `count` largest features and of the intercept, by name.

    Under softmax, each value is a list with a weight for each class. If a name is taken already,
    the feature's index is added to it.
    """
    weights_by_name: dict[str, Any] = {}
    for column in largest_weights([model], count):
        name = model._column_name(column)
        if name in weights_by_name:
            name = f"{name} [{column}]"
        weights = model._matrix[:, column].tolist()
        weights_by_name[name] = weights[0] if model._has_one_output else weights
    return weights_by_name
