"""Programs written against a release keep working.

Names may be added; none may go, move or change.
"""

import importlib
import json
import operator

import pytest
from helpers import TESTS
from release import surface
from release2 import answers, names

import sea_jax as sea
from sea_jax._compat.moved import MOVED
from sea_jax.cli import main

RELEASES = {
    "first": json.loads((TESTS / "version1/surface.json").read_text()),
    "second": answers.released("names"),
}
EXPORTS = [
    (release, name) for release, released in RELEASES.items() for name in released["exports"]
]


@pytest.fixture(params=RELEASES)
def released(request):
    return RELEASES[request.param]


def breaks(old, new):
    """Whether some call that fits the arguments `old` would fail or mean something else under
    `new`.
    """
    required = [argument for argument in old if len(argument) < 3]
    new = [
        argument[:2] if argument[:2] in required else argument for argument in new
    ]  # every old call passes those
    by_position = [argument for argument in old if argument[1].startswith("POSITIONAL")]
    added = [argument for argument in new if argument not in old]
    return (
        new[: len(by_position)] != by_position
        or any(argument not in new for argument in old)
        or any(len(argument) < 3 and not argument[1].startswith("VAR") for argument in added)
    )


@pytest.mark.parametrize(
    ("new", "broken"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: 0, False),
        (lambda a=0, b=1, *, d=3: 0, False),
        (lambda a, c=2, b=1, *, d=3: 0, True),
        (lambda a, b=2, *, d=3: 0, True),
        (lambda a, *, b=1, d=3: 0, True),
        (lambda a, b=1: 0, True),
        (lambda a, b=1, *, d=3, e: 0, True),
    ],
)
def test_only_a_new_default_or_a_new_last_argument_with_one_is_no_break(new, broken):
    assert breaks(surface.arguments(lambda a, b=1, *, d=3: 0), surface.arguments(new)) == broken


@pytest.fixture(scope="module")
def exports():
    return names.exports()


@pytest.mark.parametrize(("release", "name"), EXPORTS)
def test_an_export_keeps_its_arguments_and_attributes(release, name, exports):
    old = RELEASES[release]["exports"][name]
    new = exports[name]
    assert not breaks(old.get("arguments", []), new.get("arguments", []))
    assert set(old.get("bases", [])) <= set(new.get("bases", []))
    assert old.get("values", {}).items() <= new.get("values", {}).items()
    for member, arguments in old.get("members", {}).items():
        now = new["members"][member]
        assert (now is None) if arguments is None else not breaks(arguments, now), member
    # An editor's automatic import, and a pickle, name the module that defined it.
    assert getattr(
        importlib.import_module(old["module"]), name.split(".")[-1]
    ) is operator.attrgetter(name)(sea)


@pytest.mark.parametrize("old_name", MOVED)
def test_a_module_that_has_moved_still_imports(old_name):
    successor_name, renamed = MOVED[old_name]
    successor = importlib.import_module(f"sea_jax.{successor_name}")
    old = importlib.import_module(f"sea_jax.{old_name}")
    assert old.__name__ == f"sea_jax.{old_name}"
    for old_class, new_class in renamed.items():
        assert getattr(old, old_class) is getattr(successor, new_class)


def test_the_commands_keep_their_options(released):
    commands = names.commands()
    for command, options in released["commands"].items():
        assert options.items() <= commands[command].items(), command


def test_the_command_line_keeps_its_names_and_their_settings(released):
    listed = surface.listed()
    for name, settings in released["listed"].items():
        assert set(settings) <= set(listed[name]), name


def test_an_experiment_file_takes_the_options_that_it_did(released, tmp_path, capsys):
    flags = {flag[2:] for flag in released["commands"]["run"] if not flag.startswith("--no-")}
    keys = sorted(flags - {"learner", "distributed"} | {"learners", "file"})
    (tmp_path / "e.toml").write_text("".join(f"{key} = 1\n" for key in [*keys, "unheard_of"]))
    assert (
        main(["run", str(tmp_path / "e.toml")]) == 2
        and "got 'unheard_of'" in capsys.readouterr().err
    )


def test_json_keeps_its_keys():
    today = names.json_keys()
    for release, released in RELEASES.items():
        for kind, keys in released["json_keys"].items():
            assert keys.items() <= today[kind].items(), (release, kind)
