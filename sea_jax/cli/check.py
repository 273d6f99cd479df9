"""`sea-jax check`: whether the engine's quick loop is right on this machine, and how quick it is.

The library's own tests have run only on a CPU. This lets the owner of a GPU or a TPU compare its
loop with `engine="plain"`, which is `vmap` and `scan` with no rewriting.
"""

import argparse
import time
from typing import NamedTuple

import jax
import numpy as np

import sea_jax as sea
from sea_jax._core import checks
from sea_jax.cli.messages import CheckFailedError
from sea_jax.results import table

# For the difference between two curves, as a share of the largest value of the reference.
_TOLERANCE = 1e-3
# Auto's line searches compare losses that may differ only by rounding. So in a few seeds the two
# engines take another branch, and rightly go their own ways.
_SHARE_THAT_MAY_PART = {"Auto": 0.02}
_COMPARED_CURVES = ("loss", "regret")
_HEADINGS = (
    "learner",
    "difference",
    "seeds apart",
    "agrees",
    "ns a seed-round",
    "plain",
    "speed-up",
)


class _Timed(NamedTuple):
    """A run's result, and the seconds that it takes once it is compiled."""

    result: sea.Result
    seconds: float


def main(options: argparse.Namespace) -> None:
    checks.count("--rounds", options.rounds)
    env = sea.envs.Target(dim=options.dim)
    learners = _learners(env, options.rounds)
    quick = _timed_runs(learners, env, options, engine="auto")
    plain = _timed_runs(learners, env, options, engine="plain")

    rows = []
    disagreeing = []
    nanoseconds_per_second = 1e9 / (options.seeds * options.rounds)
    for name in learners:
        differences = _differences(quick[name].result, plain[name].result)
        share_compared = 1 - _SHARE_THAT_MAY_PART.get(name, 0)
        difference = np.quantile(differences, share_compared, method="higher")
        agrees = difference <= _TOLERANCE  # False for a NaN
        if not agrees:
            disagreeing.append(name)
        rows.append(
            [
                name,
                f"{difference:.0e}",
                str(np.count_nonzero(~(differences <= _TOLERANCE))),
                "yes" if agrees else "NO",
                f"{quick[name].seconds * nanoseconds_per_second:,.0f}",
                f"{plain[name].seconds * nanoseconds_per_second:,.0f}",
                f"{plain[name].seconds / quick[name].seconds:.1f}x",
            ]
        )

    print(_describe_run(options))
    print(table.render(_HEADINGS, rows), flush=True)
    if disagreeing:
        raise CheckFailedError(
            f"{', '.join(disagreeing)}: the two engines differ by more than {_TOLERANCE:g}. "
            "On this device, pass engine='plain' (or --engine plain)"
        )
    print(
        f"Losses and regrets agree with engine='plain' to within {_TOLERANCE:g}: in every seed, or "
        f"for Auto in all but {_SHARE_THAT_MAY_PART['Auto']:.0%} at most."
    )


def _learners(env: sea.envs.Target, rounds: int) -> dict[str, sea.Learner]:
    return {
        "OONS": sea.OONS(domain=sea.Ball(2.0), lipschitz=env.lipschitz),
        "CA-OONS": sea.CAOONS(lipschitz=env.lipschitz, horizon=rounds),
        "CLA-OONS": sea.CLAOONS(),
        "Auto": sea.Auto(),
    }


def _timed_runs(
    learners: dict[str, sea.Learner], env: sea.envs.Target, options: argparse.Namespace, engine: str
) -> dict[str, _Timed]:
    """Run each learner twice, and time the second run."""
    # In one call, so that the learners compile side by side.
    sea.compare(learners, env, options.rounds, options.seeds, engine=engine)

    runs = {}
    for name, learner in learners.items():
        began = time.perf_counter()
        result = sea.simulate(
            learner, env, options.rounds, options.seeds, engine=engine, progress=False
        )
        runs[name] = _Timed(result, seconds=time.perf_counter() - began)
    return runs


def _differences(result: sea.Result, reference: sea.Result) -> np.ndarray:
    """Each seed's largest difference in a curve, as a share of that curve's largest value.

    It is NaN if either curve is not finite.
    """
    differences = []
    for name in _COMPARED_CURVES:
        curves = result.curves[name]
        reference_curves = reference.curves[name]
        is_finite = np.isfinite(curves).all(axis=1) & np.isfinite(reference_curves).all(axis=1)
        # A round's loss is about 1, so a regret that is near 0 is not known more closely than that.
        sizes = np.maximum(np.abs(reference_curves).max(axis=1), 1)
        with np.errstate(invalid="ignore"):
            largest = np.abs(curves - reference_curves).max(axis=1) / sizes
        differences.append(np.where(is_finite, largest, np.nan))
    return np.max(differences, axis=0)


def _describe_run(options: argparse.Namespace) -> str:
    devices = f"{jax.local_device_count()} x {jax.local_devices()[0].device_kind}"
    precision = jax.dtypes.canonicalize_dtype(float)
    return (
        f"On {devices}, with jax {jax.__version__} in {precision}: Target with d = {options.dim}, "
        f"{options.seeds:,} seeds of {options.rounds:,} rounds."
    )
