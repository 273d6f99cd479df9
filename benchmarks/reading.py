"""Is reading linear?

Each format is read at a base size, at ten times the rows, and at ten times the columns.

A ratio near 10 is linear, and one near 100 quadratic. Name formats as arguments to run only those.
"""

import io
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from timing import hardware

import sea_jax as sea

ROWS = 2000
COLUMNS = 50


def saved(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


def frame(x, y):
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def words(x, y):
    return frame(np.array(["red", "green", "blue"])[np.digitize(x, [-0.5, 0.5])], y).to_csv(
        index=False
    )


def pairs(x, y, line, pair, separator=" "):
    """Every entry is written, and a row's indices are spread over ten times as many columns."""
    return "".join(
        line.format(
            label, separator.join(pair.format(10 * j + i % 10 + 1, v) for j, v in enumerate(row))
        )
        for i, (row, label) in enumerate(zip(x.tolist(), y, strict=True))
    )


def arff_header(names):
    return "@relation r\n" + "".join(f"@attribute {name} numeric\n" for name in names) + "@data\n"


def sparse_arff(x, y):
    header = arff_header(["y", *(f"x{j}" for j in range(10 * x.shape[1]))])
    return header + pairs(x, y, "{{0 {}, {}}}\n", "{} {}", ", ")


WRITERS = {
    "CSV": lambda x, y: frame(x, y).to_csv(index=False),
    "CSV, decimal commas": lambda x, y: frame(x, y).to_csv(index=False, sep=";", decimal=","),
    "CSV, categories": words,
    "Excel": lambda x, y: saved(
        lambda file: frame(x, y).to_excel(file, index=False, engine="openpyxl")
    ),
    "Parquet": lambda x, y: frame(x, y).to_parquet(),
    "NumPy": lambda x, y: saved(lambda file: np.savez(file, X=x, y=y)),
    "ARFF": lambda x, y: (
        arff_header(table := frame(x, y)) + table.to_csv(index=False, header=False)
    ),
    "Sparse ARFF": sparse_arff,
    "LIBSVM": lambda x, y: pairs(x, y, "{} {}\n", "{}:{}"),
    "Vowpal Wabbit": lambda x, y: pairs(x, y, "{} |f {}\n", "x{}:{}"),
}


def best_seconds(function):
    def once():
        began = time.process_time()
        function()
        return time.process_time() - began

    return min(once() for _ in range(3))


def seconds(name, rows, columns, path):
    """To read a file, and to read it again with its schema."""
    random = np.random.default_rng(0)
    data = WRITERS[name](
        random.normal(size=(rows, columns)).round(5), random.integers(2, size=rows)
    )
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    schema = sea.read_table(path, "y").schema
    return np.array(
        [
            best_seconds(lambda: sea.read_table(path, "y")),
            best_seconds(lambda: sea.read_table(path, like=schema)),
        ]
    )


def main():
    warnings.simplefilter("ignore", sea.DataNotice)
    print(hardware())
    print(
        f"| Format | {ROWS:,} x {COLUMNS}, ms | 10 x rows | 10 x columns | With `like`: 10 x rows | 10 x columns |"
    )
    print("|---|---|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or WRITERS:
            sizes = (ROWS, COLUMNS), (10 * ROWS, COLUMNS), (ROWS, 10 * COLUMNS)
            base, long, wide = (seconds(name, *size, Path(folder) / "data") for size in sizes)
            ratios = " | ".join(f"{ratio:.1f}" for ratio in np.c_[long / base, wide / base].flat)
            print(f"| {name} | {1000 * base[0]:.0f} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
