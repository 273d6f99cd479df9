"""Joining results over different seeds."""

import dataclasses
from typing import Any, TypeVar

import numpy as np

from sea_jax.results import caveats, config
from sea_jax.results.comparison import Comparison
from sea_jax.results.curves import MEANS
from sea_jax.results.result import PER_SEED, Result
from sea_jax.results.sweep import Sweep

R = TypeVar("R", Result, Comparison, Sweep)


def merge(first: R, second: R, *others: R) -> R:
    """Join results, comparisons or sweeps that differ only in their seeds, as if one call had run them all.

    The seeds, which are the first axis of every array, stay in the order given. None may occur twice.

    >>> runs = [sea.simulate(sea.KT(1.5), sea.envs.Target(), 100, seeds) for seeds in (range(8), range(8, 16))]
    >>> sea.merge(*runs).regret.shape[0]
    16
    """
    parts: list[Any] = [first, second, *others]
    if not isinstance(first, Result | Comparison | Sweep) or any(
        type(part) is not type(first) for part in parts
    ):
        kinds = " and ".join(type(part).__name__ for part in parts)
        raise TypeError(f"merge takes results, comparisons or sweeps, all of one kind, got {kinds}")
    if isinstance(first, Result):
        return _joined(parts, "")  # type: ignore[return-value]
    if isinstance(first, Comparison):
        _same("learners", [sorted(part) for part in parts])
        return Comparison(
            {name: _joined([part[name] for part in parts], f" of {name!r}") for name in first}
        )
    _same("learners", [sorted(part.learners) for part in parts])
    _same(
        "swept values",
        [[(name, sorted(values)) for name, values in part.axes.items()] for part in parts],
    )
    return Sweep(
        first.axes,
        {key: _joined([p.cells[key] for p in parts], f" of {key}") for key in first.cells},
    )


def _same(what: str, each: list) -> None:
    for other in each[1:]:
        if other != each[0]:
            raise ValueError(f"cannot merge: the {what} differ, {each[0]} and {other}")


def _check(first: Result, other: Result, whose: str) -> None:
    free = dict.fromkeys(("seeds", "versions", "code"))
    ours, theirs = (
        r.config | free | {"record": sorted(r.config["record"])} for r in (first, other)
    )
    changed = list(
        config.differences(config.shared_with(ours, theirs), config.shared_with(theirs, ours))
    )
    if config.reads_other_numbers(first.config.get("code"), other.config.get("code")):
        changed.append("your own code read other numbers")
    if (
        first.curves.keys() ^ other.curves.keys()
    ) - MEANS.keys() or first.recorded.keys() != other.recorded.keys():
        changed.append("they recorded different things")
    if first._coding and other._coding and first._coding != other._coding:
        changed.append("their features or classes have other names")
    if changed:
        raise ValueError(
            f"cannot merge: the runs{whose} differ in more than their seeds ({'; '.join(changed[:3])})"
        )


def _code_of(parts: list[Result]) -> config.Config:
    """No one digest stands for seeds that different code of the user's ran."""
    first = parts[0].config.get("code")
    is_shared = all(part.config.get("code") == first for part in parts)
    return {} if is_shared else {"code": None}


def _joined(parts: list[Result], whose: str) -> Result:
    first, seen = parts[0], parts[0].seeds
    for other in parts[1:]:
        _check(first, other, whose)
        if len(twice := np.intersect1d(seen, other.seeds)):
            raise ValueError(
                f"cannot merge: seed {twice[0]} is in both, and would count twice. For new seeds, pass a range "
                f"that begins at {max(part.seeds.max() for part in parts) + 1}"
            )
        seen = np.r_[seen, other.seeds]
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in PER_SEED
    }
    shared = [name for name in first.curves if all(name in part.curves for part in parts)]
    merged = dataclasses.replace(
        first,
        **arrays,
        curves={name: np.concatenate([part.curves[name] for part in parts]) for name in shared},
        recorded={
            name: np.concatenate([part.recorded[name] for part in parts]) for name in first.recorded
        },
        config=first.config | {"seeds": config.describe(seen)} | _code_of(parts),
        _coding=next(filter(None, (part._coding for part in parts)), None),
    )
    others = [
        note for part in parts for note in part.notes if note not in caveats.find(part).values()
    ]
    if any(
        part.config.get(key, 0) != first.config.get(key, 0)
        for part in parts
        for key in ("versions", "code")
    ):
        others.append(
            "The seeds were run by different versions of the libraries, or of your own code."
        )
    if any(len(part.curves) > len(shared) for part in parts):
        others.append(
            "The mean loss and the errors are left out, since an earlier release ran some of the seeds."
        )
    return dataclasses.replace(
        merged, notes=tuple(dict.fromkeys([*caveats.find(merged).values(), *others]))
    )
