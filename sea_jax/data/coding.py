"""What a point means, when it is a linear model of a data set."""

from typing import Any, NamedTuple

from sea_jax.data.labels import Label
from sea_jax.data.schema import Schema


class Coding(NamedTuple):
    schema: Schema
    loss: str  # its name, or that of a user's class
    intercept: bool
    classes: (
        tuple[Label, ...] | None
    )  # of two under a loss with one score, the negative one is first

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {"schema": self.schema.to_json()}

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Coding":
        classes = None if saved["classes"] is None else tuple(saved["classes"])
        return cls(Schema.from_json(saved["schema"]), saved["loss"], saved["intercept"], classes)
