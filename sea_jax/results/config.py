"""A learner or an environment as plain data, to keep beside a result."""

import dataclasses
import functools
import hashlib
import inspect
import json
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

_LISTED = 64  # a longer array is known by its shape and digest


def describe(value: Any) -> Any:
    """Nested dicts, lists, strings and numbers that JSON can hold. What cannot be seen into is marked "opaque"."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if isinstance(value, int | float | np.generic | np.ndarray | jax.Array):
        return _numbers(np.asarray(value))
    if isinstance(value, functools.partial):
        return {"function": describe(value.func), "arguments": describe([value.args, value.keywords])}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: describe(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__} | fields
    if isinstance(value, tuple) and hasattr(value, "_asdict"):
        return {"type": type(value).__name__} | describe(value._asdict())
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    name, module = getattr(value, "__qualname__", type(value).__name__), getattr(value, "__module__", None) or ""
    if module.startswith("optax.") and inspect.isfunction(value) and "<" not in name:
        return f"optax {name}"
    return {"type": type(value).__name__, "opaque": name}


def _numbers(array: np.ndarray) -> Any:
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


def named(config: Any, name: str | None = None) -> Any:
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


def digest(config: Any) -> str:
    def level(value: Any) -> Any:
        """So that 1 and 1.0, which run alike, count as the same."""
        if isinstance(value, dict):
            return {key: level(item) for key, item in value.items()}
        if isinstance(value, list):
            return [level(item) for item in value]
        return int(value) if isinstance(value, float) and value.is_integer() else value

    return hashlib.sha256(json.dumps(level(config), sort_keys=True).encode()).hexdigest()


def differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from differences(old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
    elif isinstance(old, list) and isinstance(new, list) and not path and len(old) == len(new):
        for pair in zip(old, new, strict=True):
            yield from differences(*pair)
    elif old != new:
        yield f"{path} was {old!s:.40}, not {new!s:.40}" if path else "the number of learners or cells differs"
