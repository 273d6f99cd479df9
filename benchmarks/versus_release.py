"""The time that an earlier commit takes over that of the working tree, for the same calls.

Usage: python benchmarks/versus_release.py [part of a row's name] [commit, by default 9576636]

It needs a git clone. Each side runs `workloads.py` in new processes, and the two take turns.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import workloads
from timing import hardware

BENCHMARKS = Path(__file__).parent
PROJECT = BENCHMARKS.parent
TURNS_OF_A_FIRST_CALL = 3


def unpack(commit, folder):
    """Write that commit's package into the folder."""
    command = ["git", "archive", commit, "sea_jax"]
    archive = subprocess.run(command, cwd=PROJECT, check=True, stdout=subprocess.PIPE).stdout
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")


def measure(name, package_folder, cache):
    """Run one workload with the package in that folder. Returns its seconds, by their labels."""
    variables = os.environ | {"PYTHONPATH": str(package_folder), "SEA_JAX_CACHE": str(cache)}
    command = [sys.executable, BENCHMARKS / "workloads.py", name]
    done = subprocess.run(command, env=variables, check=True, stdout=subprocess.PIPE)
    return json.loads(done.stdout)


def compare(name, earlier_folder):
    """Each side's least seconds, by their labels."""
    turns = TURNS_OF_A_FIRST_CALL if name in workloads.FIRST_CALLS else 1
    times = {earlier_folder: [], PROJECT: []}
    with tempfile.TemporaryDirectory() as scratch:
        if name == workloads.AFTER_AN_EDIT:
            measure(name, PROJECT, cache=scratch)  # the run before the edit
        for turn in range(turns):
            cache = scratch if name == workloads.AFTER_AN_EDIT else Path(scratch) / str(turn)
            for folder, measured in times.items():
                measured.append(measure(name, folder, cache))

    def least(measured):
        return {label: min(turn[label] for turn in measured) for label in measured[0]}

    return least(times[earlier_folder]), least(times[PROJECT])


def main(wanted="", commit="9576636"):
    print(hardware())
    print(f"{'':<52}{commit + ', s':>12}{'now, s':>10}{'ratio':>8}")
    with tempfile.TemporaryDirectory() as earlier_folder:
        unpack(commit, earlier_folder)
        for name in workloads.WORKLOADS:
            if wanted not in name:
                continue
            earlier, now = compare(name, earlier_folder)
            for label in now:
                title = f"{name}: {label}"
                ratio = earlier[label] / now[label]
                print(
                    f"{title:<52}{earlier[label]:12.3f}{now[label]:10.3f}{ratio:8.1f}", flush=True
                )


if __name__ == "__main__":
    main(*sys.argv[1:])
