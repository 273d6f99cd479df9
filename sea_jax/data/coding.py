"""What a point means, when it is a linear model of a data set.

`envs.Dataset` makes a `Coding`. A `Result` keeps it and saves it as JSON, so that its model can
name the weights, encode new rows and decode its predictions.
"""

from typing import Any, NamedTuple

from sea_jax.data.labels import Label
from sea_jax.data.schema import Schema


class Coding(NamedTuple):
    """How a data set's features and targets were presented to the learner.

    Attributes:
        schema: The features' names, and how they were encoded.
        loss: The loss's name, or the name of a user's class.
        intercept: Whether a weight for the intercept follows those of the features.
        classes: The classes, or None for a regression. Under a loss with one score there are two,
            and the negative one is first.
    """

    schema: Schema
    loss: str
    intercept: bool
    classes: tuple[Label, ...] | None

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {"schema": self.schema.to_json()}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Coding":
        classes = saved["classes"]
        if classes is not None:
            classes = tuple(classes)
        return cls(
            schema=Schema.from_json(saved["schema"]),
            loss=saved["loss"],
            intercept=saved["intercept"],
            classes=classes,
        )
