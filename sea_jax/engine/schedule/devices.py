"""Spreading blocks of seeds over the CPU's cores or the accelerators.

A *pool* is a list with one device for each worker thread. `workers` makes it, `block_size` says how
many seeds suit a block on it, and `run_all` runs jobs on it.
"""

import concurrent.futures
import contextlib
import math
import os
import queue
from collections.abc import Callable, Sequence

import jax

from sea_jax.engine import platforms
from sea_jax.engine.schedule import blas
from sea_jax.engine.schedule.progress import Progress

# Limits on a CPU's block.
_MOST_CPU_SEEDS = 512
_CACHE_BYTES = 2**20  # what every round touches should stay in one core's cache,
_SEEDS_DESPITE_CACHE = 8  # but that alone never cuts a block below this
_MOST_CPU_BLOCK_BYTES = 2**26

# Limits on an accelerator's block.
_MOST_ACCELERATOR_SEEDS = 2**16
_MEMORY_PER_CARRY = 8  # a first guess, which `layout.fitted` checks
_DEFAULT_MEMORY_BYTES = 2**33  # for a device that does not say

_WAKE_SECONDS = 0.2  # how long the calling thread waits for the workers at a time


def cores() -> int:
    """The number of CPU cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def workers(devices: Sequence[jax.Device] | None) -> list[jax.Device]:
    """The pool for these devices, or for JAX's default ones.

    An accelerator has one thread. CPU devices are shared among as many threads as there are cores.
    """
    if devices is None:
        devices = platforms.default_devices()
    if not len(devices) or not all(isinstance(device, jax.Device) for device in devices):
        raise ValueError(f"devices must be a list drawn from jax.local_devices(), got {devices!r}")
    if not platforms.is_cpu(devices[0]):
        return list(devices)
    threads = max(cores(), len(devices))
    return [devices[thread % len(devices)] for thread in range(threads)]


def memory(device: jax.Device) -> int:
    """How many bytes JAX may use on the device."""
    statistics = device.memory_stats() or {}
    return statistics.get("bytes_limit", _DEFAULT_MEMORY_BYTES)


def block_size(seeds: int, hot_bytes: int, seed_bytes: int, pool: Sequence[jax.Device]) -> int:
    """As many seeds to a block as suit the device, evened out so that the workers finish together.

    Args:
        seeds: The number of seeds in the run.
        hot_bytes: How many bytes of its carry a seed touches in every round.
        seed_bytes: The size of one seed's whole carry.
        pool: The workers of all processes.
    """
    largest = _largest_block(hot_bytes, seed_bytes, pool[0])
    blocks_per_worker = math.ceil(seeds / (len(pool) * largest))
    even_size = math.ceil(seeds / (len(pool) * blocks_per_worker))
    return min(largest, _round_size(even_size))


def _largest_block(hot_bytes: int, seed_bytes: int, device: jax.Device) -> int:
    """The most seeds that suit one block on this device, as a power of two."""
    if platforms.is_cpu(device):
        seeds_in_cache = max(_CACHE_BYTES // hot_bytes, _SEEDS_DESPITE_CACHE)
        most = min(_MOST_CPU_SEEDS, seeds_in_cache, _MOST_CPU_BLOCK_BYTES // seed_bytes)
    else:
        seeds_in_memory = memory(device) // _MEMORY_PER_CARRY // seed_bytes
        most = min(_MOST_ACCELERATOR_SEEDS, seeds_in_memory)
    return power_of_two_at_most(most)


def _round_size(size: int) -> int:
    """Round a block's size up to one of 1, 2, 3, 4, 8, 12, ..., 32, 40, 48, 56, 64, 80, ...

    Round sizes vectorise better, and let runs with nearby seed counts share a program.
    """
    if size <= 4:
        return size
    step = max(4, power_of_two_at_most(size) // 4)
    return step * math.ceil(size / step)


def power_of_two_at_most(number: float) -> int:
    """The largest power of two that is at most `number`, or 1 if there is none."""
    return 2 ** int(math.log2(max(number, 1)))


def run_all(
    jobs: Sequence[Callable[[jax.Device], None]], pool: Sequence[jax.Device], progress: Progress
) -> None:
    """Call each job on a worker thread, with a free device of the pool. Jobs start in order.

    The calling thread only waits, so Ctrl-C reaches it at once. After that or a job's failure, the
    other jobs are told to stop through `progress`.
    """
    free_devices: queue.SimpleQueue[jax.Device] = queue.SimpleQueue()
    for device in pool:
        free_devices.put(device)

    def run_on_free_device(job: Callable[[jax.Device], None]) -> None:
        device = free_devices.get()
        try:
            job(device)
        finally:
            free_devices.put(device)

    executor = concurrent.futures.ThreadPoolExecutor(len(pool), thread_name_prefix="sea_jax")
    blas_limit = blas.one_thread() if len(jobs) > 1 else contextlib.nullcontext()
    with blas_limit:
        try:
            _wait_for({executor.submit(run_on_free_device, job) for job in jobs})
        except BaseException:
            progress.stop.set()
            raise
        finally:
            executor.shutdown(cancel_futures=True)


def _wait_for(pending: set[concurrent.futures.Future]) -> None:
    """Wait until all have finished, or raise the first failure."""
    while pending:
        finished, pending = concurrent.futures.wait(
            pending, timeout=_WAKE_SECONDS, return_when=concurrent.futures.FIRST_EXCEPTION
        )
        for future in finished:
            future.result()
