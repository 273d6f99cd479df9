"""`sea-jax demo`: the learners on a synthetic stream and on a real one."""

import argparse
import concurrent.futures
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer

import sea_jax as sea
from sea_jax.cli import output


def _compare(env: Any, rounds: int, seeds: int, progress: bool | None) -> sea.Comparison:
    learners = {
        "OONS": sea.OONS(domain=sea.Ball(4.0), lipschitz=env.lipschitz),
        "CA-OONS": sea.CAOONS(lipschitz=env.lipschitz, horizon=rounds),
        "CLA-OONS": sea.CLAOONS(),
        "Auto": sea.Auto(),
    }
    return sea.compare(learners, env, rounds, seeds, progress=progress)


def main(options: argparse.Namespace) -> None:
    output.check_paths(options.plot)
    features, labels = load_breast_cancer(return_X_y=True)
    features = (features - features.mean(axis=0)) / features.std(axis=0) / np.sqrt(features.shape[1])
    cancer = sea.envs.Dataset(features, labels, loss="logistic", order="shuffled")
    # Most of the time goes on compiling, which leaves cores idle, so the two run side by side.
    with concurrent.futures.ThreadPoolExecutor(1) as helper:
        real = helper.submit(_compare, cancer, len(labels), 16, False)
        comparisons = {
            "A noisy target in 8 dimensions": _compare(sea.envs.Target(dim=8), 2048, 1000, None),
            "Breast cancer (Wisconsin), standardised, logistic loss": real.result(),
        }
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for ax, (title, comparison) in zip(figure.subplots(1, 2), comparisons.items(), strict=True):
        print(title, comparison, "", sep="\n")
        sea.plots.regret(comparison, ax, band="quantiles").set_title(title, fontsize="medium")
    output.save_figure(figure, options.plot)
    print(f"Saved the plot to {options.plot}")
