"""What `sea-jax run` is asked to do, from its options and perhaps a TOML file. The options win."""

import argparse
import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from sea_jax._core import checks
from sea_jax.cli import catalogue, user_code
from sea_jax.cli.arguments import READING, RUNNING, value
from sea_jax.cli.catalogue import Settings
from sea_jax.data.formats import content
from sea_jax.simulation.options import COMPARATORS

_DATASET = ("loss", "order", "passes", "intercept", "positive")
_PATHS = ("file", "plot", "out", "checkpoint_dir")
_USER_CLASS = re.compile(rf"(?P<reference>{user_code.REFERENCE.pattern})(?:[:,](?P<settings>.*))?")


class Experiment(NamedTuple):
    env: tuple[str | None, Settings]  # its name, if given, and settings
    learners: dict[str, tuple[str, Settings]]  # by label; empty for the defaults
    sweep: Settings
    options: Settings
    folder: Path  # of the experiment file, or the current one


def _named(entry: object, role: str) -> tuple[Any, Settings]:
    """From "name:key=value,key=value", or from a table with a name."""
    if isinstance(entry, dict):
        return entry.get("name"), {key: item for key, item in entry.items() if key != "name"}
    if not isinstance(entry, str):
        raise ValueError(f"{role} must be a name or a table, got {entry!r}")
    name, rest = _split(entry.strip())
    return name, dict(_pair(pair, role) for pair in re.split(r",(?=\s*[\w.-]+=)", rest) if rest)


def _split(entry: str) -> tuple[str, str]:
    """A name and the text of its settings. The name of a user's class has a colon of its own."""
    name, _, rest = entry.partition(":")
    match = _USER_CLASS.fullmatch(entry)
    if match is None or catalogue.is_built_in(name.strip()):
        return name.strip(), rest
    return match["reference"], match["settings"] or ""


def _measured_from(folder: Path, name: Any, settings: Settings) -> tuple[Any, Settings]:
    """An entry of an experiment file, with the paths of its classes measured from that file."""
    measured = {}
    for key, item in settings.items():
        if isinstance(item, dict):
            item = _measured_from(folder, None, item)[1]
        elif key.rpartition(".")[2] in ("name", *catalogue.ROLES):
            item = user_code.relative_to(folder, item)
        measured[key] = item
    return user_code.relative_to(folder, name), measured


def _pair(text: str, role: str) -> tuple[str, object]:
    key, equals, rest = text.partition("=")
    if not equals:
        raise ValueError(f"{role} needs KEY=VALUE, got {text!r}")
    return key.strip(), value(rest.strip())


def _flat(table: object, prefix: str = "") -> Settings:
    """TOML reads env.noise = [...] as nested tables."""
    if not isinstance(table, dict):
        return {prefix: table if isinstance(table, list) else [table]}
    return {
        path: v
        for key, item in table.items()
        for path, v in _flat(item, f"{prefix}.{key}".lstrip(".")).items()
    }


def _from_file(path: Path) -> Settings:
    try:
        written = tomllib.loads(content.decode(content.read_bytes(path), None))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    written = {key.replace("-", "_"): item for key, item in written.items()}
    for key in written:
        checks.choice(
            f"a key of {path}",
            key,
            dict.fromkeys(
                (
                    "env",
                    "learners",
                    "sweep",
                    "target",
                    "json",
                    *_PATHS,
                    *RUNNING,
                    *READING,
                    *_DATASET,
                )
            ),
        )
    # Paths in the file are relative to the file.
    if isinstance(name := written.get("comparator"), str) and name not in COMPARATORS:
        written["comparator"] = str(path.parent / name) if (path.parent / name).is_file() else name
    return written | {key: str(path.parent / str(written[key])) for key in _PATHS if key in written}


def assemble(namespace: argparse.Namespace) -> Experiment:
    given = {key: item for key, item in vars(namespace).items() if item is not None}
    written: Settings = {}
    folder = Path()
    if given.get("file", "").lower().endswith(".toml"):
        path = Path(given.pop("file"))
        written = _from_file(path)
        folder = path.parent
    options = written | given

    name, settings = _named(options.get("env", {}), "env")
    if "env" not in given:
        name = user_code.relative_to(folder, name)
    settings |= {
        key.removeprefix("env."): item for key, item in given.items() if key.startswith("env.")
    }
    settings |= {key: options[key] for key in _DATASET if key in options}

    entries = given.get("learner") or written.get("learners") or []
    if isinstance(entries, dict):
        learners = {label: _named(entry, "a learner") for label, entry in entries.items()}
    else:
        learners = {}
        for entry in entries if isinstance(entries, list) else [entries]:
            kind, own = _named(entry, "a learner")
            if (
                label := str(own.pop("label", entry if isinstance(entry, str) else kind))
            ) in learners:
                raise ValueError(f"the learner {label!r} is given twice: add label=NAME to one")
            learners[label] = kind, own
    learners = {label: (kind or label, own) for label, (kind, own) in learners.items()}
    if not given.get("learner"):
        learners = {label: _measured_from(folder, *entry) for label, entry in learners.items()}

    sweep = _flat(written.get("sweep", {})) | _flat(
        dict(_pair(text, "--sweep") for text in given.get("sweep", []))
    )
    return Experiment((name, settings), learners, sweep, options, folder)
