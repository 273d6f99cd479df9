"""`sea-jax combine`."""

import io

import numpy as np
import pandas as pd
import pytest

import sea_jax as sea
from sea_jax import cli


@pytest.fixture
def frame(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    load = 50 + rng.normal(size=60).cumsum()
    frame = pd.DataFrame({"day": pd.date_range("2020", periods=60).astype(str), "Load": load})
    for name in ("a", "=b", "c"):
        frame[name] = load + rng.normal(size=60)
    frame.loc[5, "a"] = frame.loc[59, "Load"] = np.nan
    frame = frame.round(2)
    frame.to_csv("plain.csv", index=False)
    return frame


def combine(line):
    return cli.main(["combine", *line.split()])


def test_it_writes_what_the_library_gives_and_a_picture(frame, tmp_path, capsys):
    assert combine("plain.csv --target load --interval 0.9 --delay 1 --plot picture.png") == 0
    printed = capsys.readouterr()
    table = pd.read_csv(io.StringIO(printed.out))
    blend = sea.forecasts.combine(frame.drop(columns="day"), "Load", delay=1)
    bands = sea.forecasts.intervals(blend.predictions, frame.Load, delay=1)
    assert table.day.tolist() == frame.day.tolist()
    np.testing.assert_allclose(table.prediction, blend.predictions)
    np.testing.assert_allclose(table.lower, bands.lower)
    np.testing.assert_allclose(table["weight(=b)"], blend.weights["=b"])
    assert str(blend) in printed.err
    assert (tmp_path / "picture.png").stat().st_size > 10_000


def test_a_file_as_a_european_spreadsheet_saves_it(frame):
    saved = frame.assign(day=range(1961, 2021), prediction="=1+1")
    saved.to_csv("saved.csv", index=False, sep=";", decimal=",", encoding="utf-16")
    line = (
        "saved.csv --target Load --drop c --learner fixed-share:rate=0.1,share=0.02 --out out.tsv"
    )
    assert combine(line) == 0
    table = pd.read_csv("out.tsv", sep="\t")
    blend = sea.forecasts.combine(frame[["a", "=b"]], frame.Load, sea.FixedShare(0.1, 0.02))
    np.testing.assert_allclose(table["prediction (2)"], blend.predictions)
    assert (table.day[0], table.prediction[0]) == (1961, "'=1+1")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--target Lod", "Did you mean 'Load'"),
        ("--target day", "holds no numbers"),
        ("--target Load --drop a --drop =b --drop c", "no column of forecasts"),
        ("--target Load --interval 90", "--interval must be"),
        ("--target Load --no-symmetric", "need --interval"),
        ("--target Load --learner hedge", "needs rate"),
        ("--target Load --out plain.csv", "different files"),
        ("--target Load --out out.npz", "must end in"),
    ],
)
def test_a_mistake_gets_one_line(frame, capsys, line, words):
    assert combine(f"plain.csv {line}") == 2
    assert words in capsys.readouterr().err.splitlines()[-1]
