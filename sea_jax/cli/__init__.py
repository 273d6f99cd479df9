"""The `sea-jax` command. Nothing here imports JAX until a subcommand runs."""

import argparse
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="sea-jax", description="Online convex optimisation in JAX.")
    demo = parser.add_subparsers(required=True).add_parser("demo", help="compare the learners")
    demo.add_argument("--plot", default="sea-jax-demo.png", metavar="FILE", help="where to save the figure")
    options = parser.parse_args(arguments)
    from sea_jax.cli.demo import main as run

    run(options)
    return 0
