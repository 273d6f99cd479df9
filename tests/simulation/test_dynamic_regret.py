"""Dynamic regret, interval regret and the switching cost, against sums worked out by hand."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, stream
from scipy import optimize

import sea_jax as sea
from sea_jax import envs
from sea_jax.cli import main
from sea_jax.comparators import intervals
from sea_jax.engine.schedule import layout
from sea_jax.geometry.region import Region
from sea_jax.simulation.plan import make_plan

ENV = envs.MovingTarget(dim=3, step=0.7, period=6)
ROUNDS = 40
EVERY_ROUND = {"checkpoints": "all", "record": "decisions"}
ANGLES = np.arange(1, ROUNDS + 1) / 5
CIRCLE = np.stack([np.cos(ANGLES), np.sin(ANGLES), np.zeros(ROUNDS)], axis=1)


def lengths(points):
    moves = np.diff(points, axis=0, prepend=points[:1])
    return np.cumsum(np.linalg.norm(moves, axis=1))


@pytest.mark.parametrize(
    "comparator",
    [
        "dynamic",
        CIRCLE,
        lambda t: jnp.array([jnp.cos(t / 5), jnp.sin(t / 5), 0]),
        lambda t: CIRCLE[t - 1],
    ],
    ids=["minimisers", "array", "function", "NumPy function"],
)
def test_regret_path_and_switching_cost(comparator):
    result = sea.simulate(
        Descent(), ENV, ROUNDS, [3], comparator=comparator, switching_cost=2.0, **EVERY_ROUND
    )
    x = result.decisions[0]
    u = result.comparators[0]
    losses = stream(ENV, 3, ROUNDS)
    if isinstance(comparator, str):
        distances = [np.linalg.norm(f.tilt + point) for f, point in zip(losses, u, strict=True)]
        np.testing.assert_allclose(distances, 0.5, 1e-5)
        np.testing.assert_allclose(result.path_length[0], ENV.path_length(result.rounds), 1e-5)
    else:
        np.testing.assert_allclose(u, CIRCLE, atol=1e-6)
    ours = np.cumsum([f(point) for f, point in zip(losses, x, strict=True)])
    theirs = np.cumsum([f(point) for f, point in zip(losses, u, strict=True)])
    np.testing.assert_allclose(result.path_length[0], lengths(u), atol=1e-5)
    np.testing.assert_allclose(result.movement[0], lengths(x), atol=1e-5)
    np.testing.assert_allclose(result.loss[0], ours + 2 * lengths(x), 1e-5)
    np.testing.assert_allclose(result.regret[0], ours + 2 * lengths(x) - theirs, atol=1e-4)
    np.testing.assert_array_equal(result.comparator[0], u[-1])
    assert result.comparator_gap[0] == (0 if isinstance(comparator, str) else np.inf)
    assert not result.notes


@pytest.mark.parametrize(
    "env",
    [
        envs.MovingTarget(dim=2, step=0.01, period=1),
        envs.MovingTarget(dim=1, step=2.0, period=70),
        envs.PiecewiseRegression(dim=5, period=70),
        envs.ExpertAdvice(dim=3, switches=5, period=70),
    ],
    ids=["wandering", "one dimension", "regression", "experts"],
)
def test_the_environments_know_their_path_length(env):
    result = sea.simulate(Descent(0.0), env, 1000, 4, comparator="dynamic")
    np.testing.assert_allclose(result.path_length, [env.path_length(result.rounds)] * 4, 1e-4)
    assert result.path_length[0, -1] > 7 and np.all(np.diff(result.expected_regret) >= 0)


def skewed(x, t):
    weights = jnp.array([1, 30])
    rising = x - jnp.sin(t / 3)
    falling = 2 * jnp.cos(t / 7) - 2 * x
    return jnp.sum(weights * jnp.logaddexp(rising, falling)) + x.sum() ** 2


@pytest.mark.parametrize("domain", [sea.WholeSpace(), sea.Box(0.1, 0.9)], ids=["free", "box"])
def test_any_smooth_expected_loss_is_minimised_with_a_certificate(domain):
    env = envs.Custom(skewed, lambda key, t: t, 2, domain, mean_loss=skewed)
    result = sea.simulate(Descent(0.0), env, 12, comparator="dynamic", checkpoints="all")
    with jax.enable_x64(True):
        both = jax.jit(jax.value_and_grad(skewed))
        bounds = [(0.1, 0.9)] * 2 if isinstance(domain, sea.Box) else None
        found = [
            optimize.minimize(both, np.ones(2) / 2, (t,), jac=True, bounds=bounds, tol=1e-13)
            for t in range(1, 13)
        ]
        excess = sum(
            float(both(u, t + 1)[0]) - float(found[t].fun)
            for t, u in enumerate(result.comparators[0])
        )
    np.testing.assert_allclose(result.comparators[0], [solution.x for solution in found], atol=1e-4)
    assert excess - 1e-5 <= result.comparator_gap[0] < 0.05 and not result.limited.any()


def test_with_no_minimiser_or_a_swept_norm_it_stays_within_a_radius():
    env = envs.IIDLinear(dim=2, domain=sea.WholeSpace())
    result = sea.simulate(Descent(), env, 5, comparator="dynamic", comparator_radius=3.0)
    np.testing.assert_allclose(result.comparators, 3 / 2**0.5, 1e-5)
    assert result.limited.all() and "within radius 3" in result.notes[0]
    swept = sea.sweep(Descent(), ENV, {"norm": [0.5, 1.5]}, ROUNDS, comparator="dynamic")
    np.testing.assert_allclose(
        swept.final(curve="path_length")[0], ENV.path_length(ROUNDS) * np.array([0.5, 1]), 1e-4
    )


def worst_intervals(losses, gradients, lowest):
    """The worst regret at each power-of-two length, by trying every interval of that length."""

    def prefix_sums(terms):
        return np.cumsum(np.r_[0 * terms[:1], terms], axis=0)

    loss_sums = prefix_sums(losses)
    gradient_sums = prefix_sums(gradients)
    worst = []
    for length in 2 ** np.arange(len(losses).bit_length()):
        interval_losses = loss_sums[length:] - loss_sums[:-length]
        interval_gradients = gradient_sums[length:] - gradient_sums[:-length]
        worst.append(np.max(interval_losses - lowest(interval_gradients)))
    return np.array(worst)


@pytest.mark.parametrize(
    ("domain", "lowest", "rounds", "exact"),
    [
        (
            sea.Ball(2.0, 0.5),
            lambda b: 0.5 * b.sum(axis=1) - 2 * np.linalg.norm(b, axis=1),
            20_000,
            13,
        ),
        (sea.Box(-1.0, [1, 2, 3]), lambda b: np.minimum(-b, b * [1, 2, 3]).sum(axis=1), 100, 7),
        (sea.Simplex(), lambda b: b.min(axis=1), 100, 7),
        (
            sea.Projection(lambda x: x.clip(0, 1), 3**0.5),
            lambda b: np.minimum(b, 0).sum(axis=1),
            100,
            0,
        ),
    ],
    ids=["ball", "box", "simplex", "projection"],
)
def test_interval_regret_is_exact_or_a_close_bound(domain, lowest, rounds, exact):
    noise = np.random.default_rng(0).normal(size=(rounds, 3))
    drift = np.sin(np.arange(rounds) / 3000)
    rows = noise + drift[:, None] + 0.3
    env = envs.FixedSequence(rows, domain=domain)
    result = sea.simulate(
        Descent(0.0), env, record="intervals", comparator=np.ones(3) / 3, x0=np.ones(3) / 3
    )
    worst = worst_intervals(rows.mean(axis=1), rows, lowest)
    assert result.interval_exact.tolist() == [index < exact for index in range(len(worst))]
    assert result.accuracy["interval_regret"] == ("exact" if exact == len(worst) else "bound")
    np.testing.assert_allclose(result.interval_regret[0, :exact], worst[:exact], 1e-5)
    assert np.all(worst * (1 - 1e-5) <= result.interval_regret[0])
    assert np.all(result.interval_regret[0] < 1.01 * worst)


@pytest.mark.parametrize(
    "env", [ENV, envs.PiecewiseRegression(dim=3, period=6)], ids=["round bowls", "others"]
)
def test_interval_regret_on_curved_losses_against_a_solver(env):
    options = {"record": ("intervals", "decisions"), "checkpoints": "all", "switching_cost": 0.5}
    result = sea.simulate(Descent(), env, 20, [3], comparator="dynamic", **options)
    drawn = jax.tree.map(lambda *leaves: np.array(leaves), *stream(env, 3, 20))
    values = jax.jit(jax.vmap(lambda f, u: f(u), (0, None)))
    charged = np.diff(result.loss[0], prepend=0)
    ball = {"type": "ineq", "fun": lambda u: 4 - u @ u}

    def regret(rounds):
        def total(u):
            losses = np.asarray(values(drawn, u))
            return float(np.sum(losses[rounds]))

        steps = {"finite_diff_rel_step": 1e-2}
        best = optimize.minimize(total, np.zeros(3), constraints=ball, jac="3-point", options=steps)
        return charged[rounds].sum() - best.fun

    def worst_regret(length):
        return max(regret(slice(start, start + length)) for start in range(21 - length))

    worst = np.array([worst_regret(length) for length in (1, 2, 4, 8, 16)])
    if env is ENV:
        np.testing.assert_allclose(result.interval_regret[0], worst, atol=1e-3)
    assert np.all(result.interval_regret[0] >= worst - 1e-3)
    assert ("<=" in repr(result)) == (env is not ENV)


def test_the_coarse_rings_give_a_bound_whatever_falls_between_their_entries():
    dim = 4096  # wide enough for rings of 64, and so for three of them
    rounds = 3000
    pulses = np.random.default_rng(0).standard_cauchy((rounds, 1)).astype("float32")

    region = Region(sea.Ball(1.0), np.zeros(dim, "float32"))

    def step(interval_sums, row):
        t, pulse = row
        gradient = jnp.pad(pulse, (0, dim - 1))
        return interval_sums.plus(t, sea.linear(gradient), region.start, 0.0, region), None

    first = intervals.Windows.zero(12, region.start)
    last = jax.lax.scan(step, first, (np.arange(1, rounds + 1, dtype="int32"), pulses))[0]
    (found,), (exact,) = intervals.settled(jax.tree.map(lambda leaf: leaf[None], last.worst), dim)
    worst = worst_intervals(np.zeros(rounds), pulses.astype(float), lambda b: -np.abs(b[:, 0]))
    assert len(first.rings) == 3 and exact.sum() == 7 and np.all(found >= worst * (1 - 1e-5))
    np.testing.assert_allclose(found[:7], worst[:7], 1e-5)


def test_memory_is_flat_in_the_rounds():
    def numbers(rounds):
        plan = make_plan(ENV, rounds, comparator="dynamic", record="intervals", switching_cost=1.0)
        carry = layout.lay_out(Descent(), plan, jax.devices()).program.carry
        return sum(leaf.size for leaf in jax.tree.leaves(carry))

    assert numbers(10**9) < 6 * numbers(10**4) < 300_000


def test_they_survive_saving_merging_and_resuming_and_are_shown(tmp_path):
    options = {"comparator": "dynamic", "record": "intervals", "switching_cost": 0.5}

    def run(seeds, **more):
        return sea.compare({"a": Descent(), "b": Descent(0.3)}, ENV, 600, seeds, **options | more)

    whole = run([0, 1], checkpoint_dir=tmp_path / "run", checkpoint_seconds=1e6)
    for last in tmp_path.glob("run/block-*-round-0000000600.npz"):
        last.unlink()
    resumed = run([0, 1], checkpoint_dir=tmp_path / "run")
    sea.save(sea.merge(resumed, run([2, 3])), tmp_path / "both.npz")
    loaded = sea.load(tmp_path / "both.npz")
    for name in ("regret", "path_length", "movement", "interval_regret", "comparators"):
        np.testing.assert_array_equal(getattr(loaded["b"], name)[:2], getattr(whole["b"], name))
    with pytest.raises(ValueError, match="switching_cost was"):
        run([0, 1], checkpoint_dir=tmp_path / "run", switching_cost=1.0)
    assert all(
        words in repr(loaded)
        for words in ("dynamic regret", "cost 0.5", "path length 69.3", "each length; exact")
    )
    assert {"path_length", "interval_regret_512"} <= set(loaded.to_frame())
    assert sea.plots.regret(loaded).get_ylabel() == "dynamic regret with switching cost"
    np.testing.assert_allclose(
        sea.plots.intervals(loaded).lines[1].get_ydata(), loaded["b"].interval_regret.mean(0)
    )


def test_a_sweep_over_rounds_shortens_an_array_and_a_fixed_comparator_has_no_path():
    swept = sea.sweep(Descent(), ENV, {"rounds": [10, ROUNDS]}, comparator=CIRCLE)
    np.testing.assert_allclose(swept.final(curve="path_length")[0], lengths(CIRCLE)[[9, -1]], 1e-5)
    assert not sea.simulate(Descent(), ENV, ROUNDS).path_length.any()


def test_the_command_line(tmp_path, capsys):
    files = f"--plot {tmp_path}/a.png --out {tmp_path}/a.npz"
    np.savetxt(tmp_path / "path.csv", CIRCLE, delimiter=",")
    line = (
        "run --env moving-target --dim 3 --rounds 40 --seeds 2 --learner scream "
        f"--comparator {tmp_path}/path.csv"
    )
    assert main(f"{line} --record intervals --switching-cost 3 --json {files}".split()) == 0
    report = json.loads(capsys.readouterr().out)["learners"]["scream"]
    saved = sea.load(tmp_path / "a.npz")["scream"]
    assert report["path_length"] == pytest.approx(lengths(CIRCLE)[-1]) and report["movement"] > 0
    assert report["intervals"]["regret"] == pytest.approx(saved.interval_regret.mean(axis=0))
    assert saved.config["learner"]["switching_cost"] == 3


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"comparator": CIRCLE[:-1]}, r"a point for each round, \(40, 3\)"),
        ({"comparator": CIRCLE * np.arange(1, 41)[:, None] / 10.25}, "in round 21 it is"),
        ({"comparator": lambda t: jnp.ones(3) / (t != 7)}, "in round 7 it is"),
        ({"comparator": lambda t: jnp.ones(2)}, r"must return the environment's shape \(3,\)"),
        ({"comparator": "dynamic", "record": "bound"}, "fixed comparator"),
        ({"switching_cost": -1.0}, "switching_cost must be"),
        (
            {"comparator": "dynamic", "env": envs.Custom(skewed, lambda key, t: t, 2)},
            "give the environment its mean_loss",
        ),
    ],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(ValueError, match=words):
        sea.simulate(Descent(), **{"env": ENV, "rounds": ROUNDS} | options)
