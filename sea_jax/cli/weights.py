"""`sea-jax weights`: write out all the weights of a saved model, by the names of their features."""

import argparse

from sea_jax.cli import saved


def main(namespace: argparse.Namespace) -> None:
    options = vars(namespace)
    model = saved.model(options)
    frame = model.weights.reset_index(allow_duplicates=True)  # the names become a column
    saved.write(frame, options.get("out"))
