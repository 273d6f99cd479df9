"""Sharing a run among the processes of `jax.distributed`.

Seeds never interact, so each process runs its own blocks and only the outcomes are exchanged. That goes
through the coordinator's key-value store: a collective would block for good on a process that has gone.
"""

import contextlib
import io
import itertools
import threading
import time
from collections.abc import Iterator
from typing import Any

import jax

from sea_jax._compat import jax_internals
from sea_jax.results import archive
from sea_jax.results.archive import Arrays, Contents, Header

SILENCE = 30.0  # seconds without a heartbeat after which a process counts as lost
_PIECE = 2**20
_calls = itertools.count()


class Hosts:
    """One process alone."""

    rank, count = 0, 1

    def exchange(self, header: Header, arrays: Arrays) -> list[Contents]:
        """Every process's message, in order of rank."""
        return [(header, arrays)]


class _Cluster(Hosts):
    def __init__(self, client: Any) -> None:
        self.rank, self.count = jax.process_index(), jax.process_count()
        self._client, self._prefix, self._turn = client, f"sea_jax/{next(_calls)}", 0

    def put(self, key: str, value: bytes) -> None:
        self._client.key_value_set_bytes(
            f"{self._prefix}/{self.rank}/{key}", value, allow_overwrite=True
        )

    def _peek(self, rank: int, key: str) -> bytes | None:
        try:
            return self._client.key_value_try_get_bytes(f"{self._prefix}/{rank}/{key}")
        except jax.errors.JaxRuntimeError as error:
            if "NOT_FOUND" not in str(error):
                raise ConnectionError(f"lost the coordinator, process 0: {error}") from None
            return None

    def _wait(self, rank: int, key: str) -> bytes:
        beat, heard = None, time.monotonic()
        while (value := self._peek(rank, key)) is None:
            if (failure := self._peek(rank, "failure")) is not None:
                raise ConnectionError(f"process {rank} failed: {failure.decode()}")
            # One that has not begun this call may just be slow. If it is dead, JAX's own heartbeat ends us.
            if (latest := self._peek(rank, "beat")) != beat or latest is None:
                beat, heard = latest, time.monotonic()
            if time.monotonic() - heard > SILENCE:
                raise ConnectionError(
                    f"process {rank} is lost; run again with the same checkpoint_dir to resume"
                )
            time.sleep(0.05)
        return value

    def exchange(self, header: Header, arrays: Arrays) -> list[Contents]:
        self._turn += 1
        archive.pack(buffer := io.BytesIO(), header, arrays)
        data = buffer.getvalue()
        for start in range(0, len(data), _PIECE):
            self.put(f"{self._turn}/{start}", data[start : start + _PIECE])
        self.put(f"{self._turn}/length", b"%20d" % len(data))
        messages = []
        for rank in range(self.count):
            length = int(self._wait(rank, f"{self._turn}/length"))
            data = b"".join(
                self._wait(rank, f"{self._turn}/{start}") for start in range(0, length, _PIECE)
            )
            messages.append(archive.unpack(io.BytesIO(data), f"the message of process {rank}"))
        # Everyone has posted this turn, so has finished reading the last.
        self._client.key_value_delete(f"{self._prefix}/{self.rank}/{self._turn - 1}/")
        return messages


@contextlib.contextmanager
def joined(local: bool) -> Iterator[Hosts]:
    """All the processes, unless `local`. A failure in one is raised in the others."""
    if local or not jax.distributed.is_initialized() or jax.process_count() == 1:
        yield Hosts()
        return
    cluster, finished = _Cluster(jax_internals.distributed_store()), threading.Event()

    def heartbeat() -> None:
        with contextlib.suppress(
            jax.errors.JaxRuntimeError
        ):  # the main thread reports a lost coordinator
            for beat in itertools.count():
                cluster.put("beat", b"%20d" % beat)
                if finished.wait(0.5):
                    return

    thread = threading.Thread(target=heartbeat, daemon=True)
    thread.start()
    try:
        yield cluster
        cluster.exchange({}, {})  # lets the coordinator drop the last outcomes
    except BaseException as error:
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            cluster.put("failure", repr(error).encode())
        raise
    finally:
        finished.set()
        thread.join()
