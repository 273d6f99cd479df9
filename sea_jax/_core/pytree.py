"""Frozen dataclasses that are pytrees.

Learners, domains and environments inherit from `Pytree`, and declare their arguments as annotated
fields. A field is one of three kinds:

- A leaf, by default. It is traced, so a new value compiles nothing.
- `static()`. It is part of the tree's structure, so it may set shapes.
- `incidental()`. No run depends on it, and JAX does not see it.
"""

import dataclasses
import functools
import inspect
from collections.abc import Iterable, Iterator
from typing import Any, dataclass_transform

import jax

# The options of `dataclasses.field` that a field keeps when a subclass gives it a new default.
_INHERITED_OPTIONS = ("init", "repr", "compare", "metadata", "kw_only")


def static(**options: Any) -> Any:
    """Declare a field as structure: it may set shapes, and a new value recompiles.

    Takes the options of `dataclasses.field`. Every other field is a leaf.

    >>> class Window(sea.Learner):
    ...     rate: float = 0.1
    ...     length: int = sea.static(default=5)
    >>> jax.tree.leaves(Window())
    [0.1]
    """
    return dataclasses.field(metadata={"static": True}, **options)


def incidental(default: None = None, kw_only: bool = True) -> Any:
    """Declare a field that no run depends on, such as the names of columns.

    JAX drops it when it rebuilds the tree, and a result's `config` leaves it out.
    """
    return dataclasses.field(
        default=default, kw_only=kw_only, repr=False, metadata={"incidental": True}
    )


def essential_fields(value: Any) -> list[dataclasses.Field]:
    """The fields of a dataclass that are not `incidental`."""
    return [field for field in dataclasses.fields(value) if not field.metadata.get("incidental")]


@dataclass_transform(
    frozen_default=True, eq_default=False, field_specifiers=(static, incidental, dataclasses.field)
)
class Pytree:
    """Subclasses become frozen dataclasses, registered with JAX."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        _keep_methods_from_being_defaults(cls)
        honour_new_defaults(cls)
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        # `dataclass` refuses to freeze a class that has these two methods of its own. Without them,
        # a subclass may carry a @dataclass line too. The methods below do the freezing.
        del cls.__setattr__, cls.__delattr__
        _register_with_jax(cls)

    def __setattr__(self, name: str, value: object) -> None:
        raise dataclasses.FrozenInstanceError(
            f"cannot set {name!r}: use dataclasses.replace. To give a class an argument, "
            f"write no __init__, and declare a field such as `{name}: float`"
        )

    def __delattr__(self, name: str) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot delete {name!r}")

    def _set(self, **fields: object) -> None:
        """Store normalised arguments. Call it from `__post_init__` only."""
        self.__dict__.update(fields)


def _register_with_jax(cls: type) -> None:
    """Make a dataclass a pytree, whose children are the fields that are not static."""
    static_names = []
    child_names = []
    for field in essential_fields(cls):
        if field.metadata.get("static"):
            static_names.append(field.name)
        else:
            child_names.append(field.name)

    def flatten(node: Pytree) -> tuple[list[tuple[object, object]], tuple[object, ...]]:
        children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in child_names]
        static_values = tuple(getattr(node, name) for name in static_names)
        return children, static_values

    unflatten = functools.partial(_rebuild, cls, static_names + child_names)
    jax.tree_util.register_pytree_with_keys(cls, flatten, unflatten)


def _rebuild(
    cls: type, names: list[str], static_values: Iterable[object], children: Iterable[object]
) -> Any:
    """Make an instance without calling `__init__`.

    JAX rebuilds trees around placeholders and batches, which the argument checks would refuse.
    """
    instance: Any = object.__new__(cls)
    instance.__dict__.update(zip(names, (*static_values, *children), strict=True))
    return instance


def _keep_methods_from_being_defaults(cls: type) -> None:
    """Let a field share its name with an optional method of the protocol, such as `plays`.

    `dataclass` would take the inherited method for that field's default.
    """
    inherited_fields = getattr(cls, "__dataclass_fields__", {})
    for name in inspect.get_annotations(cls):
        if name in vars(cls) or name in inherited_fields:
            continue
        if inspect.isfunction(getattr(cls, name, None)):
            setattr(cls, name, dataclasses.field())


def honour_new_defaults(cls: type) -> None:
    """Make `rate = 0.5` in a subclass the new default of the inherited field `rate`.

    Without an annotation, `dataclass` would ignore it, and the old default would run unnoticed.
    Call it before `dataclass` processes `cls`.
    """
    if not dataclasses.is_dataclass(cls):
        return
    annotations = inspect.get_annotations(cls)
    for field in dataclasses.fields(cls):
        if field.name not in vars(cls) or field.name in annotations:
            continue
        value = vars(cls)[field.name]
        if _is_required(field) or isinstance(value, property | dataclasses.Field):
            continue  # no old default can run in its place
        annotations[field.name] = field.type
        cls.__annotations__ = annotations
        setattr(cls, field.name, _with_default(field, value))


def _is_required(field: dataclasses.Field) -> bool:
    return field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING


def _with_default(field: dataclasses.Field, default: object) -> Any:
    """A new declaration like `field`, with another default."""
    options = {name: getattr(field, name) for name in _INHERITED_OPTIONS}
    if type(default).__hash__ is None:  # `dataclass` refuses an array or a list as a default
        return dataclasses.field(default_factory=lambda: default, **options)
    return dataclasses.field(default=default, **options)


def classes_in(tree: object) -> Iterator[type]:
    """The class of each node of a pytree, at any depth. Leaves are not nodes."""
    unvisited: list[Any] = [jax.tree.structure(tree)]
    while unvisited:
        structure = unvisited.pop()
        node = structure.node_data()
        if node is not None:
            cls, _ = node
            yield cls
        unvisited.extend(structure.children())


def is_pytree(value: object) -> bool:
    """Whether JAX can look inside `value`, as it cannot inside a plain function or object."""
    return not jax.tree_util.all_leaves([value])
