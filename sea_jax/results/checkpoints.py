"""A folder of checkpoints, from which a killed run resumes."""

import contextlib
import logging
import os
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from sea_jax._compat.migrations import Outdated
from sea_jax.results import archive, own_code, version1
from sea_jax.results.archive import Arrays, Contents, Header, Source
from sea_jax.results.config import Arguments, Config, arguments_in, differences, digest, named
from sea_jax.results.own_code import OwnCode, Verdict
from sea_jax.status import SimulationWarning

T = TypeVar("T")


def begun_in_float32(folder: Source) -> bool:
    """Whether the first release began a run here in float32, as it did for a float64 `x0`."""
    for path in [Path(folder) / "run.npz", *sorted(Path(folder).glob("block-*-round-*.npz"))]:
        with contextlib.suppress(OSError, ValueError):
            header, arrays = archive.read(path)
            if "code" in header:
                return False
            return (
                str(
                    header["config"][0]["dtype"]
                    if "config" in header
                    else arrays["outcome/played"].dtype
                )
                == "float32"
            )
    return False


class Checkpoints:
    """Each block keeps its two newest files. Each file can stand alone, so any other may be lost.

    `identify` describes the runs. Given the arguments that classes had at some save, it does so in their terms.
    `codes` has any code of the user's, for each run.
    """

    def __init__(
        self,
        folder: Source,
        identify: Callable[[Arguments | None], list[Config]],
        versions: dict[str, str],
        codes: list[OwnCode | None],
    ) -> None:
        self.folder, self._identify, self._lock = Path(folder), identify, threading.Lock()
        self._config = named(identify(None))
        self._digests = {
            own := digest(self._config)
        }  # and those that this run had under earlier releases
        self._header: Header = {
            "kind": "checkpoint",
            "digest": own,
            "versions": versions,
            "arguments": arguments_in(self._config),
            **own_code.header_entries(codes),
        }
        self._codes = codes
        self.troubles: dict[str, None] = {}
        self.folder.mkdir(parents=True, exist_ok=True)
        self._files: dict[str, list[Path]] = {}
        for path in sorted(self.folder.glob("block-*-round-*.npz")):
            self._files.setdefault(path.name.partition("-round-")[0], []).append(path)

    def block_sizes(self) -> list[int] | None:
        """Those of the run that began here, which fix how it rounds. Refuses another run's folder."""
        for path in [
            self.folder / "run.npz",
            *(path for paths in self._files.values() for path in paths),
        ]:
            if path.exists() and (saved := self._read(path)):
                if saved[0]["versions"] != self._header["versions"]:
                    self._note(
                        f"{self.folder} was begun with {saved[0]['versions']}, so the last digits may differ."
                    )
                return saved[0]["sizes"]
        return None

    def runs_with_other_code(self) -> list[int]:
        """The runs of which some saved rounds were, or may have been, played by other code of the user's.

        It reads every block, so that a folder which must be refused is refused before anything is added to it.
        """
        if not any(self._codes):
            return []
        found = set()
        for block, paths in self._files.items():
            for header, _ in filter(None, map(self._read, paths)):
                run = int(block.split("-")[1])  # from block-<run>-<first seed>
                code = self._codes[run]
                is_same = code is None or own_code.compare(header, run, code) is Verdict.SAME
                if not is_same or run in header.get("runs_with_other_code", ()):
                    found.add(run)
        return sorted(found)

    def begin(self, sizes: list[int], runs_with_other_code: list[int]) -> None:
        self._header["sizes"] = sizes
        self._header["runs_with_other_code"] = runs_with_other_code
        if not ((path := self.folder / "run.npz").exists() and self._read(path)):
            self._write(path, {"config": self._config}, {})

    def holds(self, block: str) -> bool:
        return bool(self._files.get(block))

    def latest(self, block: str, restore: Callable[[int, Arrays], T]) -> T | None:
        """`restore(round, arrays)` for the newest of a block's files that can be used."""
        for path in self._files.get(block, [])[::-1]:
            if (saved := self._read(path)) and saved[0]["sizes"] == self._header["sizes"]:
                try:
                    return restore(saved[0]["done"], saved[1])
                except Outdated as error:
                    self._note(
                        f"A checkpoint in {self.folder} does not fit today's classes ({error}), so its seeds were "
                        "run again; sea.migrates avoids that. Those that did fit were kept: use another folder "
                        "if the learner or the environment now behaves differently."
                    )
            self._files[block].remove(
                path
            )  # so that it never counts as one of the two that are kept
        return None

    def save(self, block: str, done: int, arrays: Arrays) -> None:
        path, kept = (
            self.folder / f"{block}-round-{done:010}.npz",
            self._files.setdefault(block, []),
        )
        if self._write(path, {"done": done}, arrays):
            kept.append(path)
            for stale in [*kept[:-2], *self.folder.glob(f".{block}-round-*.partial")]:
                with contextlib.suppress(OSError):
                    os.remove(stale)
            del kept[:-2]

    def warn(self) -> None:
        """From the calling thread, so that the warning points at the user's line."""
        if self.troubles:
            warnings.warn(" ".join(self.troubles), SimulationWarning, stacklevel=4)

    def _note(self, trouble: str) -> None:
        with self._lock:
            self.troubles[trouble] = None

    def _read(self, path: Path) -> Contents | None:
        try:
            header, arrays = archive.read(path)
        except archive.Damaged:
            self._note(f"{path} is damaged; what it held was computed again.")
            return None
        if header.get("digest") not in self._digests:
            self._admit(header)
        for run, code in enumerate(self._codes):
            if code is not None:
                self._refuse_other_code(own_code.compare(header, run, code))
        return header, arrays

    def _refuse_other_code(self, verdict: Verdict) -> None:
        if verdict is Verdict.OTHER_NUMBERS:
            raise ValueError(
                f"{self.folder} belongs to a different configuration (your own code now reads other numbers, such "
                "as a global or a constant that has changed): use another folder"
            )
        if verdict is Verdict.OTHER_STEPS:
            raise ValueError(
                f"{self.folder} belongs to a different configuration (your own code has changed, and now computes "
                "something else): use another folder. If the saved rounds still hold, say so with sea.migrates"
            )

    def _admit(self, header: Header) -> None:
        """Accept another digest if it is this run's, as the classes were when it was saved."""
        arguments = (
            arguments_in(header["config"])
            if "config" in header
            else header.get("arguments", version1.ARGUMENTS)
        )
        config = named(self._identify(arguments))
        if "code" not in header and any("random" in run for run in config):
            config = [
                {key: value for key, value in run.items() if key != "random"} for run in config
            ]
            self._note(
                f"{self.folder} does not say what JAX's random settings were: today's must be the same."
            )
        if digest(config) != header.get("digest"):
            changed = list(differences(header["config"], config))[:3] if "config" in header else []
            detail = f" ({'; '.join(changed)})" if changed else ""
            raise ValueError(
                f"{self.folder} belongs to a different configuration{detail}: use another folder"
            )
        self._digests.add(header["digest"])

    def _write(self, path: Path, header: Header, arrays: Arrays) -> bool:
        """A failure does not stop the run, whose progress is still in memory."""
        try:
            archive.write(path, self._header | header, arrays)
        except OSError as error:
            trouble = f"Could not save a checkpoint in {self.folder} ({error.strerror}); earlier ones are intact."
            if trouble not in self.troubles:
                logging.getLogger("sea_jax").warning(
                    trouble
                )  # at once, since the run may have days to go
            self._note(trouble)
            return False
        return True
