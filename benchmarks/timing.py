"""What the benchmarks share: a stopwatch, peak memory, and a description of the hardware."""

import os
import platform
import resource
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import jax


class Timing(NamedTuple):
    best: float  # seconds of the quickest call
    compiling: float  # seconds by which the first call was slower


def seconds(function):
    """The time of one call, including the wait for any arrays that it returns."""
    began = time.perf_counter()
    jax.block_until_ready(function())
    return time.perf_counter() - began


def measure(function, repeats=3):
    """Time a first call, which compiles, and then `repeats` more."""
    first = seconds(function)
    best = min(seconds(function) for _ in range(repeats))
    return Timing(best, compiling=max(first - best, 0.0))


def peak_megabytes():
    """The most memory that this process has held."""
    # ru_maxrss would include the parent's peak, which a new process inherits on Linux.
    status = Path("/proc/self/status")
    if status.exists():
        kilobytes = status.read_text().split("VmHWM:")[1].split()[0]
        return int(kilobytes) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def in_new_process(code):
    """Run `code`, which may use `sea` and `timing`, and must set `value` to a number.

    Returns:
        That number, and the process's peak memory in MB.
    """
    script = f"import sea_jax as sea, timing\n{code}\nprint(value, timing.peak_megabytes())"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parent,
        check=True,
        stdout=subprocess.PIPE,
    )
    value, megabytes = done.stdout.split()[-2:]
    return float(value), float(megabytes)


def processor():
    info = Path("/proc/cpuinfo")
    if info.exists():
        for line in info.read_text().splitlines():
            if "model name" in line:
                return line.split(": ")[1]
    return platform.processor()


def hardware():
    """A line that says what a benchmark ran on."""
    devices = f"{jax.local_device_count()} x {jax.local_devices()[0].device_kind}"
    versions = f"Python {platform.python_version()}, jax {jax.__version__}"
    return f"{processor()}, {os.cpu_count()} cores; devices: {devices}; {versions}"
