"""Curves that are worked out when they are first read, because they may cost more than the run.

`simulation/report.py` puts a `Deferred` in the place of such a curve, and gives the result a
`Curves` in place of a plain dict. Saving, pickling or merging a result reads all its curves.
"""

import threading
from collections.abc import Callable, ItemsView, Iterable, Iterator, Mapping, ValuesView
from typing import Any

import jax
import numpy as np


class Deferred:
    """An array that `work_out` gives when it is first needed.

    If that is interrupted, it is tried again at the next reading.
    """

    def __init__(self, work_out: Callable[[], np.ndarray]) -> None:
        self._work_out: Callable[[], np.ndarray] | None = work_out
        self._lock = threading.Lock()

    def array(self) -> np.ndarray:
        with self._lock:
            if self._work_out is not None:
                self._array = self._work_out()
                self._work_out = None  # so that all that it needed can be freed
        return self._array


def _worked_out(value: Any) -> Any:
    return value.array() if isinstance(value, Deferred) else value


class Curves(dict[str, Any]):
    """A dict that never hands out a `Deferred`, but its array. Its copies are plain dicts."""

    def __getitem__(self, name: str) -> np.ndarray:
        array = _worked_out(super().__getitem__(name))
        self[name] = array
        return array

    def __iter__(self) -> Iterator[str]:
        # Without this method, `dict(curves)` and `**curves` would bypass `__getitem__`.
        return super().__iter__()

    def get(self, name: str, default: Any = None) -> Any:
        return _worked_out(super().get(name, default))

    def setdefault(self, name: str, default: Any = None) -> Any:
        return _worked_out(super().setdefault(name, default))

    def pop(self, name: str, *default: Any) -> Any:
        return _worked_out(super().pop(name, *default))

    def popitem(self) -> tuple[str, np.ndarray]:
        name, value = super().popitem()
        return name, _worked_out(value)

    def items(self) -> ItemsView[str, np.ndarray]:  # type: ignore[override]
        return ItemsView(self)

    def values(self) -> ValuesView[np.ndarray]:  # type: ignore[override]
        return ValuesView(self)

    def __repr__(self) -> str:
        return repr(dict(self))

    def __reduce__(self) -> tuple[type, tuple[dict[str, np.ndarray]]]:
        return dict, (dict(self),)


def _flatten(curves: dict[str, Any]) -> tuple[list[np.ndarray], tuple[str, ...]]:
    names = tuple(sorted(curves))
    return [curves[name] for name in names], names


def _unflatten(names: tuple[str, ...], arrays: Iterable[Any]) -> Any:
    """Like any other copy, it is a plain dict."""
    return dict(zip(names, arrays, strict=True))


jax.tree_util.register_pytree_node(Curves, _flatten, _unflatten)


def as_dict(curves: Curves) -> dict[str, np.ndarray]:
    """Return the curves as a plain dict, unless one is still to be worked out."""
    if all(is_known(curves, name) for name in curves):
        return dict(curves)
    return curves


def is_known(curves: Mapping[str, np.ndarray], name: str) -> bool:
    """Return whether there is such a curve, and reading it takes no work."""
    if isinstance(curves, Curves) and isinstance(dict.get(curves, name), Deferred):
        return False
    return name in curves
