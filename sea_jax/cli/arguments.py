"""The command line's grammar."""

import argparse
import difflib
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

from sea_jax import __version__
from sea_jax.simulation.options import OPTIONS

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
RUNNING = ("rounds", "seeds", *(name for name, option in OPTIONS.items() if option.flag))
_EXAMPLES = """examples:
  sea-jax run data.csv --target species --order shuffled --out model.npz
  sea-jax run data.csv --target price --loss squared --learner cla-oons --learner auto
  sea-jax run --env target --noise 0.2 --learner oons:radius=4 --learner kt --rounds 10000 --seeds 1000
  sea-jax run --env target --learner adam --sweep learner.learning_rate=0.01,0.1,1 --plot rates.png
  sea-jax run --env moving-target --comparator dynamic --learner ader --learner guarded:learner=adam
  sea-jax run --env target --learner mine.py:Mine:rate=0.1 --learner oons:radius=4
  sea-jax run experiment.toml --json

Any setting of the environment is an option too, such as --dim or --noise. `sea-jax list` shows them."""
_PREDICTING = """Columns are matched by name, in any order, and encoded as in training. A category that training
never saw gets 0 in all its column's features, and a new sparse feature is ignored. Both get a notice."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if wrong := re.search(r"invalid choice: '(.*)' \(choose from (.*)\)", message):
            close = difflib.get_close_matches(wrong[1], re.findall(r"[\w-]+", wrong[2]), n=1)
            message += f". Did you mean {close[0]!r}?" if close else ""
        raise ValueError(message)


def value(text: str) -> object:
    """A number, a truth value or a list of them if it looks like one; otherwise the text."""
    if "," in text:
        return [value(part.strip()) for part in text.split(",") if part.strip()]
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def _add_options(run: argparse.ArgumentParser) -> None:
    """A flag for each option of `simulate` that has one."""
    for name, (default, text, flag, _) in OPTIONS.items():
        if flag is None:
            continue
        word, text = f"--{name.replace('_', '-')}", (flag.help or text).replace("%", "%%")
        parse = flag.parse or (type(default) if isinstance(default, bool | float) else value)
        if parse is bool:
            run.add_argument(word, action=argparse.BooleanOptionalAction, help=text)
        else:
            run.add_argument(word, type=parse, metavar=flag.metavar, help=text)


def _add_run(commands: argparse._SubParsersAction) -> argparse.ArgumentParser:
    # Absent options stay absent, so that they do not override an experiment file.
    run = commands.add_parser(
        "run",
        help="compare learners on a data file or in an environment",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        argument_default=argparse.SUPPRESS,
        allow_abbrev=False,
    )
    add = run.add_argument
    add(
        "file",
        nargs="?",
        default=None,
        metavar="FILE",
        help="data (CSV, TSV, Excel, Parquet, NumPy, ARFF, LIBSVM, VW) or a .toml experiment",
    )
    add(
        "--env",
        metavar="NAME",
        help="the environment, or yours as FILE.py:CLASS; with a data file, 'dataset' by default",
    )
    add(
        "--learner",
        action="append",
        metavar="NAME[:KEY=VALUE,...]",
        help="repeat for each; yours is FILE.py:CLASS or MODULE:CLASS; "
        "by default auto and cla-oons, or coordinate-wise on wide sparse data",
    )
    add(
        "--sweep",
        action="append",
        metavar="SETTING=A,B,...",
        help="such as env.noise=0,0.5 or learner.wealth=1,10",
    )
    add("--rounds", type=value, help="by default, the data's length or 10000")
    add("--seeds", type=value, help="a count, or a list; by default 64, or 1 if nothing is random")
    _add_options(run)
    add(
        "--distributed",
        action="store_true",
        help="call jax.distributed.initialize(), as under Slurm",
    )

    add = run.add_argument_group("learning from data").add_argument
    add("--target", metavar="COLUMN", help="the column to predict, by name or by position from 0")
    add(
        "--loss",
        help="see `sea-jax list`; by default logistic for two labels, softmax for more, or squared",
    )
    add(
        "--positive",
        metavar="LABEL",
        help="which of two labels is positive; by default the one that sorts last",
    )
    add("--order", help="given (default), shuffled or iid")
    add("--passes", type=value, help="over the data; by default 1")
    add(
        "--intercept",
        action=argparse.BooleanOptionalAction,
        help="append a constant feature (default)",
    )
    add("--drop", action="append", metavar="COLUMN", help="leave a column out")
    add("--categorical", action="append", metavar="COLUMN", help="encode a column as categories")
    _add_reading(run, "error (default), drop, mean or zero")

    add = run.add_argument_group("output").add_argument
    add("--json", action="store_true", help="print only JSON on standard output")
    add("--plot", metavar="FILE", help="save a figure (.png, .pdf, .svg)")
    add(
        "--out",
        metavar="FILE",
        help="save the result: .npz for predict and sea_jax.load, .csv or .json",
    )
    return run


def _add_reading(command: argparse.ArgumentParser, missing: str) -> None:
    add = command.add_argument_group("reading a data file").add_argument
    add("--missing", metavar="RULE", help=missing)
    add("--decimal", metavar="MARK", help=". or ,")
    add("--delimiter", metavar="CHARACTER", help="one character, tab or space")
    add("--encoding", help="such as cp1251")
    add(
        "--header",
        action=argparse.BooleanOptionalAction,
        help="whether the first row names the columns",
    )
    add("--skip", type=int, metavar="N", help="lines to ignore at the top")
    add("--skip-footer", type=int, metavar="N", help="rows to ignore at the end")
    add(
        "--quotes",
        action=argparse.BooleanOptionalAction,
        help="whether quotation marks enclose cells",
    )
    add("--sheet", help="of a workbook, by name or by position from 0")


def _add_models(commands: argparse._SubParsersAction) -> None:
    common: dict[str, Any] = {"argument_default": argparse.SUPPRESS, "allow_abbrev": False}
    predict = commands.add_parser(
        "predict", help="score new rows with a saved result", epilog=_PREDICTING, **common
    )
    weights = commands.add_parser(
        "weights", help="print all of a saved result's weights, by name", **common
    )
    for command in (predict, weights):
        command.add_argument("result", metavar="RESULT", help="the .npz that `run --out` saved")
        command.add_argument(
            "--learner", metavar="NAME", help="by default, the one that had the least loss"
        )
        command.add_argument(
            "--out", metavar="FILE", help="write to a .csv, .tsv or .json, not to standard output"
        )
    predict.add_argument("file", metavar="FILE", help="the new rows, with or without the target")
    _add_reading(
        predict, "error, drop, mean or zero; by default as in training, and with its means"
    )


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = _Parser(
        prog="sea-jax",
        description="Online convex optimisation in the SEA model.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser(
        "demo", help="show regret levelling off as noise and drift fall, and a real data set"
    )
    demo.add_argument(
        "--plot", default="sea-jax-demo.png", metavar="FILE", help="where to save the figure"
    )
    run = _add_run(commands)
    for command in (demo, run):
        command.add_argument(
            "--no-cache", dest="cache", action="store_false", help="keep no compiled programs"
        )
    _add_models(commands)
    commands.add_parser("list", help="show the learners, the environments and their settings")

    # Any other option of `run` is taken for a setting of the environment, which checks it.
    known = [*re.findall(r"--[a-z-]+", run.format_usage()), "--help"]
    words = list(sys.argv[1:] if arguments is None else arguments)
    flags = {word.partition("=")[0] for word in words if word.startswith("--") and word != "--"}
    for flag in sorted(flags - set(known)):
        run.add_argument(
            flag,
            dest=f"env.{flag[2:].replace('-', '_')}",
            type=value,
            nargs="?",
            const=True,
            help=argparse.SUPPRESS,
        )
    options = parser.parse_args(words)
    options.flags = [flag[2:].replace("-", "_") for flag in known if not flag.startswith("--no-")]
    return options
