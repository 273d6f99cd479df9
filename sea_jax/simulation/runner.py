"""Running learners under their plans, from the checks to the results."""

import concurrent.futures
from collections.abc import Mapping
from typing import TypeVar

from sea_jax._retrace import Version
from sea_jax.engine import devices, hosts
from sea_jax.engine.layout import fitted, lay_out
from sea_jax.engine.progress import progress_bar
from sea_jax.engine.task import check_size
from sea_jax.engine.workers import Run, Workers
from sea_jax.learners.base import Learner
from sea_jax.results import config
from sea_jax.results.checkpoints import Checkpoints
from sea_jax.results.config import Arguments, Config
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

        code = [_digests(run.layout.program.one.version) for run in laid]

        def identify(arguments: Arguments | None) -> list[Config]:
            described = configs if arguments is None else [p.describe(each, arguments) for each, p in runs.values()]
            return [plan.identity(c) for plan, c in zip(plans, described, strict=True)]

        store = (
            None
            if options["checkpoint_dir"] is None
            else Checkpoints(options["checkpoint_dir"], identify, VERSIONS, code)
        )
        with concurrent.futures.ThreadPoolExecutor(devices.cores()) as compilers:
            sizes = list(
                compilers.map(lambda run: fitted(run.learner, run.task, run.layout, everyone, progress).size, laid)
            )
        for index, size in enumerate(_agreed(sizes, config.digest(identify(None)), store, cluster)):
            if size != (old := laid[index]).layout.size:
                laid[index] = old._replace(layout=lay_out(old.learner, old.task, everyone, size))
        outcomes = Workers(laid, pool, cluster, progress, store, options["checkpoint_seconds"]).run()
    results = {
        key: to_result(learner, plan, outcome, described | {"code": own})
        for (key, (learner, plan)), outcome, described, own in zip(
            runs.items(), outcomes, configs, code, strict=True
        )
    }
    if store:
        store.warn()
    return results


def _digests(version: Version | None) -> Config | None:
    return None if version is None else {"operations": version.operations, "numbers": version.numbers}


def _agreed(sizes: list[int], digest: str, store: Checkpoints | None, cluster: hosts.Hosts) -> list[int]:
    """One block size for all processes and all attempts, since it decides the rounding."""
    mine = {"digest": digest, "saved": store and store.block_sizes(), "sizes": sizes}
    headers = [header for header, _ in cluster.exchange(mine, {})]
    if any(header["digest"] != digest for header in headers):
        raise ValueError("the processes were given different runs; to run apart, pass devices=jax.local_devices()")
    sizes = next((header["saved"] for header in headers if header["saved"]), headers[0]["sizes"])
    if store:
        store.begin(sizes)
    return sizes
