"""Copies of a learner or an environment with one number changed, for a sweep.

`experiments.sweep` calls `replaced`, as does an estimator's `set_params`. A setting is named by a
path such as "learner.domain.radius". Each step may go into a dataclass, a named tuple, a dict
or a user's plain object.
"""

import copy
import dataclasses
import inspect
import numbers
from collections.abc import Iterator
from typing import Any

from sea_jax._core import checks
from sea_jax._core.pytree import is_pytree
from sea_jax.learners.adapter import Adapted, as_learner
from sea_jax.results.config import describe


class Absent(ValueError):
    """The object has no such setting."""


def replaced(node: Any, names: list[str], value: Any, path: str) -> Any:
    """A copy of `node` with one setting changed, made by its constructor so that its checks apply.

    Args:
        node: The object to copy.
        names: The steps from `node` down to the setting.
        value: The setting's new value.
        path: The whole path as the user wrote it, for errors.

    Raises:
        Absent: If there is no such setting.
    """
    if not names:
        return value
    if isinstance(node, Adapted):
        return _replaced_in_adapted(node, names, value, path)

    name, *deeper_names = names
    settings = _settings(node)
    if name in settings:
        new_child = replaced(settings[name], deeper_names, value, path)
        return _with_setting(node, name, new_child, path)

    # A number kept in a dict of settings can be named as if it were a field.
    for holder_name, holder in settings.items():
        if isinstance(holder, dict) and name in holder:
            return replaced(node, [holder_name, *names], value, path)
    description = f"the setting of {type(node).__name__} in {path!r}"
    raise Absent(checks.unknown(description, name, settings))


def by_path(node: Any) -> Iterator[tuple[list[str], Any]]:
    """Yield the steps to each field of a learner or a domain, at any depth, with its value."""
    if not (dataclasses.is_dataclass(node) and is_pytree(node)):
        return
    for name, child in _settings(node).items():
        yield [name], child
        for deeper_names, value in by_path(child):
            yield [name, *deeper_names], value


def _replaced_in_adapted(node: Adapted, names: list[str], value: float, path: str) -> Any:
    """Change the user's object inside the adapter. For a plain object, also list what was swept."""
    changed = as_learner(replaced(node.inner, names, value, path))
    swept = () if is_pytree(node.inner) else (*node.swept, (path, value))
    return dataclasses.replace(changed, swept=swept)  # type: ignore[call-arg]


def _settings(node: Any) -> dict[str, Any]:
    """What a path can name in `node`, by name."""
    if isinstance(node, dict):
        return node
    if isinstance(node, tuple):
        return node._asdict() if hasattr(node, "_asdict") else {}
    if dataclasses.is_dataclass(node) and is_pytree(node):
        return {field.name: getattr(node, field.name) for field in dataclasses.fields(node)}
    if node is None or hasattr(node, "__float__"):
        return {}
    return _attributes(node)


def _attributes(node: Any) -> dict[str, Any]:
    """A plain object's attributes, other than its methods."""
    names = list(getattr(node, "__dict__", ()))
    # Its classes may hold the numbers, and its slots are listed there too.
    for cls in type(node).__mro__[:-1]:
        names.extend(vars(cls))

    attributes = {}
    for name in names:
        if not name.startswith("__"):
            attribute = getattr(node, name, None)
            if not inspect.ismethod(attribute):
                attributes[name] = attribute
    return attributes


def _with_setting(node: Any, name: str, value: object, path: str) -> Any:
    """A copy of `node` with one of its own settings changed."""
    if isinstance(node, dict):
        return node | {name: value}
    if isinstance(node, tuple):
        return node._replace(**{name: value})  # type: ignore[attr-defined]

    fields = {}
    if dataclasses.is_dataclass(node):
        fields = {field.name: field for field in dataclasses.fields(node)}
    if name not in fields:
        return _with_attribute(node, name, value, path)
    old_value = getattr(node, name)
    is_static = fields[name].metadata.get("static")
    if is_static and isinstance(old_value, bool | str) and isinstance(value, numbers.Real):
        raise ValueError(f"cannot sweep {path!r}: it is {old_value!r}, and not a number")
    if is_static and isinstance(old_value, int) and isinstance(value, float) and value.is_integer():
        value = int(value)  # it may set a shape
    return dataclasses.replace(node, **{name: value})


def _with_attribute(node: Any, name: str, value: object, path: str) -> Any:
    """A copy of a plain object with one attribute changed, and whatever follows from that."""
    cls = type(node)
    is_argument = name in inspect.signature(cls).parameters
    changes = {name: value}
    if is_argument:
        changes = _changes_by_constructor(node, name, value, path)

    changed = copy.copy(node)
    for key, new_value in changes.items():
        if not isinstance(getattr(cls, key, None), property):
            object.__setattr__(changed, key, new_value)
    if not is_argument and describe(getattr(changed, name)) != describe(value):
        raise TypeError(
            f"cannot sweep {path!r}: it is a property, and no argument of {cls.__name__}"
        )
    return changed


def _changes_by_constructor(node: Any, name: str, value: object, path: str) -> dict[str, object]:
    """The attributes that change when the constructor's argument `name` becomes `value`.

    It builds the object twice, with the old value and with the new, and compares the two.
    """
    cls = type(node)
    present = _settings(node)
    parameters = inspect.signature(cls).parameters
    arguments = {key: present[key] for key in parameters if key in present}
    try:
        with_old_value = _settings(cls(**arguments))
        with_new_value = _settings(cls(**arguments | {name: value}))
    except TypeError as error:
        raise TypeError(
            f"cannot sweep {path!r}: {cls.__name__} could not be built again from the attributes "
            f"that have its arguments' names ({error}). Make it a dataclass"
        ) from error

    changes = {}
    for key, new in with_new_value.items():
        # A function may close over the value, so it always counts as changed.
        if callable(new) or describe(new) != describe(with_old_value.get(key)):
            changes[key] = new

    # If the old value does not give what the object holds, the constructor is not the whole story.
    for key in changes.keys() - {name}:
        if describe(with_old_value.get(key)) != describe(present.get(key)):
            raise TypeError(
                f"cannot sweep {path!r}: it is not known how {key!r} follows from it. "
                "Make it a dataclass"
            )
    changes[name] = with_new_value[name]
    return changes
