"""Sharing a run among the processes of `jax.distributed`.

`simulation/runner.py` enters `joined` for the whole of a call. Seeds never interact, so each
process runs its own blocks, and `Hosts.exchange` is needed only to agree on the run and to share
the outcomes. That goes through the coordinator's key-value store: a collective would block for good
on a process that has gone.

Each process writes only its own keys, under `sea_jax/<call>/<rank>/`:

- `<exchange>/<offset>` and `<exchange>/length`: its message in pieces, and the message's length.
- `beat`: a counter that goes up while the process is alive.
- `failure`: the error that ended its call.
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
_HEARTBEAT_SECONDS = 0.5
_POLL_SECONDS = 0.05
_PIECE_BYTES = 2**20

_call_numbers = itertools.count()  # all processes make the same calls, so these agree


class Hosts:
    """The processes that share a call. This class is one process alone.

    Attributes:
        rank: This process's number, from 0.
        count: How many processes there are.
    """

    rank = 0
    count = 1

    def exchange(self, header: Header, arrays: Arrays) -> list[Contents]:
        """Send a message to all processes, and return every process's, in order of rank."""
        return [(header, arrays)]


class _Cluster(Hosts):
    """All the processes of `jax.distributed`. `client` reaches the coordinator's store."""

    def __init__(self, client: Any) -> None:
        self.rank = jax.process_index()
        self.count = jax.process_count()
        self._client = client
        self._prefix = f"sea_jax/{next(_call_numbers)}"
        self._exchange_number = 0

    def exchange(self, header: Header, arrays: Arrays) -> list[Contents]:
        self._exchange_number += 1
        self._send(header, arrays)
        messages = [self._receive(rank) for rank in range(self.count)]
        # Every process has sent its message, and so has finished reading the last exchange.
        last_message = self._full_key(self.rank, f"{self._exchange_number - 1}/")
        self._client.key_value_delete(last_message)
        return messages

    def _send(self, header: Header, arrays: Arrays) -> None:
        buffer = io.BytesIO()
        archive.pack(buffer, header, arrays)
        data = buffer.getvalue()
        for offset in range(0, len(data), _PIECE_BYTES):
            self.put(f"{self._exchange_number}/{offset}", data[offset : offset + _PIECE_BYTES])
        self.put(f"{self._exchange_number}/length", b"%20d" % len(data))

    def _receive(self, rank: int) -> Contents:
        length = int(self._wait_for(rank, f"{self._exchange_number}/length"))
        pieces = [
            self._wait_for(rank, f"{self._exchange_number}/{offset}")
            for offset in range(0, length, _PIECE_BYTES)
        ]
        return archive.unpack(io.BytesIO(b"".join(pieces)), f"the message of process {rank}")

    def _full_key(self, rank: int, key: str) -> str:
        return f"{self._prefix}/{rank}/{key}"

    def put(self, key: str, value: bytes) -> None:
        """Set one of this process's keys."""
        full_key = self._full_key(self.rank, key)
        self._client.key_value_set_bytes(full_key, value, allow_overwrite=True)

    def _get(self, rank: int, key: str) -> bytes | None:
        """The value of that process's key, or None if it has not been set."""
        try:
            return self._client.key_value_try_get_bytes(self._full_key(rank, key))
        except jax.errors.JaxRuntimeError as error:
            if "NOT_FOUND" not in str(error):
                raise ConnectionError(f"lost the coordinator, process 0: {error}") from None
            return None

    def _wait_for(self, rank: int, key: str) -> bytes:
        """The value of that process's key. Raises a ConnectionError if it fails or falls silent."""
        last_beat = None
        heard_at = time.monotonic()
        while True:
            value = self._get(rank, key)
            if value is not None:
                return value

            failure = self._get(rank, "failure")
            if failure is not None:
                raise ConnectionError(f"process {rank} failed: {failure.decode()}")

            # A process with no beat has not begun this call, and may just be slow. If it is dead,
            # JAX's own heartbeat ends this one.
            beat = self._get(rank, "beat")
            if beat is None or beat != last_beat:
                last_beat = beat
                heard_at = time.monotonic()
            if time.monotonic() - heard_at > SILENCE:
                raise ConnectionError(
                    f"process {rank} is lost; run again with the same checkpoint_dir to resume"
                )
            time.sleep(_POLL_SECONDS)


@contextlib.contextmanager
def joined(local: bool) -> Iterator[Hosts]:
    """Join all the processes for one call, unless `local`. A failure in one is raised in all."""
    if local or not jax.distributed.is_initialized() or jax.process_count() == 1:
        yield Hosts()
        return

    cluster = _Cluster(jax_internals.distributed_store())
    finished = threading.Event()
    heartbeat = threading.Thread(target=_beat_until, args=(cluster, finished), daemon=True)
    heartbeat.start()
    try:
        yield cluster
        cluster.exchange({}, {})  # lets the coordinator drop the last outcomes
    except BaseException as error:
        with contextlib.suppress(jax.errors.JaxRuntimeError):
            cluster.put("failure", repr(error).encode())
        raise
    finally:
        finished.set()
        heartbeat.join()


def _beat_until(cluster: _Cluster, finished: threading.Event) -> None:
    # If the coordinator is lost, the main thread reports it.
    with contextlib.suppress(jax.errors.JaxRuntimeError):
        for beat in itertools.count():
            cluster.put("beat", b"%20d" % beat)
            if finished.wait(_HEARTBEAT_SECONDS):
                return
