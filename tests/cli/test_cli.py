"""The `sea-jax` command with the library's own learners and environments."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import sea_jax as sea
from sea_jax.cli import catalogue, main, recipes


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = np.random.default_rng(0).normal(size=(40, 3))
    pd.DataFrame(rows, columns=["a", "b", "=$\\bad$\x1b[31m"]).to_csv("data.csv", index=False)
    return rows


@pytest.fixture
def run(capsys):
    def run(line, *more):
        code = main([*line.split(), *more])
        out, err = capsys.readouterr()
        return code, out, err

    return run


def test_json_holds_the_final_means(run, files):
    code, out, err = run(
        "run data.csv --target A --loss absolute --learner kt --learner FreeGrad --json --progress"
    )
    env = sea.envs.Dataset(files[:, 1:], files[:, 0], "absolute")
    result = sea.simulate(sea.KT(env.lipschitz), env)
    report = json.loads(out)["learners"]
    assert code == 0
    assert list(report) == ["kt", "FreeGrad"]
    assert "rounds" in err
    assert report["kt"]["loss"] == pytest.approx(result.loss[0, -1])
    assert report["kt"]["regret"] == pytest.approx(result.regret[0, -1])


def test_names_stay_plain_text_in_tables_plots_and_csv(run, tmp_path):
    code, out, _ = run(
        "run data.csv --loss absolute --learner kt:label==1+1 --plot p.svg --out r.csv --target",
        "=$\\bad$\x1b[31m",
    )
    assert code == 0 and "\x1b" not in out and "=$\\bad$\\x1b[31m" in out
    assert "=$\\bad$" in (tmp_path / "p.svg").read_text()
    assert set(pd.read_csv("r.csv")["learner"]) == {"'=1+1"}


def test_an_experiment_file_equals_its_flags_and_flags_win(run, tmp_path):
    (tmp_path / "inner").mkdir()
    (tmp_path / "inner/e.toml").write_text(
        'rounds = 9\nseeds = 3\nout = "r.npz"\n[env]\nname = "target"\ndim = 2\n'
        '[[learners]]\nname = "ogd"\nradius = 4\n[sweep]\nenv.noise = [0, 0.5]\n'
    )
    _, out, _ = run("run inner/e.toml --rounds 30 --json")
    _, same, _ = run(
        "run --env target --dim 2 --learner ogd:radius=4,label=ogd --sweep env.noise=0,0.5 "
        "--rounds 30 --seeds 3 --json"
    )
    assert out == same
    saved_regrets = sea.load("inner/r.npz").final()
    printed_means = json.loads(out)["learners"]["ogd"]["regret"]
    np.testing.assert_allclose(saved_regrets.mean(axis=0), printed_means)


def test_json_holds_each_summed_curve_that_was_recorded(run):
    line = "run --env target --learner kt --rounds 30 --seeds 3 --json --out r.npz"
    _, out, _ = run(line)
    assert "movement" not in json.loads(out)["learners"]["kt"]

    _, out, _ = run(f"{line} --record movement")
    report = json.loads(out)["learners"]["kt"]
    saved = sea.load("r.npz")["kt"]
    assert report["movement"] == pytest.approx(saved.movement[:, -1].mean())
    assert report["expected_regret"] == pytest.approx(saved.expected_regret[:, -1].mean())


def test_a_nan_is_null_in_json_and_reported(run):
    code, out, err = run("run data.csv --target a --learner sgd:learning_rate=1e30 --json")
    report = json.loads(out)["learners"]["sgd:learning_rate=1e30"]
    assert code == 0
    assert report["loss"] is None
    assert report["status"] == {"NON_FINITE": 1}
    assert "non-finite" in err


def test_list_shows_everything_and_every_learner_can_be_built(run):
    code, out, _ = run("list")
    assert code == 0
    assert all(f"  {name} " in out for name in catalogue.LEARNERS | catalogue.ENVS)

    exported = [getattr(module, name) for module in (sea, sea.envs) for name in module.__all__]
    classes = {value for value in exported if isinstance(value, type)}
    runnable = {cls for cls in classes if issubclass(cls, sea.Learner | sea.envs.Environment)}
    listed = {*catalogue.LEARNERS.values(), *catalogue.ENVS.values()}
    assert runnable - listed == {sea.Learner, sea.envs.Environment, sea.envs.Custom}

    needs = {"strongly-convex-omd": {"strong_convexity": 1}, "msmwc": {"rates": 0.1}}
    needs |= {"delayed": {"delay": 2}, "hinted": {"rule": "last"}}
    for name in catalogue.LEARNERS:
        build = recipes.recipe(name, needs.get(name, {}), rounds=lambda env: 10)
        assert isinstance(build(sea.envs.Target()), sea.Learner)


def test_a_learner_inside_another_gets_its_settings_and_the_runs_constants():
    def built(name, env=None, **settings):
        build = recipes.recipe(name, settings, rounds=lambda env: 100)
        return build(env or sea.envs.MovingTarget(dim=4))

    guarded = built(
        "guarded",
        **{"learner": "sgd", "learner.learning_rate": 2.0, "guard": {"name": "ogd", "radius": 3}},
    )
    assert (guarded.learner.settings["learning_rate"], guarded.guard.domain.radius) == (2, 3)
    bandit = built("bandit", points=2, learner="sword++")
    assert (bandit.horizon, bandit.learner.horizon, bandit.learner.lipschitz) == (100, 100, 4 * 3.5)
    cover = built("saol", learner="kt", radius=1)
    assert (cover.loss_range, cover.learner.domain.radius) == (2 * 3.5, 1)
    hedge = built("hedge", sea.envs.ExpertAdvice(dim=4))
    assert hedge.rate == pytest.approx((8 * np.log(4) / 100) ** 0.5)
    assert built("guarded", learner="bandit").needs_key
    assert not built("guarded", learner="kt").needs_key
    with pytest.raises(ValueError, match=r"write learner\.lipschitz=NUMBER"):
        built("bandit", learner="ogd")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("rn", "Did you mean 'run'"),
        ("run", "give a data file"),
        ("run --env targt", "Did you mean 'target'"),
        ("run --env target --learner cla-ons", "Did you mean 'cla-oons'"),
        ("run --env target --nois 1", "Did you mean 'noise'"),
        ("run --env target --seed 1", "Did you mean 'seeds'"),
        ("run --env target --learner kt:welth=2", "Did you mean 'wealth'"),
        ("run --env target --noise loud", "noise must be"),
        ("run --env target --rounds 1.5", "rounds must be"),
        ("run --env target --seeds 1000000000", "fewer seeds"),
        ("run --env target --dim 1000000000", "dim must be"),
        ("run --env target --dim 1000000 --seeds 1 --learner oons:curvature=full", "diagonal"),
        ("run --env target --out nowhere/r.npz", "cannot write"),
        ("run --env target --plot p.pgn", "Did you mean 'png'"),
        ("run absent.csv --target a", "absent.csv: No such file"),
        ("run data.csv", "--target"),
        ("run data.csv --target a --out data.csv", "different files"),
        ("run data.csv --target a --loss logistic", "two labels"),
        ("run data.csv --target a --loss squared --learner oons", "oons:lipschitz=NUMBER"),
    ],
)
def test_a_mistake_gets_one_line(line, words, run):
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (2, "", 1) and words in err


def test_help_does_not_import_jax():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "sea_jax", "run", "--help"],
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "--target" in done.stdout
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert not imported & {"jax", "numpy"}
