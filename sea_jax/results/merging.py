"""`merge`, which joins results that differ only in their seeds.

Comparisons and sweeps are merged one result at a time. For each, `_merge_results` checks that the
parts are of the same run, concatenates their arrays, and works the notes out again.
"""

import dataclasses
from typing import Any, TypeVar

import numpy as np

from sea_jax.results import caveats, config
from sea_jax.results.comparison import Comparison
from sea_jax.results.curves import MEANS
from sea_jax.results.result import PER_SEED, Result
from sea_jax.results.sweep import Sweep

R = TypeVar("R", Result, Comparison, Sweep)

# The entries of `result.config` that need not be the same in all the parts.
_MAY_DIFFER = ("seeds", "versions", "code")
_MOST_DIFFERENCES_SHOWN = 3


def merge(first: R, second: R, *others: R) -> R:
    """Join results, comparisons or sweeps that differ only in their seeds.

    The outcome is as if one call had run all the seeds. They are the first axis of every array, and
    stay in the order given. None may occur twice.

    >>> halves = range(8), range(8, 16)
    >>> runs = [sea.simulate(sea.KT(1.5), sea.envs.Target(), 100, seeds) for seeds in halves]
    >>> sea.merge(*runs).regret.shape[0]
    16
    """
    parts: list[Any] = [first, second, *others]
    are_of_one_kind = all(type(part) is type(first) for part in parts)
    if not are_of_one_kind or not isinstance(first, Result | Comparison | Sweep):
        kinds = " and ".join(type(part).__name__ for part in parts)
        raise TypeError(f"merge takes results, comparisons or sweeps, all of one kind, got {kinds}")
    if isinstance(first, Result):
        return _merge_results(parts, whose="")  # type: ignore[return-value]
    if isinstance(first, Comparison):
        return _merge_comparisons(parts)  # type: ignore[return-value]
    return _merge_sweeps(parts)


def _merge_comparisons(parts: list[Comparison]) -> Comparison:
    _require_equal("learners", [sorted(part) for part in parts])
    merged = {}
    for name in parts[0]:
        results = [part[name] for part in parts]
        merged[name] = _merge_results(results, whose=f" of {name!r}")
    return type(parts[0])(merged)  # it may be a `Game`


def _merge_sweeps(parts: list[Sweep]) -> Sweep:
    _require_equal("learners", [sorted(part.learners) for part in parts])
    _require_equal("swept values", [_sorted_axes(part) for part in parts])
    merged = {}
    for key in parts[0].cells:
        results = [part.cells[key] for part in parts]
        merged[key] = _merge_results(results, whose=f" of {key}")
    return Sweep(parts[0].axes, merged)


def _sorted_axes(sweep: Sweep) -> list[tuple[str, list[float]]]:
    return [(name, sorted(values)) for name, values in sweep.axes.items()]


def _require_equal(what: str, values: list) -> None:
    first, *others = values
    for other in others:
        if other != first:
            raise ValueError(f"cannot merge: the {what} differ, {first} and {other}")


def _merge_results(parts: list[Result], whose: str) -> Result:
    """Join the results of one learner on one environment.

    Args:
        parts: The results, in the order in which their seeds are to come.
        whose: The words that say in an error which results these are, such as " of 'kt'".
    """
    _require_mergeable(parts, whose)
    first = parts[0]

    fields: dict[str, Any] = {}
    for name in PER_SEED:
        fields[name] = np.concatenate([getattr(part, name) for part in parts])
    codings = [part._coding for part in parts if part._coding]
    merged = dataclasses.replace(
        first,
        **fields,
        curves=_concatenate_shared([part.curves for part in parts]),
        recorded=_concatenate_shared([part.recorded for part in parts]),
        config=_merged_config(parts, fields["seeds"]),
        _coding=codings[0] if codings else None,
    )
    return dataclasses.replace(merged, notes=_merged_notes(parts, merged))


def _require_mergeable(parts: list[Result], whose: str) -> None:
    """Raise unless the parts are of the same run, and no two have a seed in common."""
    first, *others = parts
    seeds_so_far = first.seeds
    for other in others:
        changes = _differences(first, other)
        if changes:
            detail = "; ".join(changes[:_MOST_DIFFERENCES_SHOWN])
            raise ValueError(
                f"cannot merge: the runs{whose} differ in more than their seeds ({detail})"
            )
        repeated_seeds = np.intersect1d(seeds_so_far, other.seeds)
        if len(repeated_seeds) > 0:
            next_free_seed = max(part.seeds.max() for part in parts) + 1
            raise ValueError(
                f"cannot merge: seed {repeated_seeds[0]} is in both, and would count twice. For "
                f"new seeds, pass a range that begins at {next_free_seed}"
            )
        seeds_so_far = np.concatenate([seeds_so_far, other.seeds])


def _differences(first: Result, other: Result) -> list[str]:
    """Return a phrase for each difference that forbids merging two results."""
    first_config = _comparable_config(first)
    other_config = _comparable_config(other)
    first_shared = config.shared_with(first_config, other_config)
    other_shared = config.shared_with(other_config, first_config)
    changes = list(config.differences(first_shared, other_shared))

    if config.reads_other_numbers(first.config.get("code"), other.config.get("code")):
        changes.append("your own code read other numbers")
    # A result of an earlier release may lack the curves of `MEANS`, and can still be merged.
    unshared_curves = (first.curves.keys() ^ other.curves.keys()) - MEANS.keys()
    if unshared_curves or first.recorded.keys() != other.recorded.keys():
        changes.append("they recorded different things")
    if first._coding and other._coding and first._coding != other._coding:
        changes.append("their features or classes have other names")
    return changes


def _comparable_config(result: Result) -> config.Config:
    """Return the configuration with what may differ blanked out, and `record` in a fixed order."""
    comparable = result.config | dict.fromkeys(_MAY_DIFFER)
    comparable["record"] = sorted(result.config["record"])
    return comparable


def _concatenate_shared(parts: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """Concatenate, along the seeds' axis, the arrays that every part has."""
    joined = {}
    for name in parts[0]:
        if all(name in part for part in parts):
            joined[name] = np.concatenate([part[name] for part in parts])
    return joined


def _merged_config(parts: list[Result], seeds: np.ndarray) -> config.Config:
    merged = parts[0].config | {"seeds": config.describe(seeds)}
    if any(part.config.get("code") != merged.get("code") for part in parts):
        merged["code"] = None  # no one digest stands for seeds that different code ran
    return merged


def _merged_notes(parts: list[Result], merged: Result) -> tuple[str, ...]:
    """Return the caveats of the merged result, followed by the parts' other notes, each once."""
    notes = list(caveats.find(merged).values())
    for part in parts:
        # A part's own caveats count only its own seeds, so those above replace them.
        own_caveats = caveats.find(part).values()
        notes += [note for note in part.notes if note not in own_caveats]
    if _differ_in("versions", parts) or _differ_in("code", parts):
        notes.append(
            "The seeds were run by different versions of the libraries, or of your own code."
        )
    if any(len(part.curves) > len(merged.curves) for part in parts):
        notes.append(
            "The mean loss and the errors are left out, since an earlier release ran some of the "
            "seeds."
        )
    return tuple(dict.fromkeys(notes))


def _differ_in(key: str, parts: list[Result]) -> bool:
    """Return whether the configurations differ at `key`. A missing entry differs from None."""
    values = [part.config.get(key, dataclasses.MISSING) for part in parts]
    return any(value != values[0] for value in values)
