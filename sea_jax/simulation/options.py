"""The one record of run options, from which `simulate`, `compare`, `sweep` and the command draw.

Each field of `RunOptions` gives an option's type, and an `Option` with all else that is known of
it. `OPTIONS` has those by name. This module imports neither JAX nor NumPy, so that
`sea-jax --help` stays quick.
"""

import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Annotated, NamedTuple, TypedDict

if TYPE_CHECKING:
    import jax
    from numpy.typing import DTypeLike

    from sea_jax._core.types import Vector


COMPARATORS = ("hindsight", "expected", "prefix", "dynamic", "start")


class Flag(NamedTuple):
    """An option on the command line, and so in an experiment file.

    Attributes:
        help: Its entry in `--help`. By default, the option's own.
        parse: `bool` for a switch, or a function of the text. By default, what suits the option's
            default.
        metavar: The word for its value in `--help`.
    """

    help: str | None = None
    parse: Callable[[str], object] | None = None
    metavar: str | None = None


class Option(NamedTuple):
    """What is known of an option beside its type.

    Attributes:
        default: Its value when it is not given. It must keep the behaviour of earlier releases.
        help: Its entry in the docstring of `simulate`.
        flag: How the command line takes it. None if it is for Python alone.
        changes_results: Whether it is kept in `result.config`, and a checkpoint folder refuses
            another value.
    """

    default: object
    help: str
    flag: Flag | None = Flag()
    changes_results: bool = True


class RunOptions(TypedDict, total=False):
    """The keyword arguments of a run. A plan holds them all, as `plan.options`."""

    x0: Annotated[
        "Vector | None",
        Option(
            default=None,
            help=(
                "The start, of shape (d,). By default, the point of `env.domain` nearest the "
                "origin."
            ),
            flag=None,
        ),
    ]
    comparator: Annotated[
        "str | Vector | Callable[[jax.Array], Vector]",
        Option(
            default="hindsight",
            help=(
                '"hindsight" is each seed\'s best fixed point for the whole run, and "prefix" that '
                'for the rounds up to each checkpoint; "expected" minimises the sum of the '
                'expected losses; "start" is x0, and saves the search; or give a point of shape '
                '(d,). For dynamic regret, "dynamic" minimises each round\'s expected loss; or '
                "give a function from the round, counting from 1, to a point, or an array of "
                "shape (rounds, d)."
            ),
            flag=Flag(
                help=(
                    "hindsight (default), prefix, expected, dynamic, start, a point a,b,... or a "
                    "file of points"
                )
            ),
        ),
    ]
    comparator_radius: Annotated[
        float,
        Option(
            default=10.0,
            help=(
                "Where no minimiser exists, the comparator is the best point this near to the "
                "default start, and the result says so."
            ),
            flag=Flag(help="used where no minimiser exists; by default 10", metavar="R"),
        ),
    ]
    checkpoints: Annotated[
        int | str | Sequence[int] | None,
        Option(
            default=None,
            help=(
                'The rounds to record: a list, a number of evenly spaced ones, or "all". By '
                "default, up to 64. The last round is always one."
            ),
            flag=Flag(help="the rounds to record: a count, a list, or all"),
        ),
    ]
    record: Annotated[
        str | Sequence[str],
        Option(
            default=(),
            help=(
                'What else to keep: "decisions", "internals", "intervals" (the worst regret on '
                'intervals of each power-of-two length), or an optional curve, such as "bound" '
                '(the learner\'s explicit regret bound, if it has one), "movement", '
                '"hint_error" or "expected" (the expected regret, even if it is costly).'
            ),
            flag=Flag(
                help="what else to keep, such as intervals, movement or decisions",
                metavar="A,B,...",
            ),
        ),
    ]
    dtype: Annotated[
        "DTypeLike | None",
        Option(
            default=None,
            help=(
                '"float32" or "float64". By default that of `x0`, or JAX\'s. It needs no global '
                "x64 setting."
            ),
            flag=Flag(help="float32 (default) or float64", parse=str),
        ),
    ]
    devices: Annotated[
        "Sequence[jax.Device] | None",
        Option(
            default=None,
            help=(
                "By default, every core of the CPU or every accelerator, in every process of "
                "`jax.distributed`. Naming local devices keeps the run in this process."
            ),
            flag=None,
            changes_results=False,
        ),
    ]
    progress: Annotated[
        bool | None,
        Option(
            default=None,
            help="Whether to show a bar. By default, for long runs in a terminal or a notebook.",
            flag=Flag(help="a bar on standard error; by default on a terminal", parse=bool),
            changes_results=False,
        ),
    ]
    checkpoint_dir: Annotated[
        str | os.PathLike[str] | None,
        Option(
            default=None,
            help=(
                "A folder in which to save progress. The same call then resumes a killed run, bit "
                "for bit."
            ),
            flag=Flag(help="save progress here, and resume from it", parse=str, metavar="FOLDER"),
            changes_results=False,
        ),
    ]
    checkpoint_seconds: Annotated[
        float,
        Option(
            default=10.0,
            help="How often each block of seeds is saved.",
            flag=Flag(help="how often to save progress; by default 10", metavar="S"),
            changes_results=False,
        ),
    ]
    name: Annotated[
        str | None,
        Option(
            default=None,
            help=(
                "Stands for any functions of your own in a checkpoint. Change it when they change."
            ),
            flag=None,
        ),
    ]
    switching_cost: Annotated[
        float,
        Option(
            default=0.0,
            help=(
                "The learner is charged this times `|x_t - x_{t-1}|`, in its loss and in every "
                "regret. The comparator moves for free."
            ),
            flag=Flag(help="the price of moving a unit of length; by default 0", metavar="PRICE"),
        ),
    ]
    engine: Annotated[
        str,
        Option(
            default="auto",
            help=(
                '"auto" rewrites the loop for speed. "plain" is `jax.vmap` inside `lax.scan`, '
                "with no rewriting: the reference against which to check a surprising result. The "
                "two differ only by rounding."
            ),
            flag=Flag(
                help="auto (default), or plain for vmap and scan with no rewriting", parse=str
            ),
        ),
    ]


OPTIONS: dict[str, Option] = {
    name: hint.__metadata__[0] for name, hint in RunOptions.__annotations__.items()
}
