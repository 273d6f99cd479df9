"""Frozen dataclasses that are pytrees."""

import dataclasses
import functools
import inspect
from collections.abc import Iterable, Iterator
from typing import Any, dataclass_transform

import jax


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
    """Declare a field that no run depends on, such as names. JAX drops it, and so does a result's `config`."""
    return dataclasses.field(
        default=default, kw_only=kw_only, repr=False, metadata={"incidental": True}
    )


def essential_fields(value: Any) -> list[dataclasses.Field]:
    """Of a dataclass, those that are not `incidental`."""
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
        # The methods below do the freezing, which lets a subclass carry a @dataclass line of its own.
        del cls.__setattr__, cls.__delattr__
        fields = essential_fields(cls)
        fixed = [field.name for field in fields if field.metadata.get("static")]
        leaves = [field.name for field in fields if field.name not in fixed]

        def flatten(self: Pytree) -> tuple[list[tuple[object, object]], tuple[object, ...]]:
            children = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in leaves]
            return children, tuple(getattr(self, name) for name in fixed)

        jax.tree_util.register_pytree_with_keys(
            cls, flatten, functools.partial(_rebuild, cls, fixed + leaves)
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise dataclasses.FrozenInstanceError(
            f"cannot set {name!r}: use dataclasses.replace. To give a class an argument, write no __init__, "
            f"and declare a field such as `{name}: float`"
        )

    def __delattr__(self, name: str) -> None:
        raise dataclasses.FrozenInstanceError(f"cannot delete {name!r}")

    def _set(self, **fields: object) -> None:
        """Store normalised arguments, from `__post_init__` only."""
        self.__dict__.update(fields)


def _keep_methods_from_being_defaults(cls: type) -> None:
    """A field may share its name with an optional method of the protocol, such as `plays`.

    `dataclass` would take the inherited method for that field's default.
    """
    inherited_fields = getattr(cls, "__dataclass_fields__", {})
    for name in inspect.get_annotations(cls):
        is_new = name not in vars(cls) and name not in inherited_fields
        if is_new and inspect.isfunction(getattr(cls, name, None)):
            setattr(cls, name, dataclasses.field())


def honour_new_defaults(cls: type) -> None:
    """Make `rate = 0.5` in a subclass the new default of the inherited field `rate`.

    Without an annotation, `dataclass` would ignore it, and the old default would run unnoticed.
    """
    if not dataclasses.is_dataclass(cls):
        return
    annotations = inspect.get_annotations(cls)
    for field in dataclasses.fields(cls):
        if field.name not in vars(cls) or field.name in annotations:
            continue
        value = vars(cls)[field.name]
        is_required = (
            field.default is dataclasses.MISSING and field.default_factory is dataclasses.MISSING
        )
        if is_required or isinstance(value, property | dataclasses.Field):
            continue  # no old default can run in its place
        annotations[field.name] = field.type
        cls.__annotations__ = annotations
        setattr(cls, field.name, _with_default(field, value))


def _with_default(field: dataclasses.Field, value: object) -> Any:
    options = {
        name: getattr(field, name) for name in ("init", "repr", "compare", "metadata", "kw_only")
    }
    if type(value).__hash__ is None:  # `dataclass` refuses an array or a list as a default
        return dataclasses.field(default_factory=lambda: value, **options)
    return dataclasses.field(default=value, **options)


def _rebuild(cls: type, names: list[str], fixed: Iterable[object], leaves: Iterable[object]) -> Any:
    # JAX rebuilds trees around placeholders and batches, which the argument checks would refuse.
    instance: Any = object.__new__(cls)
    instance.__dict__.update(zip(names, (*fixed, *leaves), strict=True))
    return instance


def classes_in(tree: object) -> Iterator[type]:
    """Those of its nodes, at any depth."""
    waiting: list[Any] = [jax.tree.structure(tree)]
    while waiting:
        structure = waiting.pop()
        node = structure.node_data()
        if node is not None:
            yield node[0]
        waiting += structure.children()


def is_pytree(value: object) -> bool:
    """Whether JAX can look inside `value`, as it cannot inside a plain function or object."""
    return not jax.tree_util.all_leaves([value])
