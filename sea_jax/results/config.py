"""Learners and environments as plain data, which JSON can hold.

`describe` is the entry point. Its description of a run is kept as `result.config`. Checkpoints and
`merge` use descriptions to tell one run from another, by `digest` and `differences`.

An instance of a dataclass or a named tuple is described as a *record*: a dict with its class's name
under "type", and an entry for each field. What cannot be looked into, such as a function, is
described by a dict that has the key "opaque".
"""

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

_MOST_LISTED_ENTRIES = 64  # a larger array is described by its shape and a digest

# Values of `dtype.kind`. NumPy gives JAX's extra types, such as bfloat16, the kind "V".
_NUMERIC_KINDS = "biufV"
_INTEGER_KINDS = "biu"


def describe(value: object, arguments: Arguments | None = None) -> Json:
    """Describe a value as nested dicts, lists, strings and numbers.

    Args:
        value: A learner, an environment, or anything that one of them may hold.
        arguments: The arguments that classes had when a checkpoint was saved. If they are given,
            `value` is described as it would have been then.
    """
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if isinstance(value, int | float | np.generic | np.ndarray | jax.Array):
        return _describe_array(np.asarray(value))
    if isinstance(value, functools.partial):
        return {
            "function": describe(value.func, arguments),
            "arguments": describe([value.args, value.keywords], arguments),
        }
    defaults = _field_defaults(value)
    if defaults is not None:
        return _describe_record(value, defaults, arguments)
    if isinstance(value, dict):
        return {str(key): describe(item, arguments) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item, arguments) for item in value]
    return _describe_opaque(value)


def _describe_array(array: np.ndarray) -> Json:
    """Describe a small array as nested lists, and a large one by its shape and a digest."""
    if array.dtype.kind not in _NUMERIC_KINDS:
        return array.astype(str).tolist()
    if array.size > _MOST_LISTED_ENTRIES:
        # A fixed width, byte order and layout make the digest depend on the values alone.
        standard_dtype = "<i8" if array.dtype.kind in _INTEGER_KINDS else "<f8"
        standard_array = array.astype(standard_dtype, order="C")
        sha256 = hashlib.sha256(standard_array.data).hexdigest()
        return {"shape": list(array.shape), "sha256": sha256}
    if array.ndim > 0:
        return [_describe_array(item) for item in array]
    if not np.isfinite(array):
        return str(array.item())  # JSON has no NaN or infinity
    return array.item()


def _describe_opaque(value: object) -> Json:
    name = getattr(value, "__qualname__", type(value).__name__)
    module = getattr(value, "__module__", None) or ""
    # A name with "<locals>" or "<lambda>" in it does not say what the function computes.
    if module.startswith("optax.") and inspect.isfunction(value) and "<" not in name:
        return f"optax {name}"
    return {"type": type(value).__name__, "opaque": name}


def _field_defaults(value: object) -> dict[str, object] | None:
    """Return each field's default, or None if `value` is neither a dataclass nor a named tuple.

    A field that has no default gets `dataclasses.MISSING`.
    """
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        return {field.name: _default_of(field) for field in essential_fields(value)}
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        all_missing = dict.fromkeys(value._asdict(), dataclasses.MISSING)
        return all_missing | getattr(value, "_field_defaults", {})
    return None


def _default_of(field: dataclasses.Field) -> object:
    if field.default_factory is dataclasses.MISSING:
        return field.default
    return field.default_factory()


def _describe_record(
    value: object, defaults: dict[str, object], arguments: Arguments | None
) -> Config:
    """Describe a dataclass or a named tuple, under the names that it had in `arguments`.

    `sea.migrates` declares the earlier names of a class and of its fields.
    """
    saved_arguments = arguments or {}
    class_history = history(type(value))
    class_name = type(value).__name__
    former_name = class_history.formerly
    if class_name not in saved_arguments and former_name and former_name in saved_arguments:
        class_name = former_name

    record = {"type": class_name}
    for name, default in defaults.items():
        item = getattr(value, name)
        # A class that `arguments` does not list is described with today's fields.
        saved_fields = saved_arguments.get(class_name, [name])
        saved_names = [old for old in class_history.names(name) if old in saved_fields]
        if saved_names:
            record[saved_names[0]] = describe(item, arguments)
        elif not _is_default(item, default):
            # A field that did not exist then had, in effect, its default. So it is left out while
            # it has that value, and any other value makes a different configuration.
            record[name] = describe(item, arguments)
    return record


def _is_default(item: object, default: object) -> bool:
    if default is dataclasses.MISSING:
        return False
    return digest(describe(item)) == digest(describe(default))


def arguments_in(config: Json) -> dict[str, list[str]]:
    """Return the `Arguments` of all the classes that a description holds, at any depth."""
    arguments: dict[str, list[str]] = {}
    if isinstance(config, dict):
        if isinstance(config.get("type"), str):
            arguments[config["type"]] = [key for key in config if key != "type"]
        for item in config.values():
            arguments |= arguments_in(item)
    elif isinstance(config, list):
        for item in config:
            arguments |= arguments_in(item)
    return arguments


def named(config: Json, name: str | None = None) -> Json:
    """Return a description in which the user's name stands for each opaque part.

    Args:
        config: A description.
        name: The "name" entry of the nearest dict around `config` that has one.

    Raises:
        ValueError: If an opaque part has no name, since a change to it would go unseen.
    """
    if isinstance(config, list):
        return [named(item, name) for item in config]
    if not isinstance(config, dict):
        return config
    if "opaque" not in config:
        nearest_name = config.get("name") or name
        return {key: named(item, nearest_name) for key, item in config.items()}
    if name is None:
        raise ValueError(
            f"a checkpoint cannot tell whether {config['opaque']} has changed: pass name='...', "
            "and change the name when it does"
        )
    return {"opaque": name}


def digest(config: Json) -> str:
    """Return the SHA-256 of a description. The order of a dict's keys does not matter."""
    text = json.dumps(_whole_floats_as_ints(config), sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()


def _whole_floats_as_ints(config: Json) -> Json:
    """Replace 1.0 by 1, and so on. The two run alike, so they must have the same digest."""
    if isinstance(config, dict):
        return {key: _whole_floats_as_ints(item) for key, item in config.items()}
    if isinstance(config, list):
        return [_whole_floats_as_ints(item) for item in config]
    if isinstance(config, float) and config.is_integer():
        return int(config)
    return config


def differences(old: Json, new: Json, path: str = "") -> Iterator[str]:
    """Yield a phrase for each difference, such as "learner.rate was 0.1, not 0.2".

    Args:
        old: A run's description, or a list with one for each run.
        new: The same, to compare with it.
        path: The dotted keys that lead to `old` and `new`. It is empty at the top.
    """
    are_lists_of_runs = not path and isinstance(old, list) and isinstance(new, list)
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            inner_path = f"{path}.{key}".lstrip(".")
            yield from differences(old.get(key), new.get(key), inner_path)
    elif are_lists_of_runs and len(old) == len(new):
        for old_run, new_run in zip(old, new, strict=True):
            yield from differences(old_run, new_run)
    elif old != new:
        if path:
            yield f"{path} was {old!s:.40}, not {new!s:.40}"
        else:
            yield "the number of learners or cells differs"


def shared_with(config: Json, other: Json, is_record: bool = True) -> Json:
    """Return `config` without the arguments and options that `other` lacks.

    `other` may be of an earlier release, which did not have them. Only records lose keys: in any
    other dict, such as a user's parameters, a missing key is a real difference.

    Args:
        config: A description.
        other: The description that it will be compared with.
        is_record: Whether to treat `config` as a record even if it has no "type". That holds at the
            top, where the keys are the run's options.
    """
    if not (isinstance(config, dict) and isinstance(other, dict)):
        return config
    may_drop_keys = is_record or "type" in config
    shared = {}
    for key, item in config.items():
        if key in other or not may_drop_keys:
            shared[key] = shared_with(item, other.get(key), is_record=False)
    return shared


def reads_other_numbers(code: Json, other: Json) -> bool:
    """Return whether two versions of a user's code apply the same operations to different numbers.

    Each argument is a run's `config["code"]`: the digests of the code's "operations" and of its
    "numbers", or None.
    """
    if not code or not other:
        return False
    have_same_operations = code["operations"] == other["operations"]
    return have_same_operations and code["numbers"] != other["numbers"]
