"""`sea-jax run`: compare learners on a data file or in an environment.

`experiment.py` says what is asked for. This module builds the environment and the learners, fills
in the defaults, calls `sea.compare` or `sea.sweep`, and hands the results to `output.py`.
"""

import argparse
from pathlib import Path

import jax

import sea_jax as sea
from sea_jax.cli import catalogue, data, output, recipes, user_code
from sea_jax.cli.arguments import READING, RUNNING, Settings
from sea_jax.cli.experiment import Entry, Experiment, assemble
from sea_jax.cli.messages import say
from sea_jax.envs.base import Environment
from sea_jax.learners.adapter import as_learner
from sea_jax.learners.parameter_free.coordinate_wise import WIDE
from sea_jax.simulation.options import COMPARATORS

_DEFAULT_ROUNDS = 10_000
_DEFAULT_SEEDS = 64
_CLEARLY_BETTER = 0.8  # a mean loss below this share of a constant's
_DEFAULT_LEARNERS = ("auto", "cla-oons")
_DEFAULT_LEARNERS_FOR_WIDE_DATA = ("coordinate-wise",)


def main(namespace: argparse.Namespace) -> None:
    experiment = assemble(namespace)
    options = experiment.options
    with user_code.allowed(module_folders=[experiment.folder, Path()]):
        output.check_paths(options.get("plot"), options.get("out"), options.get("file"))
        output.check_ending(options.get("out"))
        if options.get("distributed"):
            jax.distributed.initialize()

        results = _simulate(experiment)
        if jax.process_index() == 0:  # of several hosts, only the first prints and saves
            _report(experiment, results)


def _simulate(experiment: Experiment) -> sea.Comparison | sea.Sweep:
    """Build the environment and the learners, fill in the defaults, and run them."""
    run_options = _run_options(experiment.options)

    def horizon(env: Environment) -> int:
        """Return the length of the longest run. It is called once `run_options` is complete."""
        swept_rounds = experiment.sweep.get("rounds")
        if swept_rounds:
            return max(swept_rounds)
        return env.check_rounds(run_options.get("rounds"))

    def recipe_for(entry: Entry) -> recipes.Builder:
        switching_cost = run_options.get("switching_cost")
        return recipes.recipe(entry.name, entry.settings, horizon, switching_cost)

    # A mistake in a learner should be reported before the data file is read, which may take long.
    for entry in experiment.learners.values():
        recipe_for(entry)

    env = _make_environment(experiment)
    entries = experiment.learners or _default_learners(env)
    if _is_comparator_too_costly(env, entries, run_options, experiment.sweep):
        run_options["comparator"] = "start"
        run_options.setdefault("seeds", 1)
        say(
            "The rows are wide and sparse, so regret is against the start; "
            "--comparator hindsight takes longer."
        )

    builders = {label: recipe_for(entry) for label, entry in entries.items()}
    if "rounds" not in run_options:
        run_options["rounds"] = _default_rounds(env)
    if "seeds" not in run_options:
        run_options["seeds"] = _default_seeds(env, builders)

    if experiment.sweep:
        return sea.sweep(builders, env, experiment.sweep, **run_options)
    return sea.compare(builders, env, **run_options)


def _run_options(options: Settings) -> Settings:
    """Return the options that `sea.compare` takes. A comparator that names a file is read."""
    run_options = {key: options[key] for key in RUNNING if key in options}
    comparator = run_options.get("comparator")
    if isinstance(comparator, str) and comparator not in COMPARATORS and Path(comparator).is_file():
        run_options["comparator"] = sea.read_data(comparator)[0]
    return run_options


def _make_environment(experiment: Experiment) -> Environment:
    """Make the environment, reading the data file if it takes one."""
    name, settings = experiment.env
    options = experiment.options
    file = options.get("file")

    if file is None and name is None:
        # A misspelt --env is the likelier mistake. It was parsed as a setting, so check those.
        catalogue.env_settings("target", settings, options["flags"])
        raise ValueError(
            "give a data file, an experiment file or --env NAME; see sea-jax run --help"
        )

    maker, arguments = catalogue.env_settings(name or "dataset", settings, options["flags"])
    file_fields = catalogue.file_fields(maker)
    if not file_fields:
        for key in ("file", "target", *READING):
            if key in options:
                raise ValueError(f"the environment {name} reads no file, so {key} has no meaning")
        return maker(**arguments)

    if file is None:
        raise ValueError(f"the environment {name} needs a FILE")
    table = data.read(options)
    if issubclass(maker, sea.envs.Dataset):
        return data.dataset(table, arguments, file, maker)
    for field in file_fields:
        arguments[field] = table.targets if field == "targets" else table.features
    return maker(**arguments)


def _is_wide_and_sparse(env: Environment) -> bool:
    """Return whether it is an unconstrained data set of sparse rows with many features."""
    return (
        isinstance(env, sea.envs.Dataset)
        and env.row_source() is not None
        and env.features.shape[1] > WIDE
        and isinstance(env.domain, sea.WholeSpace)
    )


def _is_comparator_too_costly(
    env: Environment, entries: dict[str, Entry], run_options: Settings, sweep: Settings
) -> bool:
    """Return whether to skip the search for the best point, if the user asked for no comparator.

    That is so when `CoordinateWise` alone runs on wide sparse data.
    """
    if "comparator" in run_options or "norm" in sweep:
        return False
    makers = {catalogue.learner_maker(entry.name) for entry in entries.values()}
    return makers == {sea.CoordinateWise} and _is_wide_and_sparse(env)


def _default_learners(env: Environment) -> dict[str, Entry]:
    names = _DEFAULT_LEARNERS_FOR_WIDE_DATA if _is_wide_and_sparse(env) else _DEFAULT_LEARNERS
    return {name: Entry(name, {}) for name in names}


def _default_rounds(env: Environment) -> int:
    try:
        return env.check_rounds(None)
    except TypeError:  # the stream has no length of its own
        return _DEFAULT_ROUNDS


def _default_seeds(env: Environment, builders: dict[str, recipes.Builder]) -> int:
    """One seed is enough if neither the stream nor any learner is random."""
    is_fixed_sequence = isinstance(env, sea.envs.Portfolio | sea.envs.FixedSequence)
    is_in_given_order = getattr(env, "order", "") == "given"
    if not (is_fixed_sequence or is_in_given_order):
        return _DEFAULT_SEEDS
    for build in builders.values():
        if as_learner(build(env)).needs_key:
            return _DEFAULT_SEEDS
    return 1


def _report(experiment: Experiment, results: sea.Comparison | sea.Sweep) -> None:
    """Save the results and then print them, so that a closed pipe cannot cost the file."""
    options = experiment.options
    title = Path(options["file"]).name if "file" in options else str(experiment.env.name)
    if "target" in options:
        title += f", predicting {options['target']}"

    try:
        if "out" in options:
            output.save(results, options["out"])
        if "plot" in options:
            output.save_plot(results, title, options["plot"])
    finally:  # a full disk should not cost the numbers too
        text = output.as_json(results) if options.get("json") else output.as_text(results, title)
        print(text, flush=True)
    if _is_little_better_than_a_constant(results):
        say(
            "No learner did much better than a constant. For predictions, try `sea-jax fit`, which "
            "centres the columns, shuffles the rows and cuts down outliers."
        )


def _is_little_better_than_a_constant(results: sea.Comparison | sea.Sweep) -> bool:
    all_results = output.cells_of(results).values()
    if not all("constant_mean_loss" in result.curves for result in all_results):
        return False
    return not any(
        result.mean("mean_loss")[-1] < _CLEARLY_BETTER * result.constant_mean_loss[0, -1]
        for result in all_results
    )
