"""Sweeps over structure, exponents, digits, mathematics in names, and legends."""

import functools

import numpy as np
import pytest
from helpers import Descent, assert_same
from matplotlib.figure import Figure

import sea_jax as sea
from sea_jax.cli import main
from sea_jax.results import table
from sea_jax.results.statistics import Interval

NAME = r"$\eta_t$ at 5%"


@pytest.fixture(scope="module")
def swept():
    """A learner that stays at 0 has a regret of exactly `bias * rounds`."""
    over = {"env.bias": [0.1, 1.0], "rounds": [10, 100, 1000]}
    return sea.sweep({NAME: Descent(0.0)}, sea.envs.IIDLinear(dim=2, noise=0.0), over, seeds=2)


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_cell_of_a_sweep_over_shapes_is_the_run_of_its_own():
    def tuned(env, rounds):
        return sea.Delayed(Descent(rounds**-0.5 / env.dim), 0)

    over = {"env.dim": [2, 3], "learner.delay": [1, 2.0], "rounds": [10, 20]}
    cells = sea.sweep({"a": tuned}, sea.envs.IIDLinear(), over, seeds=2).cells
    alone = sea.simulate(sea.Delayed(Descent(20**-0.5 / 3), 2), sea.envs.IIDLinear(3), 20, 2)
    assert_same(cells["a", 3, 2, 20], alone)


def test_a_function_whose_rounds_has_a_default_keeps_it():
    learners = {
        "default": lambda env, rounds=4: Descent(1 / rounds),
        "partial": functools.partial(lambda env, rounds: Descent(1 / rounds), rounds=5),
        "other name": lambda env, horizon: Descent(1 / horizon),
    }
    runs = sea.compare(learners, sea.envs.IIDLinear(dim=2), 10, 2)
    assert [result.config["learner"]["rate"] for result in runs.values()] == [0.25, 0.2, 0.1]


def test_an_exponent_along_one_axis_of_several(swept):
    np.testing.assert_allclose(swept.exponent(along="rounds").mean, [1, 1], atol=1e-5)
    np.testing.assert_allclose(swept.exponent(along="env.bias").mean, [1, 1, 1], atol=1e-5)
    with pytest.raises(ValueError, match="along="):
        swept.exponent()
    rows = [line.split() for line in swept.table(exponents="rounds").splitlines()]
    assert ["0.1", "power", "1"] in rows and ["1", "power", "1"] in rows
    assert swept.to_latex(exponents=True).count("power") == 5


@pytest.mark.parametrize(
    ("mean", "half_width", "cell"),
    [
        (123.456, 12.3, "123 +- 12"),
        (1.234567, 0.00012, "1.23457 +- 0.00012"),
        (12345.6, 1234, "12,300 +- 1,200"),
        (2.0, 0.0996, "2.00 +- 0.10"),
        (-0.001, 5.0, "0.0 +- 5.0"),
        (1.23456e20, 5.6e17, "1.2346e+20 +- 5.6e+17"),
        (3.21e-7, 4e-8, "3.21e-07 +- 4.0e-08"),
        (280.0000017, 2.8e-8, "280 +- 2.8e-08"),
        (1.23456, np.nan, "1.235"),
        (np.inf, np.nan, "inf"),
    ],
)
def test_a_means_digits_match_its_interval(mean, half_width, cell):
    assert table.estimate_cell(Interval(mean, mean - half_width, mean + half_width)) == cell


def test_names_are_text_unless_mathematics_is_asked_for(swept):
    assert r"\$\textbackslash{}eta\_t\$ at 5\%" in swept.to_latex()
    assert r"$\eta_t$ at 5\%" in swept.to_latex(math=True)
    comparison = sea.Comparison({NAME: swept.cells[NAME, 1.0, 1000]})
    assert r"$\eta_t$ at 5\% &" in comparison.to_latex(math=True, exponents=True)
    for math in (False, True):
        ax = sea.plots.regret(comparison, Figure().subplots(), math=math)
        assert ax.get_legend().get_texts()[0].get_parse_math() == math


def test_a_power_law_gets_log_log_axes_and_its_slope(swept):
    ax = sea.plots.sweep(swept, Figure().subplots(), against="rounds")
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert labels(ax) == [f"{NAME}, env.bias = {bias}, slope 1.00" for bias in ("0.1", "1")]

    two_points = sea.plots.sweep(swept, Figure().subplots())
    assert two_points.get_yscale() == "linear" and "slope" not in labels(two_points)[0]
    one_run = sea.plots.regret(swept.cells[NAME, 1.0, 1000], Figure().subplots(), log=True)
    assert labels(one_run) == ["Descent, slope 1.00"]


def test_one_curve_is_drawn_against_another(swept):
    ax = sea.plots.sweep(swept, Figure().subplots(), against="variation")
    np.testing.assert_allclose(ax.get_lines()[0].get_xydata(), [[0.01, 1], [1, 10]], rtol=1e-5)


@pytest.mark.parametrize("layout", ["constrained", None])
@pytest.mark.parametrize("size", [(3.5, 2.75), (6.4, 4), (12, 3)])
@pytest.mark.parametrize("against", ["rounds", "env.bias"])
def test_a_legend_hides_no_curve_and_stays_in_the_figure(swept, size, layout, against):
    figure = Figure(figsize=size, layout=layout)
    ax = sea.plots.sweep(swept, figure.subplots(), against=against)
    figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    for line in ax.get_lines():
        x, y = ax.transData.transform(line.get_xydata()).T
        grid = np.linspace(x[0], x[-1], 200)
        assert not box.count_contains(np.c_[grid, np.interp(grid, x, y)])
    assert figure.bbox.padded(1).count_contains(box.corners()) == 4


def test_hints_and_delays_are_swept_from_the_shell(tmp_path, capsys):
    command = "run --env seasonal --dim 2 --rounds 20 --seeds 2 --record hint_error"
    learners = "--learner hinted:learner=ogd,rule=best,rule.periods=7"
    learners += " --learner delayed:delay=1,learner=ogd"
    sweep = f"--sweep learner.delay=1,2 --out {tmp_path / 'run.npz'}"
    assert main(f"{command} {learners} {sweep}".split()) == 0
    printed = capsys.readouterr().out
    assert "Final hint_error" in printed and "OGD ignores hints" in printed
    assert sea.load(tmp_path / "run.npz").axes == {"learner.delay": (1, 2)}

    for learner, words in [("hinted", "needs a rule"), ("hinted:rule=periodic", "rule.period=")]:
        assert main(["run", "--env", "seasonal", "--learner", learner]) == 2
        assert words in capsys.readouterr().err
