"""`sea-jax demo`: the learners over a thousand shuffles of a synthetic data set and of a real one."""

import argparse

import numpy as np
from matplotlib.figure import Figure
from sklearn.datasets import load_diabetes

import sea_jax as sea
from sea_jax.cli import output


def _tables() -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """Both have one shape, so each learner is compiled once. Rows and targets are of size about 1."""
    features, targets = load_diabetes(return_X_y=True)
    rng, dim = np.random.default_rng(0), features.shape[1]
    planted = rng.normal(size=features.shape) / np.sqrt(dim)
    return {
        "A planted linear model with noise": (planted, planted.sum(axis=1) + 0.25 * rng.normal(size=len(planted))),
        "Diabetes (Efron et al.), standardised": (
            features / features.std(axis=0) / np.sqrt(dim),
            (targets - targets.mean()) / targets.std(),
        ),
    }


def main(options: argparse.Namespace) -> None:
    output.check_paths(options.plot)
    figure = Figure(figsize=(10, 3.4), layout="constrained")
    for ax, (title, table) in zip(figure.subplots(1, 2), _tables().items(), strict=True):
        env = sea.envs.Dataset(*table, loss="huber", order="shuffled")
        learners = {
            "OONS": sea.OONS(domain=sea.Ball(4.0), lipschitz=env.lipschitz),
            "CA-OONS": sea.CAOONS(lipschitz=env.lipschitz, horizon=len(env.targets)),
            "CLA-OONS": sea.CLAOONS(),
            "Auto": sea.Auto(),
        }
        comparison = sea.compare(learners, env, seeds=1000)
        print(f"{title}, Huber loss", comparison, "", sep="\n", flush=True)
        sea.plots.regret(comparison, ax, band="quantiles").set_title(title)
    output.save_figure(figure, options.plot)
    print(f"Saved the plot to {options.plot}")
