"""The estimators against Vowpal Wabbit and river: progressive loss, time a row, and time from file
to answer.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
import sparse_streams
import streams
import vowpalwabbit
from river import datasets, linear_model, preprocessing
from sklearn import datasets as shipped
from timing import hardware, measure, seconds

import sea_jax as sea
from sea_jax.results.table import render

NAMES = ("ours", "VW", "VW --coin", "river")


def shuffled(features, labels):
    order = np.random.default_rng(0).permutation(len(labels))[: streams.ROWS]
    return np.asarray(features, float)[order], np.asarray(labels)[order], "softmax"


def from_r(package, name, target, drop=()):
    frame = streams.from_r(package, name).drop(columns=["rownames", *drop]).dropna()
    return shuffled(pd.get_dummies(frame.drop(columns=target)), frame[target])


def multi_class():
    """None had a part in choosing any constant, as a task with many classes."""
    segments = list(datasets.ImageSegments())
    return {
        "iris": shuffled(*shipped.load_iris(return_X_y=True)),
        "wine": shuffled(*shipped.load_wine(return_X_y=True)),
        "digits": shuffled(*shipped.load_digits(return_X_y=True)),
        "ImageSegments": shuffled(
            [list(x.values()) for x, _ in segments], [y for _, y in segments]
        ),
        "penguins": from_r("palmerpenguins", "penguins", "species"),
        "glass": from_r("MASS", "fgl", "type"),
        "cut of a diamond": from_r("ggplot2", "diamonds", "cut", ["color", "clarity"]),
        "length of a job": from_r("modeldata", "hpc_data", "class"),
    }


def dense():
    every = streams.tables() | streams.held_out() | streams.drifting() | streams.drifting_held_out()
    changed = ("rescaled", "sparse", "separable")
    return {
        name: t for name, t in every.items() if t[2] == "logistic" and not name.endswith(changed)
    }


def prepared(features, targets, loss):
    """With labels as places among the classes."""
    features = (
        scipy.sparse.csr_matrix(features, dtype=float)
        if scipy.sparse.issparse(features)
        else features
    )
    return (
        features,
        np.asarray(targets, float)
        if loss == "squared"
        else np.unique(targets, return_inverse=True)[1],
        loss,
    )


def write_vw(path, features, targets, loss):
    rows = scipy.sparse.csr_matrix(features)
    labels = {"logistic": 2 * targets - 1, "softmax": targets + 1}.get(loss, targets)
    with open(path, "w") as file:
        for label, first, last in zip(labels, rows.indptr, rows.indptr[1:], strict=False):
            pairs = zip(
                rows.indices[first:last].tolist(), rows.data[first:last].tolist(), strict=True
            )
            print(f"{label:g} |", *(f"{j}:{v:.7g}" for j, v in pairs), file=file)


def vw_options(path, features, targets, loss):
    """With a table large enough that no two features collide."""
    classes = targets.max() + 1 if loss == "softmax" else 1
    bits = max(18, math.ceil(math.log2(features.shape[1] * classes)) + 1)
    task = (
        f"--oaa {classes} --loss_function logistic"
        if loss == "softmax"
        else f"--loss_function {loss}"
    )
    return f"-d {path} --quiet -b {bits} {task}"


def run_vw(options):
    workspace = vowpalwabbit.Workspace(options)
    total = workspace.get_sum_loss()
    workspace.finish()
    return total


def vw(options, targets, loss, scratch):
    """Its time includes parsing, which it does on a second thread."""
    took = measure(lambda: run_vw(options))[0]
    if loss != "softmax":
        return run_vw(options) / len(targets) / (2 if loss == "squared" else 1), took
    run_vw(f"{options} -r {scratch}")
    scores = [
        [float(pair.split(":")[1]) for pair in line.split()]
        for line in scratch.read_text().splitlines()
    ]
    chances = scipy.special.expit(scores)  # which --probabilities normalises likewise
    return -np.log(chances[np.arange(len(targets)), targets] / chances.sum(axis=1)).mean(), took


def river(features, targets, loss):
    """On rows that are dictionaries already.

    Centring would wipe out indicators, so sparse rows get none.
    """
    if is_sparse := scipy.sparse.issparse(features):
        ends = zip(features.indptr, features.indptr[1:], strict=False)
        rows = [
            dict(zip(features.indices[a:b].tolist(), features.data[a:b].tolist(), strict=True))
            for a, b in ends
        ]
    else:
        rows = [dict(enumerate(row)) for row in features.tolist()]
    kinds = {
        "logistic": "LogisticRegression",
        "softmax": "SoftmaxRegression",
        "squared": "LinearRegression",
    }
    labels = (targets.astype(bool) if loss == "logistic" else targets).tolist()

    def run():
        scaler = preprocessing.MaxAbsScaler() if is_sparse else preprocessing.StandardScaler()
        model = scaler | getattr(linear_model, kinds[loss])()
        guesses = []
        predict = model.predict_one if loss == "squared" else model.predict_proba_one
        for row, label in zip(rows, labels, strict=True):
            guesses.append(predict(row))
            model.learn_one(row, label)
        return guesses

    guesses = run()
    took = min(seconds(lambda: run() and None) for _ in range(2))
    if loss == "squared":
        return np.mean((guesses - targets) ** 2) / 2, took
    # It gives nothing to a class that it has not met. Such a row is charged as an even guess would
    # be.
    chances = [
        each.get(label, 1 / (targets.max() + 1))
        for each, label in zip(guesses, labels, strict=True)
    ]
    return -np.log(np.maximum(chances, 1e-15)).mean(), took


def ours(features, targets, loss):
    model = sea.OnlineRegressor() if loss == "squared" else sea.OnlineClassifier()
    took = measure(lambda: model.fit(features, targets) and None)[0]
    return model.online_loss_, took


def compare(title, tables, folder):
    """Prints a line for each stream.

    Returns (streams, rivals, 2): the loss, and the microseconds a row.
    """
    found = []
    rows = []
    path = folder / "rows.vw"
    for name, table in tables.items():
        table = features, targets, loss = prepared(*table)
        write_vw(path, *table)
        vws = [
            vw(f"{vw_options(path, *table)} {more}", targets, loss, folder / "raw")
            for more in ("", "--coin")
        ]
        found.append(np.array([ours(*table), *vws, river(*table)]) * [1, 1e6 / len(targets)])
        losses, times = found[-1].T
        rows.append(
            [
                name,
                f"{features.shape[1]:,}",
                *(f"{v:.4g}" for v in losses),
                *(f"{v:.1f}" for v in times),
            ]
        )
    print(
        f"\n{title}\n{render(['stream', 'features', *NAMES, *(f'us, {name}' for name in NAMES)], rows)}"
    )
    summarise(np.array(found))
    return found


def summarise(found):
    for column, what in enumerate(("loss", "time a row")):
        ratios = (found[:, :1, column] / found[:, 1:, column]).T
        cells = [
            f"{name} {scipy.stats.gmean(r):.2f} ({r.min():.2f} to {r.max():.2f})"
            for name, r in zip(NAMES[1:], ratios, strict=True)
        ]
        print(
            f"Our {what} over theirs, geometric mean (range) of {len(found)}: {'; '.join(cells)}",
            flush=True,
        )


RIVER = """import sys
from river import linear_model, metrics, preprocessing, stream, evaluate
path, loss = sys.argv[1:]
if path.endswith(".csv"):
    numbers = dict.fromkeys(open(path).readline().strip().split(","), float)
    rows, scaler = stream.iter_csv(path, target="y", converters=numbers), preprocessing.StandardScaler()
else:
    rows, scaler = stream.iter_libsvm(path), preprocessing.MaxAbsScaler()
model = linear_model.SoftmaxRegression() if loss == "softmax" else linear_model.LogisticRegression()
print(evaluate.progressive_val_score(rows, scaler | model, metrics.Accuracy()))
"""


def file_to_answer(tables, folder):
    """Each in a new process, from a file that it reads.

    For sparse rows, ours is the one that VW reads.
    """
    rows = []
    environment = os.environ | {"XDG_CACHE_HOME": str(folder / "cache")}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)

    def took(*arguments):
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, *map(str, arguments)], check=True, capture_output=True, env=environment
        )
        return f"{time.perf_counter() - began:.2f}"

    for name, table in tables.items():
        table = features, targets, loss = prepared(*table)
        write_vw(folder / "rows.vw", *table)
        if scipy.sparse.issparse(features):
            path = folder / "rows.svm"
            options = [folder / "rows.vw"]
            labels = (
                line.replace("-1 |", "0").replace("1 |", "1")
                for line in (folder / "rows.vw").read_text().splitlines(True)
            )
            path.write_text("".join(labels))
        else:
            path = folder / "rows.csv"
            options = [folder / "rows.csv", "--target", "y", "--learner", "auto"]
            pd.DataFrame(features).add_prefix("x").assign(y=targets).to_csv(path, index=False)
        command = "-m", "sea_jax", "run", *options, "--json"
        script = f"import vowpalwabbit; vowpalwabbit.Workspace({vw_options(folder / 'rows.vw', *table)!r}).finish()"
        times = [took(*command), took(*command), took("-c", script), took("-c", RIVER, path, loss)]
        rows.append([name, f"{len(targets):,}", *times])
    print(
        f"\nSeconds from file to answer\n{render(['stream', 'rows', 'ours', 'ours, again', 'VW', 'river'], rows)}"
    )


def main():
    print(hardware())
    warnings.simplefilter("ignore")
    groups = {"Dense": dense(), "Multi-class": multi_class(), "Sparse": sparse_streams.tables()}
    groups["Sparse, held out"] = sparse_streams.held_out()
    with tempfile.TemporaryDirectory() as name:
        found = [
            each for title, tables in groups.items() for each in compare(title, tables, Path(name))
        ]
        print("\nAll")
        summarise(np.array(found))
        files = {
            "Shuttle": streams.tables()["Shuttle"],
            "cut of a diamond": groups["Multi-class"]["cut of a diamond"],
        }
        file_to_answer(
            files | {"Zipf words": sparse_streams.made_up(100_000, rows=100_000)}, Path(name)
        )


if __name__ == "__main__":
    main()
