"""Reading the data file of `sea-jax run`, `fit` or `predict`, and making a `Dataset` of it."""

import dataclasses

import sea_jax as sea
from sea_jax.cli.arguments import READING, Settings, value
from sea_jax.cli.messages import say
from sea_jax.data import labels

_MOST_CLASSES_LISTED = 10


def read(options: Settings, like: sea.Schema | None = None) -> sea.Table:
    """Read the file that the options name. With `like`, encode its rows as in training."""
    reading_options = {key: options[key] for key in READING if key in options}
    return sea.read_table(options["file"], options.get("target"), like=like, **reading_options)


def dataset(
    table: sea.Table, settings: Settings, file: str, maker: type[sea.envs.Dataset]
) -> sea.envs.Dataset:
    """Make the environment for a table, and tell the user what was chosen for them.

    Args:
        table: The rows, with their targets.
        settings: Arguments for `maker`. Without a "loss", one that suits the targets is chosen.
        file: The file's name, for an error message.
        maker: `Dataset`, or a subclass of it.
    """
    if table.targets is None:
        raise ValueError(f"say which column of {file} to predict, with --target COLUMN")
    class_count = labels.count_classes(table.targets, table.schema)
    default_loss = _default_loss(class_count, has_positive="positive" in settings)

    arguments: Settings = {"loss": default_loss} | settings
    positive = arguments.pop("positive", None)
    env = maker(table, **arguments)
    if positive is not None:
        # It is given as text, and only the environment's classes show whether it means a number.
        if env.classes is not None and not isinstance(env.classes[0], str):
            positive = value(str(positive))
        env = dataclasses.replace(env, positive=positive)

    if "loss" not in settings:
        are_numbers = table.targets.dtype != object
        may_be_amounts = are_numbers and class_count and class_count > 2
        example = ", such as squared for amounts" if may_be_amounts else ""
        say(f"Using the {default_loss} loss; --loss sets another{example}.")
    _say_classes(env)
    return env


def _default_loss(class_count: int | None, has_positive: bool) -> str:
    if has_positive or class_count in (1, 2):
        return "logistic"
    if class_count:
        return "softmax"
    return "squared"


def _say_classes(env: sea.envs.Dataset) -> None:
    classes = env.classes
    if not classes:
        return
    if env.loss != "softmax":
        say(
            f"The positive class is {classes[1]!r}, and the other {classes[0]!r}; "
            "--positive chooses."
        )
        return
    listed = ", ".join(map(repr, classes[:_MOST_CLASSES_LISTED]))
    if len(classes) > _MOST_CLASSES_LISTED:
        listed += ", ..."
    say(f"The {len(classes):,} classes are {listed}.")
