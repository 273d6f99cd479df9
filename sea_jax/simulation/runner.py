"""Running learners under their plans, from the last checks to the results.

The entry point is `run`, which `simulate`, `compare` and `sweep` call. It lays each run out in
blocks, has all processes agree on the blocks' sizes, hands the blocks to the engine's workers, and
reports what they found.
"""

import concurrent.futures
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import jax

from sea_jax._compat.migrations import declarations
from sea_jax._core.pytree import classes_in
from sea_jax.engine.schedule import devices, hosts
from sea_jax.engine.schedule.layout import fitted, lay_out
from sea_jax.engine.schedule.progress import Progress, progress_bar
from sea_jax.engine.schedule.workers import Run, Workers
from sea_jax.engine.task import check_size
from sea_jax.learners.adapter import unadapted
from sea_jax.learners.base import Learner
from sea_jax.results import config
from sea_jax.results.checkpoints import Checkpoints
from sea_jax.results.config import Arguments, Config
from sea_jax.results.own_code import OwnCode
from sea_jax.results.result import Result
from sea_jax.simulation import bounds, shortcuts
from sea_jax.simulation.plan import VERSIONS, Plan, check_start
from sea_jax.simulation.report import to_result

Key = TypeVar("Key")


def run(runs: Mapping[Key, tuple[Learner, Plan]]) -> dict[Key, Result]:
    """Run each learner under its plan, and return the results under the same keys.

    Runs that share a plan share the search for its comparators. The options that say how to run,
    such as `devices`, must be the same in all the plans.
    """
    plans = [plan for _, plan in runs.values()]
    options = plans[0].options
    with (
        hosts.joined(local=options["devices"] is not None) as cluster,
        progress_bar(options["progress"]) as progress,
    ):
        pool = devices.workers(options["devices"])
        cluster_pool = pool * cluster.count  # as if every process had the same devices
        laid_out = [_lay_out_run(learner, plan, cluster_pool) for learner, plan in runs.values()]
        _check_total_size(laid_out)
        configs = [plan.describe(learner) for learner, plan in runs.values()]

        def identities(arguments: Arguments | None) -> list[Config]:
            """What a checkpoint folder must match. `arguments` is as for `Plan.describe`."""
            described = configs
            if arguments is not None:
                described = [plan.describe(learner, arguments) for learner, plan in runs.values()]
            return [Plan.identity(description) for description in described]

        store = None
        if options["checkpoint_dir"] is not None:
            own_code = [_own_code(engine_run) for engine_run in laid_out]
            store = Checkpoints(options["checkpoint_dir"], identities, VERSIONS, own_code)

        own_sizes = _fitted_block_sizes(laid_out, cluster_pool, progress)
        agreement = _agree(own_sizes, config.digest(identities(None)), store, cluster)
        for index, block_size in enumerate(agreement.block_sizes):
            laid_out[index] = _with_block_size(laid_out[index], block_size, cluster_pool)

        workers = functools.partial(
            Workers,
            pool=pool,
            cluster=cluster,
            progress=progress,
            store=store,
            checkpoint_seconds=options["checkpoint_seconds"],
        )
        if agreement.takes_shortcuts:
            # Later, a second pass could be neither saved as it goes nor shared among the processes.
            can_wait = store is None and cluster.count == 1
            played = shortcuts.play(laid_out, workers, pool, can_wait, options["progress"])
        else:
            played = [shortcuts.Played(outcome) for outcome in workers(laid_out).run()]

    results = {}
    for index, (key, (learner, plan)) in enumerate(runs.items()):
        run_config = configs[index] | {"code": _code_digests(laid_out[index])}
        outcome, second_pass = played[index]
        result = to_result(learner, plan, outcome, run_config, second_pass)
        if index in agreement.runs_with_other_code:
            result = _with_unknown_code(result)
        results[key] = result
    if store is not None:
        store.warn()
    return results


def _lay_out_run(learner: Learner, plan: Plan, pool: Sequence[jax.Device]) -> Run:
    check_start(learner, plan)
    player = bounds.player(learner, plan)
    return Run(learner=player, task=plan, layout=lay_out(player, plan, pool))


def _check_total_size(runs: Sequence[Run]) -> None:
    """Refuse results that are too large when taken together."""
    numbers_per_seed = 0
    for each in runs:
        numbers_per_seed += len(each.task.rounds) * each.layout.snapshot_size
        numbers_per_seed += 2 * len(each.task.x0)  # the last decision and the comparator
    first_task = runs[0].task
    checkpoints = len(first_task.rounds)
    check_size(len(first_task.seeds), checkpoints, numbers_per_seed // checkpoints)


def _fitted_block_sizes(
    runs: Sequence[Run], pool: Sequence[jax.Device], progress: Progress
) -> list[int]:
    """The block size that suits each run here. An accelerator must compile to find that out."""

    def block_size(run: Run) -> int:
        return fitted(run.learner, run.task, run.layout, pool, progress).block_size

    with concurrent.futures.ThreadPoolExecutor(devices.cores()) as compilers:
        return list(compilers.map(block_size, runs))


def _with_block_size(run: Run, block_size: int, pool: Sequence[jax.Device]) -> Run:
    if block_size == run.layout.block_size:
        return run
    return run._replace(layout=lay_out(run.learner, run.task, pool, block_size))


class _Agreement(NamedTuple):
    """What all processes, and all attempts at a saved call, must agree on.

    Attributes:
        block_sizes: Each run's block size, which decides its rounding.
        runs_with_other_code: The indices of the runs whose checkpoint files are not known to have
            been made by the user's present code.
        takes_shortcuts: False if an earlier release began the checkpoint folder. Its blocks hold
            every seed, and the expected losses.
    """

    block_sizes: list[int]
    runs_with_other_code: list[int]
    takes_shortcuts: bool


def _agree(
    own_sizes: list[int], digest: str, store: Checkpoints | None, cluster: hosts.Hosts
) -> _Agreement:
    """Agree with the other processes, and write what was agreed to the checkpoint folder.

    Args:
        own_sizes: The block sizes that this process would choose.
        digest: Of all the runs' identities, to check that the processes were given the same call.
        store: The checkpoint folder, or None.
        cluster: The processes.
    """
    message: dict[str, Any] = {
        "digest": digest,
        "sizes": own_sizes,
        "saved": None,
        "other_code": [],
    }
    if store is not None:
        message["saved"] = store.block_sizes()
        message["other_code"] = store.runs_with_other_code()
    message["shortcuts"] = store is None or store.takes_shortcuts
    messages = [header for header, _ in cluster.exchange(message, {})]
    if any(received["digest"] != digest for received in messages):
        raise ValueError(
            "the processes were given different runs; to run apart, pass "
            "devices=jax.local_devices()"
        )

    # A resumed call keeps the sizes that it began with. A new one takes those of process 0.
    saved_sizes = [received["saved"] for received in messages if received["saved"]]
    block_sizes = saved_sizes[0] if saved_sizes else messages[0]["sizes"]

    with_other_code = set()
    for received in messages:
        with_other_code.update(received["other_code"])

    takes_shortcuts = all(received["shortcuts"] for received in messages)

    agreement = _Agreement(block_sizes, sorted(with_other_code), takes_shortcuts)
    if store is not None:
        store.begin(agreement.block_sizes, agreement.runs_with_other_code, takes_shortcuts)
    return agreement


def _code_digests(run: Run) -> Config | None:
    """The digests of the user's code in a run, for `config["code"]`. None if it has none."""
    with run.task.settings():
        version = run.layout.program.one_seed.stored_version
    if version is None:
        return None
    return {"operations": version.operations, "numbers": version.numbers}


def _own_code(run: Run) -> OwnCode | None:
    """What a checkpoint folder keeps of the user's code in a run. None if it has none."""
    digests = _code_digests(run)
    if digests is None:
        return None
    one_seed = run.layout.program.one_seed
    with run.task.settings():
        one_seed = one_seed.in_mode(one_seed.mode._replace(also_tallies=False))  # as it is saved
        fingerprint = one_seed.fingerprint()
    learner_class = type(unadapted(run.learner))
    other_classes = classes_in((one_seed.learner, one_seed.game, one_seed.carry))
    return OwnCode(digests, fingerprint, declarations([learner_class, *other_classes]))


def _with_unknown_code(result: Result) -> Result:
    """The result without the digests of the user's code, and with a note that says why."""
    note = (
        "Some rounds come from a checkpoint that other code of yours made, or may have made: it is "
        "older than a sea.migrates declaration, or than this version of the libraries. If the code "
        "now plays differently, run it again in another folder."
    )
    return dataclasses.replace(
        result, config=result.config | {"code": None}, notes=(*result.notes, note)
    )
