"""`sea-jax demo`: the learners on a synthetic stream and on a real one."""

import argparse
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_breast_cancer

import sea_jax as sea
from sea_jax.cli import output


def _streams() -> list[tuple[str, Any, int, int]]:
    features, labels = load_breast_cancer(return_X_y=True)
    features = (features - features.mean(axis=0)) / features.std(axis=0) / np.sqrt(features.shape[1])
    cancer = sea.envs.Dataset(features, labels, loss="logistic", order="shuffled", passes=2)
    return [
        ("A noisy target in 8 dimensions", sea.envs.Target(dim=8), 4096, 1000),
        ("Breast cancer (Wisconsin), logistic loss", cancer, cancer.check_rounds(None), 32),
    ]


def main(options: argparse.Namespace) -> None:
    output.check_paths(options.plot)
    figure = Figure(figsize=(10, 4), layout="constrained")
    for axes, (title, env, rounds, seeds) in zip(figure.subplots(1, 2), _streams(), strict=True):
        learners = {
            "OONS": sea.OONS(domain=sea.Ball(4.0), lipschitz=env.lipschitz),
            "CA-OONS": sea.CAOONS(lipschitz=env.lipschitz, horizon=rounds),
            "CLA-OONS": sea.CLAOONS(),
            "Auto": sea.Auto(),
        }
        comparison = sea.compare(learners, env, rounds, seeds)
        print(title, comparison, "", sep="\n", flush=True)
        sea.plots.regret(comparison, axes, band="quantiles").set_title(title)
    output.save_figure(figure, options.plot)
    print(f"Saved the plot to {options.plot}")
