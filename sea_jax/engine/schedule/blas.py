"""Holding BLAS to one thread while several blocks run.

Our worker threads fill the cores already, and BLAS's own would slow small factorisations fourfold.
`devices.run_all` and `workers` enter `one_thread`. The limit reaches only the libraries that are
loaded, so `compiling` calls `catch_up` in case a new program has loaded another.
"""

import contextlib
import functools
import sys
import threading
from collections.abc import Iterator

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()  # guards the three below
_holders = 0  # how many callers are inside `one_thread`
_limits = contextlib.ExitStack()  # closing it lifts the limits
_limited: set[bool] = set()  # the values of `with_lapack` for which a limit is in place


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread in the whole process, until the last caller leaves this context."""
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


def catch_up() -> None:
    """Extend the limit, if there is one, to SciPy's LAPACK. Call it after compiling.

    jaxlib loads that library only for a program that needs it, since loading it is slow.
    """
    with _lock:
        lapack_module = sys.modules.get("scipy.linalg.cython_lapack")
        with_lapack = hasattr(lapack_module, "__pyx_capi__")
        if _holders and with_lapack not in _limited:
            _limited.add(with_lapack)
            limit = _loaded_libraries(with_lapack).limit(limits=1, user_api="blas")
            _limits.enter_context(limit)


@functools.cache
def _loaded_libraries(with_lapack: bool) -> ThreadpoolController:
    """The libraries that are loaded. The argument only makes it look again once LAPACK is."""
    return ThreadpoolController()
