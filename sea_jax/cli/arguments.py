"""The command line's grammar and its help. `cli.main` calls `parse`.

Most subcommands leave an option that was not given out of the namespace (`argparse.SUPPRESS`),
so that it overrides neither an experiment file nor a default of the library.

This module must import neither JAX nor NumPy, since `sea-jax --help` would wait for them.
"""

import argparse
import difflib
import re
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn, TypeAlias

from sea_jax import __version__
from sea_jax.simulation.options import OPTIONS

Settings: TypeAlias = dict[str, Any]

# The options that are passed on to `sea.read_table`.
READING = (
    "missing",
    "drop",
    "categorical",
    "decimal",
    "delimiter",
    "encoding",
    "header",
    "skip",
    "skip_footer",
    "quotes",
    "sheet",
)
# The options that are passed on to `sea.compare` or `sea.sweep`.
RUNNING = ("rounds", "seeds", *(name for name, option in OPTIONS.items() if option.flag))

_RUN_EPILOG = (
    "examples:\n"
    "  sea-jax run data.csv --target price --loss squared --learner cla-oons --learner auto\n"
    "  sea-jax run --env target --noise 0.2 --learner oons:radius=4 --learner kt"
    " --rounds 10000 --seeds 1000\n"
    "  sea-jax run --env target --learner adam --sweep learner.learning_rate=0.01,0.1,1"
    " --plot rates.png\n"
    "  sea-jax run --env moving-target --comparator dynamic --learner ader"
    " --learner guarded:learner=adam\n"
    "  sea-jax run --env target --learner mine.py:Mine:rate=0.1 --learner oons:radius=4\n"
    "  sea-jax run experiment.toml --json\n"
    "\n"
    "Any setting of the environment is an option too, such as --dim or --noise."
    " `sea-jax list` shows them."
)
_PREDICT_EPILOG = (
    "Columns are matched by name, in any order, and encoded as in training. A category that "
    "training never saw gets 0 in all its column's features, and a new sparse feature is ignored. "
    "Both get a notice."
)
_COMBINE_EPILOG = (
    "example: sea-jax combine forecasts.csv --target Load --interval 0.9. Every other column of "
    "numbers is an expert. A blank forecast means that the expert sleeps, and a row with a blank "
    "target still gets an answer."
)


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    """Parse the words after `sea-jax`, or `sys.argv` if `arguments` is None.

    Returns:
        The options. `command` is the subcommand's name. A setting of the environment, such as
        `--dim 3`, is under "env.dim". `flags` lists the names of `run`'s own options, to suggest
        in place of a misspelt one.

    Raises:
        ValueError: If the words do not fit the grammar.
    """
    words = list(sys.argv[1:] if arguments is None else arguments)

    parser = _Parser(
        prog="sea-jax",
        description="Online convex optimisation in the SEA model.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    _add_demo(commands)
    _add_fit(commands)
    run = _add_run(commands)
    _add_predict(commands)
    _add_weights(commands)
    _add_combine(commands)
    _add_check(commands)
    commands.add_parser("list", help="show the learners, the environments and their settings")

    run_flags = [*re.findall(r"--[a-z-]+", run.format_usage()), "--help"]
    _add_environment_settings(run, words, run_flags)

    options = parser.parse_args(words)
    options.flags = [_name_of(flag) for flag in run_flags if not flag.startswith("--no-")]
    return options


def value(text: str) -> object:
    """Read `text` as a number, a truth value, or a list of values with commas between them.

    Any other text is returned as it is.
    """
    if "," in text:
        return [value(part.strip()) for part in text.split(",") if part.strip()]
    for number_type in (int, float):
        try:
            return number_type(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


class _Parser(argparse.ArgumentParser):
    """A parser that raises `ValueError` in place of exiting, and suggests a close subcommand."""

    def error(self, message: str) -> NoReturn:
        match = re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message)
        if match is not None:
            given, listed = match.groups()
            choices = re.findall(r"[\w-]+", listed)
            closest = difflib.get_close_matches(given, choices, n=1)
            if closest:
                message += f". Did you mean {closest[0]!r}?"
        raise ValueError(message)


def _name_of(flag: str) -> str:
    """Turn "--skip-footer" into "skip_footer"."""
    return flag.removeprefix("--").replace("-", "_")


def _add_environment_settings(
    run: argparse.ArgumentParser, words: list[str], run_flags: list[str]
) -> None:
    """Let `run` take each unknown flag among `words` as a setting of the environment.

    The environments cannot be imported yet, so `catalogue.env_settings` checks the names later.
    """
    given = {word.partition("=")[0] for word in words if word.startswith("--") and word != "--"}
    for flag in sorted(given - set(run_flags)):
        run.add_argument(
            flag,
            dest=f"env.{_name_of(flag)}",
            type=value,
            nargs="?",
            const=True,
            help=argparse.SUPPRESS,
        )


def _add_demo(commands: argparse._SubParsersAction) -> None:
    demo = commands.add_parser(
        "demo", help="show regret levelling off as noise and drift fall, and a real data set"
    )
    demo.add_argument(
        "--plot", default="sea-jax-demo.png", metavar="FILE", help="where to save the figure"
    )
    _add_no_cache(demo)


def _add_check(commands: argparse._SubParsersAction) -> None:
    check = commands.add_parser(
        "check",
        help="compare the quick loop with plain vmap and scan, on this machine's device",
        formatter_class=argparse.ArgumentDefaultsHelpFormatter,
    )
    check.add_argument("--dim", type=int, default=8, help="the dimension")
    check.add_argument("--seeds", type=int, default=1024, help="the number of seeds")
    check.add_argument("--rounds", type=int, default=500, help="the number of rounds")
    _add_no_cache(check)


def _add_no_cache(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--no-cache", dest="cache", action="store_false", help="keep no compiled programs"
    )


def _add_fit(commands: argparse._SubParsersAction) -> None:
    fit = commands.add_parser(
        "fit",
        help="learn a linear model from a data file",
        epilog="example: sea-jax fit data.csv --target price --out model.npz",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    fit.add_argument(
        "file", metavar="FILE", help="CSV, TSV, Excel, Parquet, NumPy, ARFF, LIBSVM or VW"
    )
    fit.add_argument("--out", metavar="MODEL", help="save the model, as an .npz for predict")
    fit.add_argument("--resume", metavar="MODEL", help="go on learning from a saved model")
    fit.add_argument("--json", action="store_true", help="print only JSON on standard output")
    fit.add_argument("--learner", help="auto, or coordinate-wise: the default on wide sparse rows")
    fit.add_argument("--class-weight", metavar="balanced", help="give all classes the same weight")
    fit.add_argument("--seed", type=value, help="for the shuffling; by default 0")
    fit.add_argument("--dtype", help="float32 (default) or float64")
    fit.add_argument(
        "--robust",
        action=argparse.BooleanOptionalAction,
        help="centre and scale the columns, and cut down outliers (default)",
    )
    _add_dataset_options(
        fit,
        order_help="shuffled (default), or given for rows in time order",
        passes_help="by default more for a short file, but 1 with --order given or --resume",
    )
    _add_reading_options(fit, missing_help="error (default), drop, mean or zero")
    _add_no_cache(fit)


def _add_run(commands: argparse._SubParsersAction) -> argparse.ArgumentParser:
    """Add the subcommand `run`, and return its parser."""
    run = commands.add_parser(
        "run",
        help="compare learners on a data file or in an environment",
        epilog=_RUN_EPILOG,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    _add_experiment_options(run)
    _add_simulation_options(run)
    _add_dataset_options(
        run,
        order_help="given (default), shuffled or iid",
        passes_help="over the data; by default 1",
    )
    _add_reading_options(run, missing_help="error (default), drop, mean or zero")
    _add_output_options(run)
    _add_no_cache(run)
    return run


def _add_experiment_options(run: argparse.ArgumentParser) -> None:
    """Add the options that say what to run."""
    run.add_argument(
        "file",
        nargs="?",
        default=None,
        metavar="FILE",
        help="data (CSV, TSV, Excel, Parquet, NumPy, ARFF, LIBSVM, VW) or a .toml experiment",
    )
    run.add_argument(
        "--env",
        metavar="NAME",
        help="the environment, or yours as FILE.py:CLASS; with a data file, 'dataset' by default",
    )
    run.add_argument(
        "--learner",
        action="append",
        metavar="NAME[:KEY=VALUE,...]",
        help="repeat for each; yours is FILE.py:CLASS or MODULE:CLASS; "
        "by default auto and cla-oons, or coordinate-wise on wide sparse data",
    )
    run.add_argument(
        "--sweep",
        action="append",
        metavar="SETTING=A,B,...",
        help="such as env.noise=0,0.5 or learner.wealth=1,10",
    )
    run.add_argument("--rounds", type=value, help="by default, the data's length or 10000")
    run.add_argument(
        "--seeds", type=value, help="a count, or a list; by default 64, or 1 if nothing is random"
    )


def _add_simulation_options(run: argparse.ArgumentParser) -> None:
    """Add a flag for each option of `simulate` that has one, and `--distributed`."""
    for name, option in OPTIONS.items():
        if option.flag is None:
            continue
        flag = "--" + name.replace("_", "-")
        help_text = option.flag.help or option.help
        help_text = help_text.replace("%", "%%")  # argparse takes it for a format string
        convert = option.flag.parse or _converter_for(option.default)
        if convert is bool:
            run.add_argument(flag, action=argparse.BooleanOptionalAction, help=help_text)
        else:
            run.add_argument(flag, type=convert, metavar=option.flag.metavar, help=help_text)

    run.add_argument(
        "--distributed",
        action="store_true",
        help="call jax.distributed.initialize(), as under Slurm",
    )


def _converter_for(default: object) -> Callable[[str], Any]:
    """Return the function that reads the text of an option with this default."""
    if isinstance(default, bool | float):
        return type(default)
    return value


def _add_dataset_options(run: argparse.ArgumentParser, order_help: str, passes_help: str) -> None:
    """Add the options that make a learning problem of a table."""
    group = run.add_argument_group("learning from data")
    group.add_argument(
        "--target", metavar="COLUMN", help="the column to predict, by name or by position from 0"
    )
    group.add_argument(
        "--loss",
        help="see `sea-jax list`; by default logistic for two labels, softmax for more, or squared",
    )
    group.add_argument(
        "--positive",
        metavar="LABEL",
        help="which of two labels is positive; by default the one that sorts last",
    )
    group.add_argument("--order", help=order_help)
    group.add_argument("--passes", type=value, help=passes_help)
    group.add_argument(
        "--intercept",
        action=argparse.BooleanOptionalAction,
        help="append a constant feature (default)",
    )
    group.add_argument("--drop", action="append", metavar="COLUMN", help="leave a column out")
    group.add_argument(
        "--categorical", action="append", metavar="COLUMN", help="encode a column as categories"
    )


def _add_reading_options(command: argparse.ArgumentParser, missing_help: str | None) -> None:
    """Add the options that say how a data file is written, and `--missing` if it has any help."""
    group = command.add_argument_group("reading a data file")
    if missing_help:
        group.add_argument("--missing", metavar="RULE", help=missing_help)
    group.add_argument("--decimal", metavar="SEPARATOR", help=". or ,")
    group.add_argument("--delimiter", metavar="CHARACTER", help="one character, tab or space")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row names the columns",
    )
    group.add_argument("--skip", type=int, metavar="N", help="lines to ignore at the top")
    group.add_argument("--skip-footer", type=int, metavar="N", help="rows to ignore at the end")
    group.add_argument(
        "--quotes",
        action=argparse.BooleanOptionalAction,
        help="whether quotation marks enclose cells",
    )
    group.add_argument("--sheet", help="of a workbook, by name or by position from 0")


def _add_output_options(run: argparse.ArgumentParser) -> None:
    group = run.add_argument_group("output")
    group.add_argument("--json", action="store_true", help="print only JSON on standard output")
    group.add_argument("--plot", metavar="FILE", help="save a figure (.png, .pdf, .svg)")
    group.add_argument(
        "--out",
        metavar="FILE",
        help="save the result: .npz for predict and sea_jax.load, .csv or .json",
    )


def _add_predict(commands: argparse._SubParsersAction) -> None:
    predict = commands.add_parser(
        "predict",
        help="score new rows with a saved result",
        epilog=_PREDICT_EPILOG,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    _add_saved_result_options(predict)
    predict.add_argument("file", metavar="FILE", help="the new rows, with or without the target")
    missing_help = "error, drop, mean or zero; by default as in training, and with its means"
    _add_reading_options(predict, missing_help)


def _add_weights(commands: argparse._SubParsersAction) -> None:
    weights = commands.add_parser(
        "weights",
        help="print all of a saved result's weights, by name",
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    _add_saved_result_options(weights)


def _add_combine(commands: argparse._SubParsersAction) -> None:
    combine = commands.add_parser(
        "combine",
        help="combine a file's forecasts into one, with an interval",
        epilog=_COMBINE_EPILOG,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    add = combine.add_argument
    add("file", metavar="FILE", help="a table with a column for each forecast, oldest row first")
    add("--target", metavar="COLUMN", required=True, help="what is forecast")
    add("--index", metavar="COLUMN", help="what labels the rows; by default any dates or text")
    add("--drop", action="append", metavar="COLUMN", help="leave a column out")
    add("--learner", help="for convex weights: ml-poly, boa, fixed-share:rate=0.1,share=0.01 ...")
    add("--loss", help="squared (default), absolute, percentage or pinball")
    add("--quantile", type=value, help="for the pinball loss; by default 0.5")
    add("--delay", type=value, metavar="ROWS", help="how late the targets arrive; by default 0")
    add("--interval", type=value, metavar="LEVEL", help="add an interval, such as 0.9")
    add(
        "--symmetric",
        action=argparse.BooleanOptionalAction,
        help="whether the interval's two sides are equal (default), or learned apart",
    )
    add("--out", metavar="FILE", help="write to a .csv, .tsv or .json, not to standard output")
    add("--plot", metavar="FILE", help="save a picture of the weights and the interval")
    _add_reading_options(combine, missing_help=None)
    _add_no_cache(combine)


def _add_saved_result_options(command: argparse.ArgumentParser) -> None:
    """Add the options that `predict` and `weights` share."""
    command.add_argument("result", metavar="RESULT", help="the .npz that `fit` or `run` saved")
    command.add_argument(
        "--learner", metavar="NAME", help="by default, the one that had the least loss"
    )
    command.add_argument(
        "--out", metavar="FILE", help="write to a .csv, .tsv or .json, not to standard output"
    )
