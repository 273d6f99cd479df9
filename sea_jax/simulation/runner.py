"""Running learners under their plans, from the checks to the results."""

import concurrent.futures
import dataclasses
from collections.abc import Mapping
from typing import TypeVar

from sea_jax._compat.migrations import declarations
from sea_jax._core.pytree import classes_in
from sea_jax.engine.schedule import devices, hosts
from sea_jax.engine.schedule.layout import fitted, lay_out
from sea_jax.engine.schedule.progress import progress_bar
from sea_jax.engine.schedule.workers import Run, Workers
from sea_jax.engine.task import check_size
from sea_jax.learners.adapter import unadapted
from sea_jax.learners.base import Learner
from sea_jax.results import config
from sea_jax.results.checkpoints import Checkpoints
from sea_jax.results.config import Arguments, Config
from sea_jax.results.own_code import OwnCode
from sea_jax.results.result import Result
from sea_jax.simulation import bounds
from sea_jax.simulation.plan import VERSIONS, Plan, check_start
from sea_jax.simulation.report import to_result

Key = TypeVar("Key")


def run(runs: Mapping[Key, tuple[Learner, Plan]]) -> dict[Key, Result]:
    """Run each learner under its plan. Those that share a plan share the search for its comparators."""
    plans = [plan for _, plan in runs.values()]
    options = plans[0].options  # the same in all
    with (
        hosts.joined(local=options["devices"] is not None) as cluster,
        progress_bar(options["progress"]) as progress,
    ):
        pool, laid = devices.workers(options["devices"]), []
        everyone = pool * cluster.count
        for learner, plan in runs.values():
            check_start(learner, plan)
            player = bounds.player(learner, plan)
            laid.append(Run(player, plan, lay_out(player, plan, everyone)))
        each = sum(len(task.rounds) * layout.numbers + 2 * len(task.x0) for _, task, layout in laid)
        check_size(len(plans[0].seeds), len(plans[0].rounds), each // len(plans[0].rounds))
        configs = [plan.describe(learner) for learner, plan in runs.values()]

        def identify(arguments: Arguments | None) -> list[Config]:
            described = (
                configs
                if arguments is None
                else [p.describe(each, arguments) for each, p in runs.values()]
            )
            return [plan.identity(c) for plan, c in zip(plans, described, strict=True)]

        store = None
        if options["checkpoint_dir"] is not None:
            store = Checkpoints(
                options["checkpoint_dir"], identify, VERSIONS, list(map(_own_code, laid))
            )
        with concurrent.futures.ThreadPoolExecutor(devices.cores()) as compilers:
            sizes = list(
                compilers.map(
                    lambda run: fitted(run.learner, run.task, run.layout, everyone, progress).size,
                    laid,
                )
            )
        sizes, with_other_code = _agreed(sizes, config.digest(identify(None)), store, cluster)
        for index, size in enumerate(sizes):
            if size != (old := laid[index]).layout.size:
                laid[index] = old._replace(layout=lay_out(old.learner, old.task, everyone, size))
        outcomes = Workers(
            laid, pool, cluster, progress, store, options["checkpoint_seconds"]
        ).run()

    results = {}
    for index, (key, (learner, plan)) in enumerate(runs.items()):
        result = to_result(
            learner, plan, outcomes[index], configs[index] | {"code": _digests(laid[index])}
        )
        results[key] = _without_digests(result) if index in with_other_code else result
    if store:
        store.warn()
    return results


def _digests(run: Run) -> Config | None:
    """Of the user's code, if it has any."""
    version = run.layout.program.one.version
    if version is None:
        return None
    return {"operations": version.operations, "numbers": version.numbers}


def _own_code(run: Run) -> OwnCode | None:
    digests = _digests(run)
    if digests is None:
        return None
    one = run.layout.program.one
    with run.task.settings():
        fingerprint = one.fingerprint()
    classes = [type(unadapted(run.learner)), *classes_in((one.learner, one.env, one.carry))]
    return OwnCode(digests, fingerprint, declarations(classes))


def _without_digests(result: Result) -> Result:
    note = (
        "Some rounds come from a checkpoint that other code of yours made, or may have made: it is older than a "
        "sea.migrates declaration, or than this version of the libraries. If the code now plays differently, run "
        "it again in another folder."
    )
    return dataclasses.replace(
        result, config=result.config | {"code": None}, notes=(*result.notes, note)
    )


def _agreed(
    sizes: list[int], digest: str, store: Checkpoints | None, cluster: hosts.Hosts
) -> tuple[list[int], list[int]]:
    """What all processes and all attempts must agree on.

    Returns each run's block size, which decides its rounding, and the places of the runs whose
    checkpoints are not known to be by today's code.
    """
    mine = {
        "digest": digest,
        "sizes": sizes,
        "saved": store and store.block_sizes(),
        "other_code": store.runs_with_other_code() if store else [],
    }
    headers = [header for header, _ in cluster.exchange(mine, {})]
    if any(header["digest"] != digest for header in headers):
        raise ValueError(
            "the processes were given different runs; to run apart, pass devices=jax.local_devices()"
        )
    sizes = next((header["saved"] for header in headers if header["saved"]), headers[0]["sizes"])
    with_other_code = sorted({run for header in headers for run in header["other_code"]})
    if store:
        store.begin(sizes, with_other_code)
    return sizes, with_other_code
