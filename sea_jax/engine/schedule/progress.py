"""What the workers of a call share: the count of rounds done, the bar that shows it, and the signal to stop."""

import contextlib
import shutil
import sys
import threading
import time
from collections.abc import Iterator

_TICK = 0.2  # seconds between updates of the bar
_QUIET = 0.5  # a run that ends sooner shows no bar, unless one was asked for


class Stopped(Exception):
    """Ends a worker whose run was interrupted, or has failed elsewhere."""


class Progress:
    """Rounds are counted for each seed. `total` is 0 until the runs have been traced and laid out."""

    def __init__(self) -> None:
        self.total = self.done = self.resumed = self.compilations = 0
        self.stop, self._lock = threading.Event(), threading.Lock()

    def check(self) -> None:
        if self.stop.is_set():
            raise Stopped

    def add(self, done: int = 0, resumed: int = 0) -> None:
        self.check()
        with self._lock:
            self.done, self.resumed = self.done + done, self.resumed + resumed

    @contextlib.contextmanager
    def compiling(self) -> Iterator[None]:
        with self._lock:
            self.compilations += 1
        try:
            yield
        finally:
            with self._lock:
                self.compilations -= 1


def _show(progress: Progress, ended: threading.Event) -> None:
    """The estimate leaves out the time spent compiling, and rounds that an earlier attempt ran."""
    from tqdm import tqdm

    running, seen = 0.0, None
    began = last = time.monotonic()
    # Left to itself, tqdm shows nothing on a terminal that does not know its size.
    with tqdm(
        bar_format="{desc}", leave=False, ncols=shutil.get_terminal_size().columns - 1, nrows=20
    ) as line:
        while True:
            now, done, count = time.monotonic(), progress.done, progress.done + progress.resumed
            compiling = not progress.total or (progress.compilations > 0 and done in (0, seen))
            running += (now - last) * bool(seen and not compiling)
            if count and (not compiling or ended.is_set()):
                rate = done / (running + _TICK) if running else None
                text = tqdm.format_meter(
                    count,
                    progress.total,
                    running,
                    line.ncols,
                    unit=" rounds",
                    unit_scale=True,
                    rate=rate,
                )
            else:
                text = f"{'Compiling' if compiling else 'Finding the comparators'} [{now - began:.0f} s]"
            line.set_description_str(text)
            if ended.is_set():
                return
            seen, last = done, now
            ended.wait(_TICK)


@contextlib.contextmanager
def progress_bar(wanted: bool | None) -> Iterator[Progress]:
    """By default, a bar on standard error, in a terminal or a notebook only."""
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    progress, ended = Progress(), threading.Event()
    if not (watched if wanted is None else wanted):
        yield progress
        return

    def show() -> None:
        if wanted or not ended.wait(_QUIET):
            _show(progress, ended)

    thread = threading.Thread(target=show, daemon=True)
    thread.start()
    try:
        yield progress
    finally:
        ended.set()
        thread.join()
