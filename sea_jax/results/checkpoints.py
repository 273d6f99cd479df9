"""A folder of checkpoints, from which a killed run resumes."""

import contextlib
import logging
import os
import threading
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from sea_jax.results import archive
from sea_jax.results.archive import Source
from sea_jax.results.config import differences, digest
from sea_jax.status import SimulationWarning

Saved = tuple[dict[str, Any], dict[str, np.ndarray]]


class Checkpoints:
    """Each block keeps its two newest files. Each file can stand alone, so any other may be lost."""

    def __init__(self, folder: Source, config: Any, versions: dict[str, str]) -> None:
        self.folder, self._config, self._lock = Path(folder), config, threading.Lock()
        self._header: dict[str, Any] = {"kind": "checkpoint", "digest": digest(config), "versions": versions}
        self.troubles: dict[str, None] = {}
        self.folder.mkdir(parents=True, exist_ok=True)
        self._files: dict[str, list[Path]] = {}
        for path in sorted(self.folder.glob("block-*-round-*.npz")):
            self._files.setdefault(path.name.partition("-round-")[0], []).append(path)

    def block_sizes(self) -> list[int] | None:
        """Those of the run that began here, which fix how it rounds. Refuses another run's folder."""
        for path in [self.folder / "run.npz", *(path for paths in self._files.values() for path in paths)]:
            if path.exists() and (saved := self._read(path)):
                if saved[0]["versions"] != self._header["versions"]:
                    self._note(
                        f"{self.folder} was begun with {saved[0]['versions']}, so the last digits may differ."
                    )
                return saved[0]["sizes"]
        return None

    def begin(self, sizes: list[int]) -> None:
        self._header["sizes"] = sizes
        if not ((path := self.folder / "run.npz").exists() and self._read(path)):
            self._write(path, {"config": self._config}, {})

    def latest(self, block: str) -> Saved | None:
        for path in self._files.get(block, [])[::-1]:
            if (saved := self._read(path)) and saved[0]["sizes"] == self._header["sizes"]:
                return saved
            self._files[block].remove(path)  # so that it never counts as one of the two that are kept
        return None

    def save(self, block: str, done: int, arrays: dict[str, Any]) -> None:
        path, kept = self.folder / f"{block}-round-{done:010}.npz", self._files.setdefault(block, [])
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

    def _read(self, path: Path) -> Saved | None:
        try:
            header, arrays = archive.read(path)
        except archive.Damaged:
            self._note(f"{path} is damaged; what it held was computed again.")
            return None
        if header.get("digest") != self._header["digest"]:
            changed = list(differences(header["config"], self._config))[:3] if "config" in header else []
            detail = f" ({'; '.join(changed)})" if changed else ""
            raise ValueError(f"{self.folder} belongs to a different configuration{detail}: use another folder")
        return header, arrays

    def _write(self, path: Path, header: dict[str, Any], arrays: dict[str, Any]) -> bool:
        """A failure does not stop the run, whose progress is still in memory."""
        try:
            archive.write(path, self._header | header, arrays)
        except OSError as error:
            trouble = f"Could not save a checkpoint in {self.folder} ({error.strerror}); earlier ones are intact."
            if trouble not in self.troubles:
                logging.getLogger("sea_jax").warning(trouble)  # at once, since the run may have days to go
            self._note(trouble)
            return False
        return True
