"""The two inner rooms of `sea_jax.data` meet only through the modules above them."""

import ast
from pathlib import Path

import pytest

import sea_jax.data

DATA = Path(sea_jax.data.__file__).parent


def imported_names(path):
    """Yield the full name of everything that a module imports, even inside a function."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize(("room", "other"), [("encoding", "formats"), ("formats", "encoding")])
def test_neither_room_imports_the_other(room, other):
    paths = sorted((DATA / room).glob("*.py"))
    assert paths
    for path in paths:
        for name in imported_names(path):
            assert not name.startswith(f"sea_jax.data.{other}"), f"{path.name} imports {name}"
