"""Fixtures that any test may use."""

import sys
import zipfile
from pathlib import Path

import jax
import matplotlib
import pytest

import sea_jax as sea

matplotlib.use("agg")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def read(tmp_path):
    def read(data, target=None, **options):
        (tmp_path / "data").write_bytes(data.encode() if isinstance(data, str) else data)
        return sea.read_table(tmp_path / "data", target, **options)

    return read


@pytest.fixture(autouse=True)
def _no_fallback(caplog):
    """A quick form of the loop that fails to compile would otherwise pass every test."""
    yield
    assert not [
        record.message
        for record in caplog.get_records("call")
        if "slower form" in record.getMessage()
    ]


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """The files that the release wrote, unpacked. Copy a folder before running in it."""
    folder = tmp_path_factory.mktemp("version1")
    for name in ("runs.zip", "optax.zip"):
        with zipfile.ZipFile(Path(__file__).parent / "version1" / name) as zipped:
            zipped.extractall(folder)
    return folder


@pytest.fixture(autouse=True)
def _close_figures():
    """pyplot keeps every figure, and warns whichever test opens the twenty-first."""
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")
