"""Learners as scikit-learn estimators: `OnlineClassifier` and `OnlineRegressor`.

Both are an `OnlineModel` (`base.py`), which speaks scikit-learn's protocol and checks the input. A
fitted one holds a `Stream` (`stream.py`), which runs the learner: a `SparseStream` for
`CoordinateWise`, and a `DenseStream` for any other.

Users pickle fitted estimators. So the attributes of the estimators and of the streams, private
ones too, and the fields of the carries, must keep their names.
"""
