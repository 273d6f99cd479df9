"""Spreading blocks of seeds over the CPU's cores or the accelerators."""

import concurrent.futures
import contextlib
import math
import os
import queue
from collections.abc import Callable, Sequence

import jax

from sea_jax.engine.schedule import blas
from sea_jax.engine.schedule.progress import Progress

_CACHE_BYTES = 2**20  # a CPU block's state should stay in one core's cache
_CPU_SEEDS = 512


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def is_cpu(device: jax.Device) -> bool:
    return device.platform == "cpu"


def workers(devices: Sequence[jax.Device] | None) -> list[jax.Device]:
    """A device for each worker thread. One CPU device is shared by as many threads as there are cores."""
    if devices is None:
        chosen = jax.config.jax_default_device  # type: ignore[attr-defined]
        devices = [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)
    if not len(devices) or not all(isinstance(device, jax.Device) for device in devices):
        raise ValueError(f"devices must be a list drawn from jax.local_devices(), got {devices!r}")
    if not is_cpu(devices[0]):
        return list(devices)
    return [devices[i % len(devices)] for i in range(max(cores(), len(devices)))]


def memory(device: jax.Device) -> int:
    return (device.memory_stats() or {}).get("bytes_limit", 2**33)


def block_size(seeds: int, hot_bytes: int, seed_bytes: int, pool: Sequence[jax.Device]) -> int:
    """Seeds to a block: as many as suit the device, evened out so that the workers finish together.

    A seed holds `seed_bytes`, and touches `hot_bytes` of them in every round.
    """
    if is_cpu(pool[0]):
        most = min(_CPU_SEEDS, max(_CACHE_BYTES // hot_bytes, 8), 2**26 // seed_bytes)
    else:
        most = min(
            2**16, memory(pool[0]) // 8 // seed_bytes
        )  # a first guess, which `layout.fitted` checks
    most = 2 ** int(math.log2(max(most, 1)))
    size = math.ceil(seeds / (len(pool) * math.ceil(seeds / (len(pool) * most))))
    # Round sizes vectorise better, and let runs with nearby seed counts share a program.
    grain = max(1, 2 ** int(math.log2(size)) // 4, min(size, 4) if size & (size - 1) else 1)
    return min(most, grain * math.ceil(size / grain))


def run_all(
    jobs: Sequence[Callable[[jax.Device], None]], pool: Sequence[jax.Device], progress: Progress
) -> None:
    """Call each job with a free device. The calling thread only waits, so Ctrl-C reaches it at once."""
    free: queue.SimpleQueue[jax.Device] = queue.SimpleQueue()
    for device in pool:
        free.put(device)

    def run(job: Callable[[jax.Device], None]) -> None:
        device = free.get()
        try:
            job(device)
        finally:
            free.put(device)

    executor = concurrent.futures.ThreadPoolExecutor(len(pool), thread_name_prefix="sea_jax")
    with blas.one_thread() if len(jobs) > 1 else contextlib.nullcontext():
        try:
            pending = {executor.submit(run, job) for job in jobs}
            while pending:
                done, pending = concurrent.futures.wait(
                    pending, 0.2, concurrent.futures.FIRST_EXCEPTION
                )
                for future in done:
                    future.result()
        except BaseException:
            progress.stop.set()
            raise
        finally:
            executor.shutdown(cancel_futures=True)
