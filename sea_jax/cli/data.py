"""From a data file to the environment of `sea-jax run`."""

import dataclasses

import sea_jax as sea
from sea_jax.cli import say
from sea_jax.cli.arguments import READING, value
from sea_jax.cli.catalogue import Settings
from sea_jax.data import labels


def read(options: Settings, like: sea.Schema | None = None) -> sea.Table:
    reading = {key: options[key] for key in READING if key in options}
    return sea.read_table(options["file"], options.get("target"), like=like, **reading)


def dataset(
    table: sea.Table, settings: Settings, file: str, maker: type[sea.envs.Dataset]
) -> sea.envs.Dataset:
    """With the loss that suits the targets, unless one is given. It says what it chose."""
    if table.targets is None:
        raise ValueError(f"say which column of {file} to predict, with --target COLUMN")
    count = labels.count_classes(table.targets, table.schema)
    loss = (
        "logistic"
        if "positive" in settings or count in (1, 2)
        else "softmax"
        if count
        else "squared"
    )
    positive = settings.pop("positive", None)
    arguments: Settings = {"loss": loss} | settings
    env = maker(table, **arguments)
    if positive is not None:  # it is text, which may stand for a number
        are_words = env.classes is None or isinstance(env.classes[0], str)
        env = dataclasses.replace(env, positive=positive if are_words else value(str(positive)))

    if "loss" not in settings:
        is_doubtful = count and table.targets.dtype != object and count > 2
        say(
            f"Using the {loss} loss; --loss sets another{', such as squared for amounts' * bool(is_doubtful)}."
        )
    if env.loss == "softmax" and env.classes:
        listed = ", ".join(map(repr, env.classes[:10])) + ", ..." * (len(env.classes) > 10)
        say(f"The {len(env.classes):,} classes are {listed}.")
    elif env.classes:
        say(
            f"The positive class is {env.classes[1]!r}, and the other {env.classes[0]!r}; --positive chooses."
        )
    return env
