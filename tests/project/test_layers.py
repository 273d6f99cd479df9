"""The rooms of docs/architecture.md. Imports point down this list only, and rooms on one line do not meet."""

import ast
from pathlib import Path

import pytest

import sea_jax as sea

LAYERS = [
    {"__main__"},
    {"cli"},
    {"estimators", "plots", "testing"},
    {"simulation"},
    {"engine"},
    {"comparators"},
    {"results", "envs", "bridge"},
    {"learners", "data"},
    {"losses"},
    {"geometry"},
    {"_tracing"},
    {"_core"},
    {"status", "_compat", "__version__"},
]
DEPTH = {name: depth for depth, names in enumerate(LAYERS) for name in names}
PACKAGE = Path(sea.__file__).parent
FILES = [
    path.relative_to(PACKAGE)
    for path in sorted(PACKAGE.rglob("*.py"))
    if path != PACKAGE / "__init__.py"
]


def imported(room):
    """Each file of a room with each name that it imports from the package, as the parts after `sea_jax`."""
    for path in (path for path in FILES if path.parts[0].removesuffix(".py") == room):
        for node in ast.walk(ast.parse((PACKAGE / path).read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), "a relative import would escape this test"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names = [(prefix + alias.name).split(".") for alias in node.names]
                yield from ((path, parts) for root, *parts in names if root == "sea_jax")


@pytest.mark.parametrize(
    "own", sorted({path.parts[0].removesuffix(".py") for path in FILES} - {"cli"})
)
def test_imports_point_down(own):
    assert own in DEPTH  # the command line, at the top, may import anything
    for path, parts in imported(own):
        assert parts and (parts[0] == own or DEPTH[parts[0]] > DEPTH[own]), (
            f"{path} imports {parts}"
        )


@pytest.mark.parametrize("own", ["simulation", "engine"])
def test_a_run_knows_no_one_learner_loss_or_environment(own):
    protocols = {
        "learners": {"base", "algorithm", "adapter", "wrapper"},
        "losses": {"Loss"},
        "envs": {"base"},
    }
    used = [(path, parts) for path, parts in imported(own) if parts[0] in protocols]
    assert used and not [
        (path, parts) for path, parts in used if parts[1] not in protocols[parts[0]]
    ]
