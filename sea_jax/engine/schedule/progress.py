"""What the workers of a call share: the count of rounds done, and the signal to stop.

`simulation/runner.py` enters `progress_bar`, and passes the `Progress` that it yields to the
workers. A thread of its own reads that and draws the bar.
"""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Iterator

_TICK_SECONDS = 0.2  # between updates of the bar
_QUIET_SECONDS = 0.5  # a run that ends sooner shows no bar, unless one was asked for


class Stopped(Exception):
    """Ends a worker whose run was interrupted, or has failed elsewhere."""


class Progress:
    """How far a call has come. Rounds are counted once for each seed.

    Attributes:
        total: The rounds of this process's blocks. It is 0 until the runs have been laid out.
        done: The rounds that this call has played.
        resumed: The rounds that it has found in checkpoint files.
        compilations: How many threads are waiting for the compiler.
        stop: Set it to make every worker raise `Stopped` at its next `check`.
    """

    def __init__(self) -> None:
        self.total = 0
        self.done = 0
        self.resumed = 0
        self.compilations = 0
        self.stop = threading.Event()
        self._lock = threading.Lock()

    def check(self) -> None:
        """Raise `Stopped` if the call is to end."""
        if self.stop.is_set():
            raise Stopped

    def add(self, done: int = 0, resumed: int = 0) -> None:
        """Count some more rounds, after a `check`."""
        self.check()
        with self._lock:
            self.done += done
            self.resumed += resumed

    def without_counting(self) -> "Progress":
        """For a part of the work whose rounds the caller counts itself. It stops with this one."""
        part = Progress()
        part.stop = self.stop
        return part

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        """Within it, this thread counts as waiting for the compiler."""
        with self._lock:
            self.compilations += 1
        try:
            yield
        finally:
            with self._lock:
                self.compilations -= 1


@contextlib.contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Progress]:
    """Yield a `Progress`, and show it on standard error.

    Args:
        wanted: Whether to show a bar. With None, it shows only in a terminal or a notebook, and
            only if the call takes a while.
    """
    progress = Progress()
    is_shown = _is_watched() if wanted is None else wanted
    if not is_shown:
        yield progress
        return

    ended = threading.Event()

    def show() -> None:
        if wanted or not ended.wait(_QUIET_SECONDS):
            _draw_until(ended, progress)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield progress
    finally:
        ended.set()
        thread.join()


def _is_watched() -> bool:
    """Whether this is a notebook, or standard error is a terminal."""
    if "ipykernel" in sys.modules:
        return True
    return sys.stderr is not None and sys.stderr.isatty()


def _draw_until(ended: threading.Event, progress: Progress) -> None:
    """Draw the bar at every tick, and once more when the call has ended.

    Its estimate leaves out the time spent compiling, and rounds that an earlier attempt played.
    """
    from tqdm import tqdm

    start_time = time.monotonic()
    last_tick = start_time
    done_at_last_tick = 0
    playing_seconds = 0.0

    # Left to itself, tqdm shows nothing on a terminal that does not know its size.
    columns = shutil.get_terminal_size().columns - 1
    with tqdm(bar_format="{desc}", leave=False, ncols=columns, nrows=20) as line:
        while True:
            tick = time.monotonic()
            done = progress.done
            done_or_resumed = done + progress.resumed
            # One thread may compile while others play. It counts only if it holds everything up.
            is_held_up = progress.compilations > 0 and done == done_at_last_tick
            is_compiling = not progress.total or is_held_up
            if done_at_last_tick and not is_compiling:
                playing_seconds += tick - last_tick

            if done_or_resumed and (not is_compiling or ended.is_set()):
                # The tick in which the first rounds were played has not been counted.
                rate = done / (playing_seconds + _TICK_SECONDS) if playing_seconds else None
                text = tqdm.format_meter(
                    n=done_or_resumed,
                    total=progress.total,
                    elapsed=playing_seconds,
                    ncols=line.ncols,
                    unit=" rounds",
                    unit_scale=True,
                    rate=rate,
                )
            else:
                activity = "Compiling" if is_compiling else "Finding the comparators"
                text = f"{activity} [{tick - start_time:.0f} s]"
            line.set_description_str(text)

            if ended.is_set():
                return
            last_tick = tick
            done_at_last_tick = done
            ended.wait(_TICK_SECONDS)
