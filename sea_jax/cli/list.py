"""`sea-jax list`."""

import argparse
import dataclasses

from sea_jax.cli import catalogue
from sea_jax.losses.supervised import NAMES

_LEGEND = """A learner is written NAME:KEY=VALUE,KEY=VALUE. Unless told otherwise, it takes lipschitz,
smoothness, loss_range, horizon, domain and switching_cost from the run. If it needs a bounded domain
and there is none, radius=10. One inside another is learner=NAME,learner.KEY=VALUE; by default
guarded holds auto, and the others adagrad-norm.
A domain is radius=R, lower=A,upper=B, domain=simplex or domain=whole.
A curvature is auto, full, diagonal, or the rank of a sketch.
A learner or an environment of your own is named FILE.py:CLASS or MODULE:CLASS."""


def _entry(name: str, maker: catalogue.Maker) -> str:
    settings = [
        key
        if default is dataclasses.MISSING or default is None or key in ("domain", "guard")
        else f"{key}={default}"
        for key, default in catalogue.settings_of(maker).items()
    ]
    needs_file = any(
        field in catalogue.FROM_FILE for field in getattr(maker, "__dataclass_fields__", ())
    )
    return f"  {name:<21}{'FILE ' * needs_file}{' '.join(settings)}"


def main(options: argparse.Namespace) -> None:
    for title, table in (("Learners", catalogue.LEARNERS), ("Environments", catalogue.ENVS)):
        print(title, *(_entry(name, maker) for name, maker in table.items()), "", sep="\n")
    print(f"Losses\n  {' '.join(NAMES)}\n\n{_LEGEND}")
