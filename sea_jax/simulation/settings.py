"""Copies of a learner or an environment with one number changed, for a sweep."""

import copy
import dataclasses
import inspect
from typing import Any

from sea_jax._core import checks
from sea_jax._core.pytree import is_pytree
from sea_jax.learners.adapter import Adapted, as_learner
from sea_jax.results.config import describe


class Absent(ValueError):
    """The object has no such setting."""


def replaced(node: Any, names: list[str], value: float, path: str) -> Any:
    """Rebuilt through the constructors, so that their checks apply. `names` is what is left of `path`."""
    if not names:
        return value
    if isinstance(node, Adapted):
        changed = as_learner(replaced(node.inner, names, value, path))
        return dataclasses.replace(
            changed, swept=() if is_pytree(node.inner) else (*node.swept, (path, value))
        )  # type: ignore[call-arg]
    name, *rest = names
    held = _settings(node)
    if name not in held:
        # A number kept in a dict of settings can be named as if it were a field.
        for holder, item in held.items():
            if isinstance(item, dict) and name in item:
                return replaced(node, [holder, *names], value, path)
        raise Absent(
            checks.unknown(f"the setting of {type(node).__name__} in {path!r}", name, held)
        )
    new = replaced(held[name], rest, value, path)
    if isinstance(node, dict):
        return node | {name: new}
    if isinstance(node, tuple):
        return node._replace(**{name: new})  # type: ignore[attr-defined]
    fields = {f.name: f for f in dataclasses.fields(node)} if dataclasses.is_dataclass(node) else {}
    if name not in fields:
        return _with_attribute(node, name, new, path)
    if fields[name].metadata.get("static"):
        raise ValueError(f"cannot sweep {path!r}: it is structure, so each value needs its own run")
    return dataclasses.replace(node, **{name: new})


def _settings(node: Any) -> dict[str, Any]:
    if isinstance(node, dict):
        return node
    if isinstance(node, tuple):
        return node._asdict() if hasattr(node, "_asdict") else {}
    if dataclasses.is_dataclass(node) and is_pytree(node):
        return {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
    if node is None or hasattr(node, "__float__"):
        return {}
    # Its class may hold the numbers, and its slots are listed there too.
    names = [
        *getattr(node, "__dict__", ()),
        *(name for cls in type(node).__mro__[:-1] for name in vars(cls)),
    ]
    found = {name: getattr(node, name, None) for name in names if not name.startswith("__")}
    return {name: item for name, item in found.items() if not inspect.ismethod(item)}


def _with_attribute(node: Any, name: str, value: object, path: str) -> Any:
    """A copy of a plain object, which also has whatever its constructor works out from that argument."""
    held, changes = _settings(node), {name: value}
    parameters = inspect.signature(type(node)).parameters
    if name in parameters:
        arguments = {key: held[key] for key in parameters if key in held}
        try:
            old, new = (_settings(type(node)(**arguments | each)) for each in ({}, changes))
        except TypeError as error:
            raise TypeError(
                f"cannot sweep {path!r}: {type(node).__name__} could not be built again from the attributes that "
                f"have its arguments' names ({error}). Make it a dataclass"
            ) from error
        changes = {
            key: item
            for key, item in new.items()
            if callable(item) or describe(item) != describe(old.get(key))
        }
        for key in changes.keys() - {name}:
            if describe(old.get(key)) != describe(held.get(key)):
                raise TypeError(
                    f"cannot sweep {path!r}: it is not known how {key!r} follows from it. Make it a dataclass"
                )
        changes[name] = new[name]
    changed = copy.copy(node)
    for key, item in changes.items():
        if not isinstance(getattr(type(node), key, None), property):
            object.__setattr__(changed, key, item)
    if name not in parameters and describe(getattr(changed, name)) != describe(value):
        raise TypeError(
            f"cannot sweep {path!r}: it is a property, and no argument of {type(node).__name__}"
        )
    return changed
