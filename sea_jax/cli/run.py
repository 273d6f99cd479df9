"""`sea-jax run`."""

import argparse
from pathlib import Path

import jax

import sea_jax as sea
from sea_jax.cli import catalogue, data, output, say, user_code
from sea_jax.cli.arguments import READING, RUNNING
from sea_jax.cli.catalogue import Settings
from sea_jax.cli.experiment import Experiment, assemble
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.parameter_free.coordinate_wise import WIDE
from sea_jax.simulation.options import COMPARATORS

_ROUNDS = 10_000
_SEEDS = 64


def _environment(experiment: Experiment) -> sea.envs.Environment:
    (name, settings), options = experiment.env, experiment.options
    file = options.get("file")
    if file is None and name is None:
        catalogue.env_settings(
            "target", settings, options["flags"]
        )  # a misspelt --env is the likelier mistake
        raise ValueError(
            "give a data file, an experiment file or --env NAME; see sea-jax run --help"
        )
    maker, settings = catalogue.env_settings(name or "dataset", settings, options["flags"])
    reads = not set(catalogue.FROM_FILE).isdisjoint(maker.__dataclass_fields__)
    if not reads:
        for key in [key for key in ("file", "target", *READING) if key in options]:
            raise ValueError(f"the environment {name} reads no file, so {key} has no meaning")
        return maker(**settings)
    if file is None:
        raise ValueError(f"the environment {name} needs a FILE")
    table = data.read(options)
    if issubclass(maker, sea.envs.Dataset):
        return data.dataset(table, settings, file, maker)
    for field in catalogue.FROM_FILE:
        if field in maker.__dataclass_fields__:
            settings[field] = table.targets if field == "targets" else table.features
    return maker(**settings)


def _learners(
    experiment: Experiment, env: sea.envs.Environment, run: Settings
) -> dict[str, tuple[str, Settings]]:
    """Those asked for, or the defaults. On wide sparse data, it also spares `run` a comparator and many seeds."""
    is_wide = (
        isinstance(env, sea.envs.Dataset)
        and env.row_source() is not None
        and env.features.shape[1] > WIDE
    )
    is_wide = is_wide and isinstance(env.domain, sea.WholeSpace)
    defaults = ["coordinate-wise"] if is_wide else ["auto", "cla-oons"]
    learners = experiment.learners or {name: (name, {}) for name in defaults}
    makers = {catalogue.learner_maker(name) for name, _ in learners.values()}
    if (
        is_wide
        and makers == {sea.CoordinateWise}
        and "comparator" not in run
        and "norm" not in experiment.sweep
    ):
        run["comparator"] = "start"
        run.setdefault("seeds", 1)
        say(
            "The rows are wide and sparse, so regret is against the start; --comparator hindsight takes longer."
        )
    return learners


def main(namespace: argparse.Namespace) -> None:
    experiment = assemble(namespace)
    with user_code.allowed(module_folders=[experiment.folder, Path()]):
        _run(experiment)


def _default_rounds(env: sea.envs.Environment) -> int:
    """The stream's own length, if it has one."""
    try:
        return env.check_rounds(None)
    except TypeError:
        return _ROUNDS


def _run(experiment: Experiment) -> None:
    options = experiment.options
    output.check_paths(options.get("plot"), options.get("out"), options.get("file"))
    output.check_ending(options.get("out"))
    if options.get("distributed"):
        jax.distributed.initialize()
    run = {key: options[key] for key in RUNNING if key in options}

    if (
        isinstance(name := run.get("comparator"), str)
        and name not in COMPARATORS
        and Path(name).is_file()
    ):
        run["comparator"] = sea.read_data(name)[0]

    def horizon(env: sea.envs.Environment) -> int:
        return max(experiment.sweep.get("rounds") or [env.check_rounds(run.get("rounds"))])

    price = run.get("switching_cost")
    for entry in experiment.learners.values():  # a mistake in one should not wait for the file
        catalogue.recipe(*entry, horizon, price)
    env = _environment(experiment)
    entries = _learners(experiment, env, run)
    learners = {label: catalogue.recipe(*entry, horizon, price) for label, entry in entries.items()}
    if "rounds" not in run:
        run["rounds"] = _default_rounds(env)
    is_fixed = (
        isinstance(env, sea.envs.Portfolio | sea.envs.FixedSequence)
        or getattr(env, "order", "") == "given"
    )
    if "seeds" not in run:
        is_random = not is_fixed or any(
            as_learner(build(env)).needs_key for build in learners.values()
        )
        run["seeds"] = _SEEDS if is_random else 1
    results = (
        sea.sweep(learners, env, experiment.sweep, **run)
        if experiment.sweep
        else sea.compare(learners, env, **run)
    )
    if jax.process_index():
        return

    title = Path(options["file"]).name if "file" in options else str(experiment.env[0])
    title += f", predicting {options['target']}" if "target" in options else ""
    # Printed first, so that a full disk does not cost the numbers too.
    print(
        output.as_json(results) if options.get("json") else output.as_text(results, title),
        flush=True,
    )
    if "out" in options:
        output.save(results, options["out"])
    if "plot" in options:
        output.save_plot(results, title, options["plot"])
