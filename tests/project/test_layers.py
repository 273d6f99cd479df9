"""The rules of docs/architecture.md on what may import what."""

import ast
import graphlib
from pathlib import Path

import pytest

import sea_jax as sea

# Imports point down each list only, and the names on one line do not import each other.
ROOMS = [
    {"__main__"},
    {"cli"},
    {"forecasts"},
    {"estimators", "plots", "testing"},
    {"simulation"},
    {"engine"},
    {"comparators"},
    {"results", "bridge", "hints"},
    {"envs"},
    {"learners", "data"},
    {"losses"},
    {"geometry"},
    {"_tracing"},
    {"_core", "_cache"},
    {"status", "_compat", "__version__"},
]
DEPTH = {name: depth for depth, names in enumerate(ROOMS) for name in names}
PACKAGE = Path(sea.__file__).parent


def module_name(path):
    return ".".join(path.relative_to(PACKAGE).with_suffix("").parts).removesuffix(".__init__")


def imported_names(path):
    """The full dotted name of everything that a file imports, even inside a function."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "a relative import would escape these tests"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


IMPORTS = {
    module_name(path): list(imported_names(path))
    for path in sorted(PACKAGE.rglob("*.py"))
    if path != PACKAGE / "__init__.py"
}


def is_within(name, package):
    return f"{name}.".startswith(f"{package}.")


def own_imports(package):
    """Pairs of a module of `package` and a name that it imports from after `sea_jax.`"""
    return [
        (module, name.removeprefix("sea_jax."))
        for module, names in IMPORTS.items()
        for name in names
        if is_within(module, package) and is_within(name, "sea_jax")
    ]


@pytest.mark.parametrize("room", sorted({module.split(".")[0] for module in IMPORTS} - {"cli"}))
def test_imports_point_down(room):
    assert room in DEPTH  # the command line, at the top, may import anything
    for module, name in own_imports(room):
        other = name.split(".")[0]
        assert other == room or DEPTH[other] > DEPTH[room], f"{module} imports {name}"


def test_the_engines_compiler_knows_nothing_of_learners_or_of_the_loop():
    allowed = ["engine.compiler", "_tracing", "_core", "_compat"]
    imports = own_imports("engine.compiler")
    assert imports
    for module, name in imports:
        assert any(is_within(name, other) for other in allowed), f"{module} imports {name}"


@pytest.mark.parametrize(("room", "other"), [("encoding", "formats"), ("formats", "encoding")])
def test_the_inner_rooms_of_data_do_not_import_each_other(room, other):
    imports = own_imports(f"data.{room}")
    assert imports
    for module, name in imports:
        assert not is_within(name, f"data.{other}"), f"{module} imports {name}"


def test_the_engines_loop_knows_nothing_of_its_schedule():
    for module, name in own_imports("engine"):
        if is_within(name, "engine.schedule"):
            assert is_within(module, "engine.schedule"), f"{module} imports {name}"


def test_no_modules_import_each_other_in_a_circle():
    graph = graphlib.TopologicalSorter()
    for module in IMPORTS:
        for importer, name in own_imports(module):
            imported = name if name in IMPORTS else name.rpartition(".")[0]
            graph.add(importer, imported)
    assert set(graph.static_order()) >= {"engine.loops", "results.result"}  # it raises on a circle


def test_only_one_room_uses_private_or_experimental_parts_of_jax():
    unstable = ("jax._src", "jax.experimental", "jax.interpreters", "jaxlib")
    rooms = {
        module.split(".")[0]
        for module, names in IMPORTS.items()
        for name in names
        if any(is_within(name, package) for package in unstable)
    }
    assert rooms == {"_compat"}


@pytest.mark.parametrize("room", ["simulation", "engine"])
def test_a_run_knows_no_one_learner_loss_or_environment(room):
    """Games and worst cases are linear by definition, so they know those losses."""
    protocols = {
        "learners": {"base", "algorithm", "adapter", "wrapper"},
        "losses": {"Loss", "Linear", "value_and_gradient", "value_of"},
        "envs": {"base", "matrix_game", "sequences"},
    }
    checked = 0
    for module, name in own_imports(room):
        other, *parts = name.split(".")
        if other in protocols:
            assert parts[0] in protocols[other], f"{module} imports {name}"
            checked += 1
    assert checked
