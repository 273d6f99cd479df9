"""A learner or an environment as plain data, to keep beside a result."""

import dataclasses
import functools
import hashlib
from typing import Any

import jax
import numpy as np

_LISTED = 64  # a longer array is known by its shape and digest


def describe(value: Any) -> Any:
    """Nested dicts, lists, strings and numbers that JSON can hold. A function is known only by its name."""
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, int | float | np.generic | np.ndarray | jax.Array):
        return _numbers(np.asarray(value))
    if isinstance(value, functools.partial):
        return {"function": describe(value.func), "arguments": describe([value.args, value.keywords])}
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        fields = {field.name: describe(getattr(value, field.name)) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__} | fields
    if isinstance(value, dict):
        return {str(key): describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if callable(value):
        return {"function": getattr(value, "__qualname__", type(value).__name__)}
    return {"type": type(value).__name__}


def _numbers(array: np.ndarray) -> Any:
    if array.size > _LISTED:
        return {
            "shape": list(array.shape),
            "sha256": hashlib.sha256(array.astype("<f8", order="C").data).hexdigest(),
        }
    if array.ndim:
        return [_numbers(item) for item in array]
    return array.item() if np.isfinite(array) else str(array.item())
