"""The estimators against Vowpal Wabbit (VW) and river: loss, time a row, time from file to answer.

Usage: python benchmarks/rivals.py

The loss is progressive: each row is predicted before it is learnt from.
"""

import itertools
import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy
import sparse_streams
import streams
import vowpalwabbit
from river import linear_model, preprocessing
from streams import Stream
from timing import hardware, measure, seconds

import sea_jax as sea
from sea_jax.results.table import render

NAMES = ("ours", "VW", "VW --coin", "river")
RIVER_MODELS = {
    "logistic": linear_model.LogisticRegression,
    "softmax": linear_model.SoftmaxRegression,
    "squared": linear_model.LinearRegression,
}
RIVER_SCRIPT = """
import sys
from river import evaluate, linear_model, metrics, preprocessing, stream

path, loss = sys.argv[1:]
if path.endswith(".csv"):
    names = open(path).readline().strip().split(",")
    rows = stream.iter_csv(path, target="y", converters=dict.fromkeys(names, float))
    scaler = preprocessing.StandardScaler()
else:
    rows = stream.iter_libsvm(path)
    scaler = preprocessing.MaxAbsScaler()
if loss == "softmax":
    model = linear_model.SoftmaxRegression()
else:
    model = linear_model.LogisticRegression()
print(evaluate.progressive_val_score(rows, scaler | model, metrics.Accuracy()))
"""


class Score(NamedTuple):
    """How one library did on one stream."""

    mean_loss: float
    seconds: float


def two_classes():
    """The dense streams with a logistic loss, without those that were made from another."""
    chosen = {}
    for name, stream in streams.for_auto().items():
        is_derived = name.endswith(("rescaled", "sparse", "separable"))
        if stream.loss == "logistic" and not is_derived:
            chosen[name] = stream
    return chosen


def prepared(stream):
    """The stream with sparse features in CSR form, and with classes numbered from 0."""
    features, targets, loss = stream
    if scipy.sparse.issparse(features):
        features = scipy.sparse.csr_matrix(features, dtype=float)
    if loss == "squared":
        targets = np.asarray(targets, float)
    else:
        _, targets = np.unique(targets, return_inverse=True)
    return Stream(features, targets, loss)


def sparse_rows(features):
    """Yield each row of a CSR matrix as a dictionary from columns to values."""
    for start, end in itertools.pairwise(features.indptr):
        columns = features.indices[start:end].tolist()
        values = features.data[start:end].tolist()
        yield dict(zip(columns, values, strict=True))


def ours(stream):
    model = sea.OnlineRegressor() if stream.loss == "squared" else sea.OnlineClassifier()

    def fit():
        model.fit(stream.features, stream.targets)

    timing = measure(fit)
    return Score(model.online_loss_, timing.best)


def write_vw(path, stream):
    """Write VW's text format, in which two classes are -1 and 1, and more count from 1."""
    labels = stream.targets
    if stream.loss == "logistic":
        labels = 2 * labels - 1
    elif stream.loss == "softmax":
        labels = labels + 1
    rows = sparse_rows(scipy.sparse.csr_matrix(stream.features))
    with open(path, "w") as file:
        for label, row in zip(labels, rows, strict=True):
            pairs = [f"{column}:{value:.7g}" for column, value in row.items()]
            print(f"{label:g} |", *pairs, file=file)


def vw_options(path, stream):
    """VW's command line, with a hash table large enough that no two features collide."""
    weights = stream.features.shape[1]
    task = f"--loss_function {stream.loss}"
    if stream.loss == "softmax":
        classes = stream.targets.max() + 1
        weights *= classes
        task = f"--oaa {classes} --loss_function logistic"
    bits = max(18, math.ceil(math.log2(weights)) + 1)
    return f"-d {path} --quiet -b {bits} {task}"


def run_vw(options):
    """Run VW over its file, and return its total loss."""
    workspace = vowpalwabbit.Workspace(options)
    total = workspace.get_sum_loss()
    workspace.finish()
    return total


def vw_softmax_loss(options, targets, scores_path):
    """The mean cross-entropy of VW's raw scores, normalised as its `--probabilities` does."""
    run_vw(f"{options} -r {scores_path}")
    scores = []
    for line in scores_path.read_text().splitlines():
        scores.append([float(pair.split(":")[1]) for pair in line.split()])
    chances = scipy.special.expit(scores)
    of_the_label = chances[np.arange(len(targets)), targets] / chances.sum(axis=1)
    return -np.log(of_the_label).mean()


def vw(options, stream, scores_path):
    """VW's score. Its time includes parsing, which it does on a second thread."""
    timing = measure(lambda: run_vw(options))
    if stream.loss == "softmax":
        return Score(vw_softmax_loss(options, stream.targets, scores_path), timing.best)
    mean_loss = run_vw(options) / len(stream.targets)
    if stream.loss == "squared":
        mean_loss /= 2  # ours is half the square
    return Score(mean_loss, timing.best)


def river(stream):
    """River's score, on rows that are dictionaries already."""
    features, targets, loss = stream
    if scipy.sparse.issparse(features):
        rows = list(sparse_rows(features))
        make_scaler = preprocessing.MaxAbsScaler  # centring would wipe out indicators
    else:
        rows = [dict(enumerate(row)) for row in features.tolist()]
        make_scaler = preprocessing.StandardScaler
    labels = targets.astype(bool).tolist() if loss == "logistic" else targets.tolist()
    predictions = []

    def run():
        predictions.clear()
        model = make_scaler() | RIVER_MODELS[loss]()
        predict = model.predict_one if loss == "squared" else model.predict_proba_one
        for row, label in zip(rows, labels, strict=True):
            predictions.append(predict(row))
            model.learn_one(row, label)

    run()
    took = min(seconds(run) for _ in range(2))
    if loss == "squared":
        return Score(np.mean((predictions - targets) ** 2) / 2, took)

    # River gives no chance to a class that it has not met. Such a row is charged for an even guess.
    even_guess = 1 / (targets.max() + 1)
    chances = []
    for prediction, label in zip(predictions, labels, strict=True):
        chances.append(prediction.get(label, even_guess))
    return Score(-np.log(np.maximum(chances, 1e-15)).mean(), took)


def scores_on(stream, folder):
    """A score for each of `NAMES`."""
    write_vw(folder / "rows.vw", stream)
    options = vw_options(folder / "rows.vw", stream)
    plain_vw = vw(options, stream, folder / "scores")
    coin_vw = vw(f"{options} --coin", stream, folder / "scores")
    return [ours(stream), plain_vw, coin_vw, river(stream)]


def compare(title, group, folder):
    """Print a row for each stream of a group. Returns the list of each stream's scores."""
    all_scores = []
    rows = []
    for name, stream in group.items():
        stream = prepared(stream)
        scores = scores_on(stream, folder)
        all_scores.append(scores)
        losses = [f"{score.mean_loss:.4g}" for score in scores]
        microseconds = [f"{1e6 * score.seconds / len(stream.targets):.1f}" for score in scores]
        rows.append([name, f"{stream.features.shape[1]:,}", *losses, *microseconds])

    headings = ["stream", "features", *NAMES, *(f"us, {name}" for name in NAMES)]
    print(f"\n{title}\n{render(headings, rows)}")
    summarise(all_scores)
    return all_scores


def summarise(all_scores):
    """Print our loss and our time over each rival's."""
    table = np.array(all_scores)  # (streams, libraries, fields of a Score)
    for field, what in enumerate(("loss", "time a row")):
        cells = []
        for rival in range(1, len(NAMES)):
            ratios = table[:, 0, field] / table[:, rival, field]
            mean = scipy.stats.gmean(ratios)
            cells.append(f"{NAMES[rival]} {mean:.2f} ({ratios.min():.2f} to {ratios.max():.2f})")
        title = f"Our {what} over theirs, geometric mean (range) of {len(table)}"
        print(f"{title}: {'; '.join(cells)}", flush=True)


def write_files(stream, folder):
    """Write the stream for each library. For sparse rows, we read the same file as VW.

    Returns:
        The arguments that `sea-jax fit` needs, VW's file and river's file.
    """
    vw_path = folder / "rows.vw"
    write_vw(vw_path, stream)
    if scipy.sparse.issparse(stream.features):
        libsvm_path = folder / "rows.svm"
        libsvm_path.write_text(vw_path.read_text().replace("-1 |", "0").replace("1 |", "1"))
        return [vw_path], vw_path, libsvm_path

    csv_path = folder / "rows.csv"
    frame = pd.DataFrame(stream.features).add_prefix("x").assign(y=stream.targets)
    frame.to_csv(csv_path, index=False)
    return [csv_path, "--target", "y"], vw_path, csv_path


def file_to_answer(group, folder):
    """Time each library in a new process, from a file that it reads."""
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)

    def time_python(*arguments):
        command = [sys.executable, *map(str, arguments)]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=environment)
        return f"{time.perf_counter() - began:.2f}"

    rows = []
    for name, stream in group.items():
        stream = prepared(stream)
        our_arguments, vw_path, river_path = write_files(stream, folder)
        our_command = ["-m", "sea_jax", "fit", *our_arguments, "--order", "given", "--json"]
        options = vw_options(vw_path, stream)
        vw_script = f"import vowpalwabbit; vowpalwabbit.Workspace({options!r}).finish()"
        times = [
            time_python(*our_command),
            time_python(*our_command),  # finds its compiled program
            time_python("-c", vw_script),
            time_python("-c", RIVER_SCRIPT, river_path, stream.loss),
        ]
        rows.append([name, f"{len(stream.targets):,}", *times])

    print("\nSeconds from file to answer")
    print(render(["stream", "rows", "ours", "ours, again", "VW", "river"], rows))


def main():
    print(hardware())
    warnings.simplefilter("ignore")
    groups = {
        "Dense": two_classes(),
        "Multi-class": streams.multi_class(),
        "Sparse": sparse_streams.tables(),
        "Sparse, held out": sparse_streams.held_out(),
    }
    from_files = {
        "Shuttle": groups["Dense"]["Shuttle"],
        "cut of a diamond": groups["Multi-class"]["cut of a diamond"],
        "Zipf words": sparse_streams.made_up(100_000, rows=100_000),
    }
    with tempfile.TemporaryDirectory() as folder:
        all_scores = []
        for title, group in groups.items():
            all_scores += compare(title, group, Path(folder))
        print("\nAll")
        summarise(all_scores)
        file_to_answer(from_files, Path(folder))


if __name__ == "__main__":
    main()
