"""Whether the time to read a file is linear in its size.

Usage: python benchmarks/reading.py [format ...]

Each format is read at a base size, at ten times the rows, and at ten times the columns. A ratio
near 10 is linear, and one near 100 quadratic.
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
HEADINGS = [
    "Format",
    f"{ROWS:,} x {COLUMNS}, ms",
    "10 x rows",
    "10 x columns",
    "With `like`: 10 x rows",
    "10 x columns",
]


def frame(x, y):
    return pd.DataFrame(x).add_prefix("x").assign(y=y)


def csv_of_categories(x, y):
    colours = np.array(["red", "green", "blue"])[np.digitize(x, [-0.5, 0.5])]
    return frame(colours, y).to_csv(index=False)


def excel(x, y):
    buffer = io.BytesIO()
    frame(x, y).to_excel(buffer, index=False, engine="openpyxl")
    return buffer.getvalue()


def npz(x, y):
    buffer = io.BytesIO()
    np.savez(buffer, X=x, y=y)
    return buffer.getvalue()


def sparse_lines(x, y, line_format, pair_format, separator=" "):
    """Every entry is written, and a row's indices are spread over ten times as many columns."""
    lines = []
    for i, (row, label) in enumerate(zip(x.tolist(), y, strict=True)):
        pairs = [pair_format.format(10 * j + i % 10 + 1, value) for j, value in enumerate(row)]
        lines.append(line_format.format(label, separator.join(pairs)))
    return "".join(lines)


def arff_header(names):
    attributes = "".join(f"@attribute {name} numeric\n" for name in names)
    return f"@relation r\n{attributes}@data\n"


def arff(x, y):
    table = frame(x, y)
    return arff_header(table.columns) + table.to_csv(index=False, header=False)


def sparse_arff(x, y):
    names = [f"x{j}" for j in range(10 * x.shape[1])]
    return arff_header(["y", *names]) + sparse_lines(x, y, "{{0 {}, {}}}\n", "{} {}", ", ")


# Each takes features and labels, and returns the text or the bytes of a file.
WRITERS = {
    "CSV": lambda x, y: frame(x, y).to_csv(index=False),
    "CSV, decimal commas": lambda x, y: frame(x, y).to_csv(index=False, sep=";", decimal=","),
    "CSV, categories": csv_of_categories,
    "Excel": excel,
    "Parquet": lambda x, y: frame(x, y).to_parquet(),
    "NumPy": npz,
    "ARFF": arff,
    "Sparse ARFF": sparse_arff,
    "LIBSVM": lambda x, y: sparse_lines(x, y, "{} {}\n", "{}:{}"),
    "Vowpal Wabbit": lambda x, y: sparse_lines(x, y, "{} |f {}\n", "x{}:{}"),
}


def best_seconds(function):
    """The least processor time of three calls."""
    times = []
    for _ in range(3):
        began = time.process_time()
        function()
        times.append(time.process_time() - began)
    return min(times)


def reading_times(name, rows, columns, path):
    """Seconds to read a file of that format and size, and to read it again with its schema."""
    rng = np.random.default_rng(0)
    features = rng.normal(size=(rows, columns)).round(5)
    labels = rng.integers(2, size=rows)
    content = WRITERS[name](features, labels)
    path.write_bytes(content.encode() if isinstance(content, str) else content)

    schema = sea.read_table(path, "y").schema
    first = best_seconds(lambda: sea.read_table(path, "y"))
    again = best_seconds(lambda: sea.read_table(path, like=schema))
    return first, again


def print_row(cells):
    print(f"| {' | '.join(cells)} |", flush=True)


def main(*names):
    warnings.simplefilter("ignore", sea.DataNotice)
    print(hardware())
    print_row(HEADINGS)
    print_row(["---"] * len(HEADINGS))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "data"
        for name in names or WRITERS:
            base, base_again = reading_times(name, ROWS, COLUMNS, path)
            long, long_again = reading_times(name, 10 * ROWS, COLUMNS, path)
            wide, wide_again = reading_times(name, ROWS, 10 * COLUMNS, path)
            ratios = [long / base, wide / base, long_again / base_again, wide_again / base_again]
            print_row([name, f"{1000 * base:.0f}", *(f"{ratio:.1f}" for ratio in ratios)])


if __name__ == "__main__":
    main(*sys.argv[1:])
