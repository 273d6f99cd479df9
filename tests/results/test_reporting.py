"""Notes, rankings, statistics, baselines, merges, tables and scales."""

import dataclasses

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, assert_same
from matplotlib.colors import to_hex
from matplotlib.figure import Figure

import sea_jax as sea
from sea_jax.simulation import runner

ENV = sea.envs.Target(dim=3)
BOWLS = sea.envs.IIDQuadratic(dim=3, domain=sea.WholeSpace())


def labels(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


@pytest.fixture(scope="module")
def mixed():
    with pytest.warns(sea.SimulationWarning):
        return sea.compare(
            {"good": Descent(0.1), "wild": Descent(2.1), "lost": Descent(1e3)}, BOWLS, 100, 8
        )


def test_a_nan_is_not_ranked_and_divergence_is_noted(mixed):
    assert mixed.summary().set_index("learner")["ranked"].to_dict() == {
        "good": True,
        "wild": True,
        "lost": False,
    }
    assert not mixed["good"].notes
    assert "NaN" in mixed["lost"].notes[0]
    assert "wild: The learner did far worse than if it had never moved" in repr(mixed)
    assert "best" not in repr(sea.Comparison({"lost": mixed["lost"]}))
    still = sea.simulate(Descent(0.0), BOWLS, 100, 8)
    np.testing.assert_allclose(mixed["wild"].idle_loss, still.loss[:, -1], rtol=1e-6)


def test_a_learner_that_leaves_the_domain_is_not_ranked():
    env = sea.envs.Portfolio.from_returns(np.random.default_rng(1).normal(5e-4, 0.03, (60, 3)))
    both = sea.compare({"free": Descent(), "held": sea.OGD(env.domain, env.lipschitz)}, env)
    assert both["free"].regret[0, -1] < both["held"].regret[0, -1]
    assert [result.rounds_outside[0] for result in both.values()] == [59, 0]
    assert not both["held"].notes
    assert [line.split()[-1] for line in repr(both).splitlines()[3:5]] == ["ranked", "best"]
    assert "domain" in both["free"].notes[0]
    assert "rounds_outside" in both.to_frame()
    assert labels(sea.plots.regret(both, Figure().subplots()))[0].startswith(
        "free (left the domain)"
    )


@pytest.mark.parametrize("domain", [sea.Ball(1.0, 50.0), sea.Box(0.0, 1.0), sea.Simplex()])
def test_rounding_is_not_leaving_the_domain(domain):
    points = 50 + 9 * np.random.default_rng(0).normal(size=(20, 300)).astype("float32")
    assert not any(domain.excludes(domain.project(x)) for x in jnp.asarray(points))
    assert domain.excludes(domain.project(jnp.asarray(points[0])) + 0.1 * np.sign(points[0] - 50))


@pytest.mark.parametrize("days", [3000, 30_000])
def test_returns_whose_product_leaves_the_range_of_floats(days):
    env = sea.envs.Portfolio.from_returns(np.tile([-0.04, 0.001, 0.04], (days, 1)))
    result = sea.simulate(Descent(0.0), env)
    assert result.loss[0, -1] == pytest.approx(-days * np.log1p(0.001 / 3), rel=1e-3)
    assert result.loss[0, -1] - result.regret[0, -1] == pytest.approx(
        -days * np.log(1.04), rel=1e-5
    )


def test_statistics_say_only_what_the_seeds_support(mixed):
    same = sea.compare({"a": Descent()}, sea.envs.Target(dim=3, noise=0.0), 50, 8)
    assert "all the same run" in repr(same)
    assert "%" not in repr(same) + repr(same["a"])
    assert np.isnan(same["a"].interval().low).all()
    assert np.isnan(same.summary()["high"][0])
    assert "99%" not in repr(mixed)
    assert "worst regret" in repr(mixed)
    assert "99% of" in repr(sea.compare({"a": Descent()}, ENV, 10, 100))
    twice, once = (sea.simulate(Descent(), ENV, 50, seeds) for seeds in ([0, 1, 2, 3] * 2, 4))
    np.testing.assert_allclose(twice.interval(), once.interval(), rtol=1e-5)


def test_a_diverged_learner_runs_off_the_scale_and_is_labelled_so(mixed):
    ax = sea.plots.regret(mixed, Figure().subplots())
    good = mixed["good"].interval()
    assert ax.get_ylim()[0] <= good.low.min()
    assert good.high.max() <= ax.get_ylim()[1] < 2 * good.high.max()
    assert labels(ax)[:2] == ["good", "wild, off the scale"]
    swept = sea.sweep(Descent(), BOWLS, {"learner.rate": [0.01, 0.1, 2.1]}, 100, 8)
    assert (
        sea.plots.sweep(swept, Figure().subplots()).get_ylim()[1] < 2 * swept.final()[:, :2].max()
    )


def test_twelve_learners_get_twelve_colours(mixed):
    twelve = {str(i): mixed["good"] for i in range(12)}
    ax = sea.plots.regret(twelve, Figure().subplots())
    assert len({to_hex(line.get_color()) for line in ax.lines}) == 12
    assert ax.get_autoscaley_on()


def test_a_learner_without_the_swept_number_runs_once_as_a_baseline(monkeypatch, tmp_path):
    counts = []
    real_run = runner.run

    def counting_run(runs):
        counts.append(len(runs))
        return real_run(runs)

    monkeypatch.setattr(runner, "run", counting_run)
    over = {"learner.rate": [0.01, 0.1, 0.2], "env.noise": [0.1, 0.5]}
    swept = sea.sweep({"sgd": Descent(), "kt": sea.KT(1.5)}, ENV, over, 50, 4)
    assert counts == [6 + 2]
    assert "kt is a baseline: it has no learner.rate" in repr(swept)
    alone = sea.simulate(sea.KT(1.5), ENV, 50, 4).regret[:, -1]
    np.testing.assert_array_equal(swept.final("kt")[:, :, 1], np.tile(alone[:, None], 3))
    assert "kt, env.noise = 0.5, baseline" in labels(sea.plots.sweep(swept, Figure().subplots()))
    sea.save(swept, tmp_path / "swept.npz")
    assert sea.load(tmp_path / "swept.npz").baselines == {"kt": ["learner.rate"]}
    row = swept.summary().query("learner == 'kt' and `env.noise` == 0.5").iloc[0]
    assert row["regret"] == pytest.approx(alone.mean())
    assert swept.to_latex().count(r"\pm") == 12


def test_a_merge_equals_one_call(tmp_path):
    def run(seeds, rate=0.1):
        env = sea.envs.IIDLinear(dim=3, domain=sea.WholeSpace())
        return sea.compare({"a": Descent(rate)}, env, 50, seeds, record="decisions")

    sea.save(run(4), tmp_path / "first.npz")
    merged = sea.merge(sea.load(tmp_path / "first.npz"), run(range(4, 8)))
    whole = run(8)
    assert_same(merged["a"], whole["a"])
    assert merged["a"].notes == whole["a"].notes
    assert "8 of 8 seeds" in whole["a"].notes[0]
    with pytest.raises(ValueError, match="seed 3 is in both"):
        sea.merge(run(4), run(range(3, 7)))
    with pytest.raises(ValueError, match=r"learner\.rate was 0\.1, not 0\.2"):
        sea.merge(run(4), run(range(4, 8), 0.2))
    with pytest.raises(TypeError, match="Comparison and Result"):
        sea.merge(whole, whole["a"])
    first, second = (
        sea.sweep(Descent(), ENV, {"env.noise": [0.1, 0.5]}, 50, s) for s in (4, range(4, 8))
    )
    np.testing.assert_array_equal(
        sea.merge(first, second).final(), np.r_[first.final(), second.final()]
    )


def test_a_result_of_the_release_takes_more_seeds(stored):
    from release import cases

    old = sea.load(stored / "Target" / "result.npz")
    merged = sea.merge(
        old, sea.simulate(cases.Own(), cases.ENVS["Target"], 24, [8], checkpoints=[2, 12])
    )
    assert merged.seeds.tolist() == [7, 8]
    assert merged.comparator_gap.tolist() == [np.inf, 0]
    assert not old.notes
    assert "comparator_gap" not in old.to_frame()


def test_latex_escapes_names_and_writes_numbers_as_mathematics(mixed):
    tiny = dataclasses.replace(
        mixed["good"], curves={k: 1e-9 * v for k, v in mixed["good"].curves.items()}
    )
    text = sea.Comparison({r"[a]_b & 5% $\x^2$ #{~}": tiny, "lost": mixed["lost"]}).to_latex()
    name = r"{[}a]\_b \& 5\% \$\textbackslash{}x\textasciicircum{}2\$ \#\{\textasciitilde{}\} & $"
    assert name in text
    assert r"\times 10^{-" in text
    assert r"$\mathrm{NaN}$ & not ranked" in text
    assert r"95\%" in text
