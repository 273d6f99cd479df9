"""A learner or an environment as plain data, to keep beside a result and to tell one run from another."""

import dataclasses
import functools
import hashlib
import inspect
import json
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import jax
import numpy as np

from sea_jax._compat.migrations import history
from sea_jax._core.pytree import essential_fields

Json: TypeAlias = Any
Config: TypeAlias = dict[str, Json]
Arguments: TypeAlias = Mapping[str, Sequence[str]]
"""The names of each class's arguments, by the name of the class."""

_LISTED = 64  # a longer array is known by its shape and digest


def describe(value: object, arguments: Arguments | None = None) -> Json:
    """Nested dicts, lists, strings and numbers that JSON can hold. What cannot be seen into is marked "opaque".

    Given the `arguments` that classes had when a checkpoint was saved, it describes `value` as it would have then.
    """
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if isinstance(value, int | float | np.generic | np.ndarray | jax.Array):
        return _numbers(np.asarray(value))
    if isinstance(value, functools.partial):
        parts = describe([value.args, value.keywords], arguments)
        return {"function": describe(value.func, arguments), "arguments": parts}
    if (defaults := _defaults(value)) is not None:
        return _record(value, defaults, arguments)
    if isinstance(value, dict):
        return {str(key): describe(item, arguments) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item, arguments) for item in value]
    name, module = (
        getattr(value, "__qualname__", type(value).__name__),
        getattr(value, "__module__", None) or "",
    )
    if module.startswith("optax.") and inspect.isfunction(value) and "<" not in name:
        return f"optax {name}"
    return {"type": type(value).__name__, "opaque": name}


def _defaults(value: object) -> dict[str, object] | None:
    """For a dataclass or a named tuple, each field's default, or `dataclasses.MISSING`."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {
            field.name: field.default
            if field.default_factory is dataclasses.MISSING
            else field.default_factory()
            for field in essential_fields(value)
        }
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return dict.fromkeys(value._asdict(), dataclasses.MISSING) | getattr(
            value, "_field_defaults", {}
        )
    return None


def _record(value: object, defaults: dict[str, object], arguments: Arguments | None) -> Config:
    kind, past, known = type(value).__name__, history(type(value)), arguments or {}
    if kind not in known and past.formerly is not None and past.formerly in known:
        kind = past.formerly
    described = {"type": kind}
    for name, default in defaults.items():
        item = getattr(value, name)
        old_names = [old for old in past.names(name) if old in known.get(kind, [name])]
        # An argument that did not exist then had, in effect, its default.
        if (
            old_names
            or default is dataclasses.MISSING
            or digest(describe(item)) != digest(describe(default))
        ):
            described[old_names[0] if old_names else name] = describe(item, arguments)
    return described


def arguments_in(config: Json) -> dict[str, list[str]]:
    """The `Arguments` of the classes that a description holds."""
    found: dict[str, list[str]] = {}
    if isinstance(config, dict) and isinstance(config.get("type"), str):
        found[config["type"]] = [key for key in config if key != "type"]
    for item in (
        config.values() if isinstance(config, dict) else config if isinstance(config, list) else ()
    ):
        found |= arguments_in(item)
    return found


def _numbers(array: np.ndarray) -> Json:
    if array.dtype.kind not in "biufV":
        return array.astype(str).tolist()
    if array.size > _LISTED:
        return {
            "shape": list(array.shape),
            "sha256": hashlib.sha256(
                array.astype("<i8" if array.dtype.kind in "iub" else "<f8", order="C").data
            ).hexdigest(),
        }
    if array.ndim:
        return [_numbers(item) for item in array]
    return array.item() if np.isfinite(array) else str(array.item())


def named(config: Json, name: str | None = None) -> Json:
    """`config` with the user's name for each opaque part. Without a name, a change to it would go unseen."""
    if isinstance(config, list):
        return [named(item, name) for item in config]
    if not isinstance(config, dict):
        return config
    if "opaque" not in config:
        return {key: named(item, config.get("name") or name) for key, item in config.items()}
    if name is None:
        raise ValueError(
            f"a checkpoint cannot tell whether {config['opaque']} has changed: pass name='...', and change the "
            "name when it does"
        )
    return {"opaque": name}


def digest(config: Json) -> str:
    def level(value: Json) -> Json:
        """So that 1 and 1.0, which run alike, count as the same."""
        if isinstance(value, dict):
            return {key: level(item) for key, item in value.items()}
        if isinstance(value, list):
            return [level(item) for item in value]
        return int(value) if isinstance(value, float) and value.is_integer() else value

    return hashlib.sha256(json.dumps(level(config), sort_keys=True).encode()).hexdigest()


def differences(old: Json, new: Json, path: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from differences(old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and not path and len(old) == len(new):
        for pair in zip(old, new, strict=True):
            yield from differences(*pair)
    elif old != new:
        yield (
            f"{path} was {old!s:.40}, not {new!s:.40}"
            if path
            else "the number of learners or cells differs"
        )


def shared_with(config: Json, other: Json, is_record: bool = True) -> Json:
    """`config` without the arguments and options that `other`, being of an earlier release, did not have."""
    if not (isinstance(config, dict) and isinstance(other, dict)):
        return config
    kept = [key for key in config if key in other or not (is_record or "type" in config)]
    return {key: shared_with(config[key], other.get(key), False) for key in kept}


def reads_other_numbers(code: Json, other: Json) -> bool:
    """From two digests of users' code: whether it did the same things to different numbers."""
    return (
        bool(code and other)
        and code["operations"] == other["operations"]
        and code["numbers"] != other["numbers"]
    )
