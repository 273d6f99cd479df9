"""What `sea-jax run` is asked to do. It calls `assemble`, which returns an `Experiment`.

The request comes from the command line and perhaps from an experiment file in TOML. Where both
give an option, the command line wins. A path in the file is relative to the file.

Only the syntax is checked here. Nothing is built yet, and no user's code is loaded.
"""

import argparse
import re
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from sea_jax._core import checks
from sea_jax.cli import catalogue, user_code
from sea_jax.cli.arguments import READING, RUNNING, Settings, value
from sea_jax.data.formats import content
from sea_jax.simulation.options import COMPARATORS

_DATASET_OPTIONS = ("loss", "order", "passes", "intercept", "positive")  # settings of `Dataset`
_PATH_OPTIONS = ("file", "plot", "out", "checkpoint_dir")
_FILE_KEYS = (
    "env",
    "learners",
    "sweep",
    "target",
    "json",
    *_PATH_OPTIONS,
    *RUNNING,
    *READING,
    *_DATASET_OPTIONS,
)

# A user's class and perhaps its settings, as in "mine.py:Mine:rate=0.1".
_USER_CLASS = re.compile(rf"(?P<reference>{user_code.REFERENCE.pattern})(?:[:,](?P<settings>.*))?")
# A comma before the next KEY=. Any other comma belongs to a list, as in "rates=0.1,0.2,radius=4".
_COMMA_BETWEEN_SETTINGS = re.compile(r",(?=\s*[\w.-]+=)")


class Entry(NamedTuple):
    """A learner or an environment, as the user wrote it."""

    name: Any  # a string, or None if none was given; `catalogue` refuses anything else
    settings: Settings


class Experiment(NamedTuple):
    """The request, with the file and the command line merged.

    Attributes:
        env: The environment.
        learners: The learners, by their labels. It is empty if the defaults are wanted.
        sweep: A list of values for each swept setting, such as "env.noise".
        options: Every option that was given, by name.
        folder: That of the experiment file, or else the current one.
    """

    env: Entry
    learners: dict[str, Entry]
    sweep: Settings
    options: Settings
    folder: Path


def assemble(namespace: argparse.Namespace) -> Experiment:
    """Merge the options of `sea-jax run` with the experiment file, if they name one."""
    command_line = {key: item for key, item in vars(namespace).items() if item is not None}
    from_file: Settings = {}
    folder = Path()
    if command_line.get("file", "").lower().endswith(".toml"):
        path = Path(command_line.pop("file"))
        from_file = _read_experiment_file(path)
        folder = path.parent

    return Experiment(
        env=_merge_env(from_file, command_line, folder),
        learners=_merge_learners(from_file, command_line, folder),
        sweep=_merge_sweep(from_file, command_line),
        options=from_file | command_line,
        folder=folder,
    )


def _read_experiment_file(path: Path) -> Settings:
    """Return the file's options, with their keys checked and their paths made usable from here."""
    try:
        text = content.decode(content.read_bytes(path), None)
        document = tomllib.loads(text)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None

    options = {key.replace("-", "_"): item for key, item in document.items()}
    for key in options:
        checks.choice(f"a key of {path}", key, dict.fromkeys(_FILE_KEYS))

    for key in _PATH_OPTIONS:
        if key in options:
            options[key] = str(path.parent / str(options[key]))

    # A comparator is a path only if it is no comparator's name, and there is such a file.
    comparator = options.get("comparator")
    if isinstance(comparator, str) and comparator not in COMPARATORS:
        comparator_file = path.parent / comparator
        if comparator_file.is_file():
            options["comparator"] = str(comparator_file)
    return options


def _merge_env(from_file: Settings, command_line: Settings, folder: Path) -> Entry:
    """Return the environment, with the settings that were given as options of their own."""
    options = from_file | command_line
    name, settings = parse_entry(options.get("env", {}), "env")
    if "env" not in command_line:
        name = user_code.relative_to(folder, name)

    for key, item in command_line.items():
        if key.startswith("env."):
            settings[key.removeprefix("env.")] = item
    for key in _DATASET_OPTIONS:
        if key in options:
            settings[key] = options[key]
    return Entry(name, settings)


def _merge_learners(from_file: Settings, command_line: Settings, folder: Path) -> dict[str, Entry]:
    """Return the learners by label. Any on the command line replace all of the file's."""
    if command_line.get("learner"):
        return _parse_learners(command_line["learner"])

    learners = {}
    for label, entry in _parse_learners(from_file.get("learners") or []).items():
        name = user_code.relative_to(folder, entry.name)
        learners[label] = Entry(name, _with_classes_relative_to(folder, entry.settings))
    return learners


def _merge_sweep(from_file: Settings, command_line: Settings) -> Settings:
    swept_by_flags = dict(_parse_pair(text, "--sweep") for text in command_line.get("sweep", []))
    return _sweep_axes(from_file.get("sweep", {})) | _sweep_axes(swept_by_flags)


def _sweep_axes(item: object, path: str = "") -> Settings:
    """Return a list of values by each dotted path. TOML reads `env.noise = [...]` as two tables."""
    if isinstance(item, list):
        return {path: item}
    if not isinstance(item, dict):
        return {path: [item]}
    axes: Settings = {}
    for key, inner_item in item.items():
        inner_path = f"{path}.{key}".lstrip(".")
        axes |= _sweep_axes(inner_item, inner_path)
    return axes


def _parse_learners(written: object) -> dict[str, Entry]:
    """Parse one learner, a list of them, or a table of them whose keys are their labels."""
    if isinstance(written, dict):
        entries = {label: parse_entry(item, "a learner") for label, item in written.items()}
    elif isinstance(written, list):
        entries = _parse_and_label(written)
    else:
        entries = _parse_and_label([written])
    # An entry with no name is named by its label, as in the table [learners.kt].
    return {label: Entry(entry.name or label, entry.settings) for label, entry in entries.items()}


def _parse_and_label(items: list) -> dict[str, Entry]:
    """Label each learner by its setting `label`, or else by its whole text or its table's name."""
    entries = {}
    for item in items:
        entry = parse_entry(item, "a learner")
        default_label = item if isinstance(item, str) else entry.name
        label = str(entry.settings.pop("label", default_label))
        if label in entries:
            raise ValueError(f"the learner {label!r} is given twice: add label=NAME to one")
        entries[label] = entry
    return entries


def parse_entry(item: object, role: str) -> Entry:
    """Parse "name:key=value,key=value", or a table with a name. `role` is for error messages."""
    if isinstance(item, dict):
        settings = dict(item)
        name = settings.pop("name", None)
        return Entry(name, settings)
    if not isinstance(item, str):
        raise ValueError(f"{role} must be a name or a table, got {item!r}")

    name, settings_text = _split_off_name(item.strip())
    if not settings_text:
        return Entry(name, {})
    pairs = _COMMA_BETWEEN_SETTINGS.split(settings_text)
    return Entry(name, dict(_parse_pair(pair, role) for pair in pairs))


def _split_off_name(text: str) -> tuple[str, str]:
    """Return the name and the text of the settings. A user's class has a colon in its name."""
    before_colon, _, after_colon = text.partition(":")
    name = before_colon.strip()
    user_class = _USER_CLASS.fullmatch(text)
    if user_class is None or catalogue.is_built_in(name):
        return name, after_colon
    return user_class["reference"], user_class["settings"] or ""


def _parse_pair(text: str, role: str) -> tuple[str, object]:
    key, equals_sign, value_text = text.partition("=")
    if not equals_sign:
        raise ValueError(f"{role} needs KEY=VALUE, got {text!r}")
    return key.strip(), value(value_text.strip())


def _with_classes_relative_to(folder: Path, settings: Settings) -> Settings:
    """Return a learner's settings, with the files of any learners inside it sought in `folder`."""
    result: Settings = {}
    for key, item in settings.items():
        last_part = key.rpartition(".")[2]
        if isinstance(item, dict):
            result[key] = _with_classes_relative_to(folder, item)
        elif last_part == "name" or last_part in catalogue.ROLES:
            result[key] = user_code.relative_to(folder, item)
        else:
            result[key] = item
    return result
