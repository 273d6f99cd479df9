"""Holding BLAS to one thread. Ours fill the cores already, and its own would slow small factorisations fourfold."""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_lock, _limits = threading.Lock(), contextlib.ExitStack()
_holders, _limited = 0, set[bool]()


@functools.cache
def _libraries(with_lapack: bool) -> ThreadpoolController:
    return ThreadpoolController()


def catch_up() -> None:
    """Call it after compiling. jaxlib loads SciPy's LAPACK only for a program that needs it, since that is slow."""
    with _lock:
        with_lapack = hasattr(sys.modules.get("scipy.linalg.cython_lapack"), "__pyx_capi__")
        if _holders and with_lapack not in _limited:
            _limited.add(with_lapack)
            _limits.enter_context(_libraries(with_lapack).limit(limits=1, user_api="blas"))


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """In the whole process, until the last holder leaves."""
    global _holders
    with _lock:
        _holders += 1
    try:
        catch_up()
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _limits.close()
                _limited.clear()
