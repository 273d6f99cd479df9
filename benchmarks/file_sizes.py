"""The time and the peak memory of `sea-jax fit`, as a CSV file of dense rows grows tenfold.

Usage: python benchmarks/file_sizes.py [columns]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from timing import hardware

ROW_COUNTS = (2000, 20_000, 200_000)


def write_table(path, rows, columns, has_classes=False):
    """Columns of many origins and sizes, and a target `y` that is linear in them, with noise."""
    rng = np.random.default_rng(0)
    standard = rng.normal(size=(rows, columns))
    scores = standard @ rng.normal(size=columns) + rng.normal(size=rows)
    features = (standard + rng.normal(size=columns)) * 10 ** rng.uniform(-1, 3, columns)
    frame = pd.DataFrame(features).add_prefix("x").assign(y=scores > 0 if has_classes else scores)
    frame.to_csv(path, index=False, float_format="%.6g")


def repeated_run(command, path):
    """Run it twice in a new process. Returns the seconds and the peak megabytes of the second."""
    arguments = [sys.executable, "-m", "sea_jax", command, path.name, "--target", "y", "--json"]
    variables = os.environ | {"XDG_CACHE_HOME": str(path.parent)}
    for _ in range(2):
        began = time.perf_counter()
        process = subprocess.Popen(
            arguments,
            cwd=path.parent,
            env=variables,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            raise RuntimeError(f"{arguments} failed")
    return time.perf_counter() - began, usage.ru_maxrss / 1024


def main(columns=20):
    print(hardware())
    print(f"{'rows':>10}{'file, MB':>10}{'seconds':>10}{'peak MB':>10}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.csv"
        for rows in ROW_COUNTS:
            write_table(path, rows, columns)
            seconds, megabytes = repeated_run("fit", path)
            size = path.stat().st_size / 2**20
            print(f"{rows:10,}{size:10.1f}{seconds:10.2f}{megabytes:10.0f}", flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
