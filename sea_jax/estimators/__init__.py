"""Learners as scikit-learn estimators: `OnlineClassifier` and `OnlineRegressor`.

Both are an `OnlineModel` (`base.py`), which speaks scikit-learn's protocol and checks the input. A
fitted one holds a `Model` (`model.py`), which `sea-jax fit` uses too, and which `saved.py` stores.

The model centres the `rows` (`centring.py`), and gives them to a `Stream` (`stream.py`), which runs
the learner: a `SparseStream` for `CoordinateWise`, and a `DenseStream` for any other. `passes.py`
takes it through a whole table, and `outliers.py` guards its predictions.

Users pickle fitted estimators. So the attributes of the estimators, the model and the streams,
private ones too, and the fields of the carries, must keep their names.
"""
