"""The file that `sea-jax fit` saves, and `load_model`, which opens it.

It is an archive of the kind "model", with no pickle in it. It holds all of a `Model`, so that it
can go on learning. docs/results.md describes the format.
"""

import dataclasses
from typing import Any

import jax
import numpy as np
import scipy

from sea_jax.data.coding import Coding
from sea_jax.engine.schedule import trees
from sea_jax.estimators.centring import Centring, Freedoms
from sea_jax.estimators.dense import DenseStream
from sea_jax.estimators.model import Model, Totals, Weights
from sea_jax.estimators.rows import Rows
from sea_jax.estimators.sparse import SparseStream
from sea_jax.learners.auto.ensemble import Auto
from sea_jax.learners.parameter_free.coordinate_wise import CoordinateWise
from sea_jax.losses.score import ScoreLoss
from sea_jax.losses.softmax import Softmax
from sea_jax.losses.supervised import LOSSES
from sea_jax.results import archive, files
from sea_jax.results.archive import Arrays, Header, Source
from sea_jax.results.comparison import Comparison
from sea_jax.results.model import LinearModel
from sea_jax.results.result import Result

KIND = "model"
LEARNERS = {"auto": Auto, "coordinate-wise": CoordinateWise}
"""Those that a file can hold, by their names there."""


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class FittedModel(LinearModel):
    """A `LinearModel` that scores rows just as the estimators do, with their outliers cut down.

    Attributes:
        model: The learner in mid-stream.
        order: "shuffled" or "given", as it was fitted.
    """

    model: Model
    order: str

    @classmethod
    def of(cls, model: Model, coding: Coding, order: str) -> "FittedModel":
        matrix, intercepts = model.weights()
        if coding.intercept:
            matrix = np.column_stack([matrix, intercepts])
        return cls(coding, matrix.ravel(), model, order)

    @property
    def coding(self) -> Coding:
        return self._coding

    def _score_matrix(self, features: Any) -> np.ndarray:
        return self.model.scores(features)


def load_model(path: Source) -> LinearModel:
    """Open the model that `sea-jax fit` saved, or that of a saved run on data. It runs no code.

    >>> env = sea.envs.Dataset([[1.0], [2.0]], [1.5, 3.5], "squared")
    >>> sea.save(sea.simulate(sea.CoordinateWise(), env), "run.npz")
    >>> sea.load_model("run.npz").predict([[3.0]]).shape
    (1,)
    """
    fitted = load_if_fitted(path)
    if fitted is not None:
        return fitted
    results = files.load(path)
    if isinstance(results, Comparison) and len(results) == 1:
        (results,) = results.values()
    if not isinstance(results, Result):
        raise ValueError(f"{path} holds several results: use sea.load(path)[name].model()")
    return results.model()


def load_if_fitted(path: Source) -> FittedModel | None:
    """Return the file's model, or None if it is an archive of another kind."""
    header, arrays = archive.read(path)
    if header.get("kind") != KIND:
        return None
    try:
        coding = Coding.from_json(header["coding"])
        return FittedModel.of(_model_from(header, arrays, coding), coding, header["order"])
    except (KeyError, IndexError, TypeError) as error:
        raise archive.Damaged(f"{path} is damaged ({type(error).__name__}: {error})") from None


def _loss_of(coding: Coding) -> ScoreLoss:
    if coding.loss == "softmax":
        return Softmax(len(coding.classes or ()))
    return LOSSES[coding.loss]


def save(fitted: FittedModel, path: Source) -> None:
    model = fitted.model
    stream = model.stream
    (learner_name,) = (name for name, cls in LEARNERS.items() if type(stream.learner) is cls)
    header = {
        "kind": KIND,
        "coding": fitted.coding.to_json(),
        "order": fitted.order,
        "learner": learner_name,
        "robust": stream.robust,
        "dtype": stream.dtype.name,
        "rows": stream.rows,
        "weight": stream.weight,
        "freedoms": model.freedoms._asdict(),
        "has_real_tails": model.has_real_tails,
    }
    arrays = trees.to_arrays("carry", stream.carry) | stream.own_arrays()
    for name in ("set_aside", "centring", "average"):
        arrays |= trees.to_arrays(name, jax.tree.map(np.asarray, getattr(model, name)))
    if model.first_rows is not None:
        features = scipy.sparse.csr_array(model.first_rows.features)
        parts = {name: getattr(features, name) for name in ("data", "indices", "indptr")}
        parts |= {"targets": model.first_rows.targets, "weights": model.first_rows.weights}
        arrays |= trees.to_arrays("first_rows", parts)
    archive.write(path, header, arrays)


def _model_from(header: Header, arrays: Arrays, coding: Coding) -> Model:
    """Undo `save`."""

    def fields(group: str) -> dict[str, Any]:
        prefix = f"{group}/"
        return {
            name.removeprefix(prefix): array if array.ndim else array.item()
            for name, array in arrays.items()
            if name.startswith(prefix)
        }

    learner = LEARNERS[header["learner"]]()
    stream_class = SparseStream if isinstance(learner, CoordinateWise) else DenseStream
    width = coding.schema.width
    dtype = np.dtype(header["dtype"])
    stream = stream_class(
        learner, _loss_of(coding), width, coding.intercept, header["robust"], dtype
    )
    stream.carry = trees.from_arrays("carry", arrays, like=stream.carry)
    stream.restore_own_arrays(arrays)
    stream.rows = header["rows"]
    stream.weight = header["weight"]

    model = Model(stream, Freedoms(**header["freedoms"]))
    model.centring = Centring(**fields("centring"))
    model.set_aside = Totals(**fields("set_aside"))
    model.has_real_tails = header["has_real_tails"]
    if fields("average"):
        model.average = Weights(**fields("average"))

    model.first_rows = None
    kept = fields("first_rows")
    if kept:
        shape = (len(kept["targets"]), width)
        features = scipy.sparse.csr_array((kept["data"], kept["indices"], kept["indptr"]), shape)
        features.check_format(full_check=True)
        rows = Rows(features, kept["targets"], kept["weights"])
        model.first_rows = rows.dense() if model.freedoms.scale_features else rows
    return model
