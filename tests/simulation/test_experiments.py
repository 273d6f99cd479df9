"""Comparisons, sweeps, bounds along a run, and their tables and plots."""

import dataclasses

import numpy as np
import pytest
from helpers import Descent, compilations
from matplotlib.figure import Figure
from scipy import stats

import sea_jax as sea

ENV = sea.envs.Target(dim=3)


@pytest.fixture(scope="module")
def both():
    return sea.compare({"slow": Descent(0.05), r"_fast $\oops$": Descent(0.06)}, ENV, 300, seeds=32)


def test_compare_equals_single_runs_and_pairs_its_intervals(both):
    slow, fast = both.values()
    np.testing.assert_array_equal(fast.regret, sea.simulate(Descent(0.06), ENV, 300, 32).regret)
    _, low, high = both.difference(*both, curve="loss")
    paired = stats.ttest_rel(slow.loss[:, -1], fast.loss[:, -1]).confidence_interval()
    assert (low[-1], high[-1]) == pytest.approx(paired)
    assert high[-1] - low[-1] < np.ptp(np.array(slow.interval("loss"))[1:, -1]) / 10


def test_quantiles_tables_and_frames(both):
    result = both["slow"]
    assert result.quantile(0.99)[-1] == result.regret[:, -1].max()
    frame = both.to_frame()
    row = frame.query("learner == 'slow' and seed == 3 and round == 300")
    assert len(frame) == 2 * 32 * len(result.rounds)
    assert row["regret"].item() == result.regret[3, -1]
    assert f"{result.mean()[-1]:.4g}" in repr(both) and f"{result.mean()[-1]:.4g}" in repr(result)
    with pytest.raises(KeyError, match="Did you mean 'slow'"):
        both["slo"]


def test_a_sweep_compiles_once_and_each_cell_equals_its_own_run():
    def learner(env):
        return sea.OGD(sea.Ball(1.0), env.lipschitz)

    before = compilations.count("jit(advance)")
    swept = sea.sweep(
        learner, ENV, {"env.noise": [0, 0.3, 1], "learner.domain.radius": [1, 4]}, 50, seeds=6
    )
    # One loop is the comparator's pass, and one is the run.
    assert 1 <= compilations.count("jit(advance)") - before <= 2
    env = dataclasses.replace(ENV, noise=0.3)
    single = sea.simulate(sea.OGD(sea.Ball(4.0), env.lipschitz), env, 50, 6)
    np.testing.assert_array_equal(swept.final()[:, 1, 1], single.regret[:, -1])
    assert list(swept.to_frame())[:4] == ["learner", "env.noise", "learner.domain.radius", "seed"]
    assert len(sea.plots.sweep(swept, Figure().subplots()).lines) == 2


@pytest.mark.parametrize(
    ("over", "cause"),
    [
        ({"env.nois": [1]}, "Did you mean 'noise'"),
        ({"noise": [1]}, "env.noise"),
        ({"env.noise": [-1]}, "noise must be"),
        ({"env.noise": [1, 1]}, "different numbers"),
    ],
)
def test_sweep_mistakes(over, cause):
    with pytest.raises(ValueError, match=cause):
        sea.sweep(Descent(), ENV, over, 10)


def test_regret_by_norm_and_growth_exponents():
    env = sea.envs.IIDLinear(dim=3, bias=0.5, noise=0.0, domain=sea.WholeSpace())
    swept = sea.sweep(Descent(0.0), env, {"norm": [1, 3, 30]}, 100)
    np.testing.assert_allclose(swept.final()[0], [50, 150, 1500], rtol=1e-5)
    assert swept.exponent().mean == pytest.approx(1) == swept.cells["learner", 3].exponent().mean
    walk = sea.sweep(Descent(0.0), sea.envs.RandomSigns(), {"rounds": [100, 400, 1600]}, seeds=2000)
    assert walk.exponent(level=0.999).low < 0.5 < walk.exponent(level=0.999).high < 0.6


def test_explicit_bounds_hold_along_a_run():
    ball = sea.Ball(2.0)
    env = sea.envs.Target(dim=3, distance=1.0, drift=0.3, domain=ball)
    learners = {
        "oons": sea.OONS(ball, 1.8),
        "omd": sea.OptimisticOMD(ball, 1.8, 1.0),
        "oftrl": sea.OFTRL(ball, 1.8, 1.0),
        "small": sea.OFTRL(sea.Ball(0.1), 1.8, 1.0),
        "none": Descent(),
    }
    results = sea.compare(learners, env, 2000, 32, comparator="expected", record="bound")
    assert np.all(results["oons"].regret <= results["oons"].bound)
    assert all(np.all(results[name].mean() <= results[name].bound) for name in ("omd", "oftrl"))
    sigma = 0.5 * 2000**0.5
    big_sigma = (1 + 1999 * 0.09) ** 0.5
    chen = 5 * 10**0.5 * 16 + 2.5 * 5**0.5 * 4 * 1.8 + 5 * 2**0.5 * 4 * sigma + 20 * big_sigma
    assert results["omd"].bound[0, -1] == pytest.approx(chen)
    assert np.isnan(results["small"].bound).all() and "outside" in repr(results)
    assert "bound" not in results["none"].curves


def test_the_oons_bound_is_theorem_3_1():
    g = np.random.default_rng(0).uniform(-0.5, 0.7, (50, 2))
    result = sea.simulate(
        sea.OONS(sea.Ball(1.0), 1.0),
        sea.envs.FixedSequence(g),
        checkpoints="all",
        record=("bound", "decisions"),
    )
    x = result.decisions[0]
    u = result.comparator[0]
    e = np.diff(g, axis=0, prepend=0)
    eta = 1 / 256
    x_dot_e = np.sum(x * e, axis=1)
    v = e * (1 + 32 * eta * x_dot_e[:, None])
    _, log_det = np.linalg.slogdet(np.eye(2) + eta * v.T @ v / 16)
    bound = 67 / 64 * log_det / eta
    bound += 8 * (1 + eta) * u @ u
    bound += eta * np.sum(20.5 * (e @ u) ** 2 - 11.5 * x_dot_e**2)
    bound -= 4 * np.sum(np.diff(x, axis=0) ** 2)
    assert result.bound[0, -1] == pytest.approx(bound, rel=1e-5)


def test_plots_draw_the_data_and_keep_names_as_text(both, tmp_path):
    ax = Figure().subplots()
    assert sea.plots.regret(both, ax, band="quantiles") is ax
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), both["slow"].mean())
    assert [text.get_text() for text in ax.get_legend().get_texts()] == list(both)
    ax.figure.savefig(tmp_path / "names.png")
    result = sea.simulate(
        sea.CLAOONS(), ENV, 30, seeds=[7], checkpoints="all", record=("decisions", "internals")
    )
    restarts_line = sea.plots.radius(result, Figure().subplots()).lines[1]
    assert len(restarts_line.get_xdata()) == result.internals["restarts"][0, -1]
    with pytest.raises(ValueError, match="CLAOONS has no meta_weights"):
        sea.plots.meta_weights(result, ax)
