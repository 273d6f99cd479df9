"""What the benchmarks share: a stopwatch, peak memory, and the hardware."""

import os
import platform
import resource
import subprocess
import sys
import time
from pathlib import Path

import jax


def seconds(function):
    began = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - began


def measure(function, repeats=3):
    """The best time of a call, and how much longer the first call took, which is its compilation."""
    first = seconds(function)
    best = min(seconds(function) for _ in range(repeats))
    return best, max(first - best, 0.0)


def peak_megabytes():
    # ru_maxrss would include the parent's peak, which a new process inherits on Linux.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_new_process(code):
    """Run `code`, which sets `value` to a number.

    Returns that, and the process's peak memory in MB.
    """
    script = f"import sea_jax as sea, timing\n{code}\nprint(value, timing.peak_megabytes())"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parent,
        check=True,
        stdout=subprocess.PIPE,
    )
    return tuple(map(float, done.stdout.split()[-2:]))


def hardware():
    info = Path("/proc/cpuinfo")
    names = (
        [line for line in info.read_text().splitlines() if "model name" in line]
        if info.exists()
        else []
    )
    cpu = names[0].split(": ")[1] if names else platform.processor()
    devices = f"{jax.local_device_count()} x {jax.local_devices()[0].device_kind}"
    versions = f"Python {platform.python_version()}, jax {jax.__version__}"
    return f"{cpu}, {os.cpu_count()} cores; devices: {devices}; {versions}"
