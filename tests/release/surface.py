"""The public surface of whichever sea_jax is imported, as plain data."""

import contextlib
import dataclasses
import enum
import inspect
import io
import json
import re

import sea_jax as sea
from sea_jax.cli import main

_PROTOCOLS = ("__call__", "__getitem__", "__iter__", "__len__")


def _shown(default):
    """A learner is shown without its own defaults, since it may gain an argument."""
    if not isinstance(default, sea.Learner):
        return repr(default)
    given = [
        field.name
        for field in dataclasses.fields(default)
        if getattr(default, field.name) is not field.default
    ]
    settings = ", ".join(f"{name}={getattr(default, name)!r}" for name in given)
    return f"{type(default).__name__}({settings})"


def arguments(function):
    """Each argument's name, kind and default, in order."""
    return [
        [p.name, p.kind.name] + ([] if p.default is p.empty else [_shown(p.default)])
        for p in inspect.signature(function).parameters.values()
    ]


def _members(cls):
    """The arguments of each method, and None for any other attribute.

    What Python provides is left out.
    """
    names = (
        [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    )
    for base in cls.__mro__:
        if base.__module__.startswith("sea_jax"):
            names += [name for name in vars(base) if not name.startswith("_") or name in _PROTOCOLS]
    found = {name: getattr(cls, name, None) for name in sorted(names)}
    return {
        name: arguments(value) if inspect.isroutine(value) else None
        for name, value in found.items()
    }


def described(value):
    entry = {"module": value.__module__}
    if not isinstance(value, type):
        return entry | {"arguments": arguments(value)}
    entry["bases"] = [
        base.__name__
        for base in value.__mro__[1:]
        if base in (sea.Learner, sea.envs.Environment)
        or base.__module__ in ("builtins", "collections.abc")
    ]
    if issubclass(value, enum.Enum):
        return entry | {"values": {name: int(v) for name, v in value.__members__.items()}}
    if issubclass(value, Warning):
        return entry
    return entry | {"arguments": arguments(value), "members": _members(value)}


def exports(submodules=("envs", "plots")):
    modules = {"": sea} | {f"{name}.": getattr(sea, name) for name in submodules}
    found = {}
    for prefix, module in modules.items():
        values = {name: getattr(module, name) for name in module.__all__}
        found |= {
            prefix + name: described(v) for name, v in values.items() if not inspect.ismodule(v)
        }
    return found


def printed(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(line.split())
    return out.getvalue()


def commands(names=("", "demo", "run", "list")):
    """For each subcommand, its options and whether each takes a value."""
    found = {}
    for command in names:
        usage = printed(f"{command} --help").split("\n\n")[0]
        found[command] = {
            flag: bool(value) for flag, value in re.findall(r"(--[a-z-]+)(\s+[A-Z{])?", usage)
        }
    return found


def listed():
    """What `sea-jax list` offers: the losses, and learners and environments with settings."""
    learners, envs, losses, *_ = (block.splitlines()[1:] for block in printed("list").split("\n\n"))
    return {name: settings for name, *settings in map(str.split, learners + envs)} | {
        "losses": losses[0].split()
    }


def key_types(value, prefix=""):
    """The type of the value under each key, at any depth."""
    found = {prefix: type(value).__name__}
    for key, item in value.items() if isinstance(value, dict) else ():
        found |= key_types(item, f"{prefix}/{key}")
    return found


def json_keys():
    line = "run --env target --dim 2 --learner ogd:radius=4,label=ogd --rounds 30 --seeds 3 --json"
    return {
        "comparison": key_types(json.loads(printed(line))),
        "sweep": key_types(json.loads(printed(line + " --sweep env.noise=0,0.5"))),
    }
