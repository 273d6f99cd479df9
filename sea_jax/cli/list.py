"""`sea-jax list`: print the learners and the environments with their settings, and the losses."""

import argparse
import dataclasses

from sea_jax import hints
from sea_jax.cli import catalogue
from sea_jax.losses.supervised import NAMES

_LEGEND = (
    "A learner is written NAME:KEY=VALUE,KEY=VALUE. Unless told otherwise, it takes lipschitz,\n"
    "smoothness, loss_range, horizon, domain and switching_cost from the run."
    " If it needs a bounded domain\n"
    "and there is none, radius=10. One inside another is learner=NAME,learner.KEY=VALUE;"
    " by default\n"
    "guarded holds auto, hinted and delayed hold cla-oons, and the others adagrad-norm.\n"
    "A domain is radius=R, lower=A,upper=B, domain=simplex or domain=whole.\n"
    "A curvature is auto, full, diagonal, or the rank of a sketch.\n"
    "A learner or an environment of your own is named FILE.py:CLASS or MODULE:CLASS."
)
_NAME_WIDTH = 21
_OBJECT_SETTINGS = ("domain", "guard")  # their defaults are objects, which could not be typed


def main(options: argparse.Namespace) -> None:
    _print_section("Learners", catalogue.LEARNERS)
    _print_section("Environments", catalogue.ENVS)
    print("Losses")
    print("  " + " ".join(NAMES))
    print()
    print(_LEGEND)
    print()
    _print_section("Hint rules, for hinted:rule=NAME,rule.KEY=VALUE", catalogue.RULES)


def _print_section(title: str, makers: dict[str, catalogue.Maker]) -> None:
    print(title)
    for name, maker in makers.items():
        print(f"  {name:<{_NAME_WIDTH}}{_describe_settings(maker)}")
    print()


def _describe_settings(maker: catalogue.Maker) -> str:
    """List its settings with their defaults, after the word FILE if it reads a data file."""
    if maker is hints.Best:
        return "periods"  # see `catalogue.hint_rule`
    words = []
    for key, default in catalogue.settings_of(maker).items():
        if default is dataclasses.MISSING or default is None or key in _OBJECT_SETTINGS:
            words.append(key)
        else:
            words.append(f"{key}={default}")
    file = "FILE " if catalogue.file_fields(maker) else ""
    return file + " ".join(words)
