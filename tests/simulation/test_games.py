"""`sea.play`, against a NumPy loop and a linear program."""

import jax
import numpy as np
import pytest
import scipy
from helpers import Descent, assert_same

import sea_jax as sea
from sea_jax.envs import MatrixGame

MATRIX = np.random.default_rng(0).uniform(-1, 1, (3, 4))
GAME = MatrixGame(MATRIX)
OPTIMIST = sea.OptimisticHedge(0.2)


def value_by_linear_program(matrix):
    """Minimise v over x in the simplex, subject to `A^T x <= v`."""
    rows, columns = matrix.shape
    return scipy.optimize.linprog(
        np.append(np.zeros(rows), 1),
        A_ub=np.c_[matrix.T, -np.ones(columns)],
        b_ub=np.zeros(columns),
        A_eq=[np.append(np.ones(rows), 0)],
        b_eq=[1],
        bounds=[(0, None)] * rows + [(None, None)],
    ).fun


def test_the_curves_are_those_of_a_numpy_loop():
    record = ("hint_error", "movement")
    game = sea.play(OPTIMIST, sea.Hedge(0.3), GAME, 40, checkpoints="all", record=record)
    xs, ys = np.zeros((40, 3)), np.zeros((40, 4))
    for t in range(40):
        hint = MATRIX @ ys[t - 1]
        xs[t] = scipy.special.softmax(-0.2 * (MATRIX @ ys.sum(0) + hint))
        ys[t] = scipy.special.softmax(0.3 * xs[:t].sum(0) @ MATRIX)
    paid = np.sum(xs @ MATRIX * ys)

    def close(found, wanted):
        np.testing.assert_allclose(found, wanted, atol=2e-5)

    def gap(x, y):
        return (x @ MATRIX).max(axis=1) - (y @ MATRIX.T).min(axis=1)

    close(game.row.decisions[0], xs)
    close(game.column.decisions[0], ys)
    close(game.row.regret[0, -1], paid - (MATRIX @ ys.sum(0)).min())
    close(game.column.regret[0, -1], (xs.sum(0) @ MATRIX).max() - paid)
    close(game.last_gap[0], gap(xs, ys))
    close(game.gap[0], gap(xs.cumsum(0), ys.cumsum(0)) / np.arange(1, 41))
    close(game.row.hint_error[0, -1], np.sum(np.diff(ys @ MATRIX.T, axis=0, prepend=0) ** 2))
    close(game.column.movement[0, -1], np.linalg.norm(np.diff(ys, axis=0), axis=1).sum())


def test_the_gap_is_the_sum_of_the_regrets_over_t():
    game = sea.play(OPTIMIST, OPTIMIST, GAME, 1000, 8, comparator="prefix")
    np.testing.assert_allclose(
        game.gap * game.row.rounds, game.row.regret + game.column.regret, 1e-4
    )


@pytest.mark.parametrize("noise", [0.0, 0.5])
@pytest.mark.parametrize("seed", range(3))
def test_the_value_is_that_of_a_linear_program(noise, seed):
    matrix = np.random.default_rng(seed).uniform(-1, 1, (3, 4))
    learner = sea.OptimisticHedge(0.02 if noise else 0.2)
    game = sea.play(learner, learner, MatrixGame(matrix, noise), 10_000, 8)
    assert np.all(np.abs(game.value - value_by_linear_program(matrix)) <= game.gap + 1e-6)
    assert game.gap[:, -1].max() < (0.05 if noise else 0.002)
    assert len(set(game.gap[:, -1])) == (8 if noise else 1)
    np.testing.assert_allclose(game.row.loss, -game.column.loss, atol=1e-3)


def test_the_gap_falls_as_one_over_t_with_optimism_and_as_its_root_without():
    learners = {"optimist": OPTIMIST, "plain": lambda env, rounds: sea.Hedge(rounds**-0.5)}
    swept = sea.sweep(learners, GAME, {"rounds": [1000, 3000, 10_000]}, seeds=8)
    assert swept.exponent("optimist", "gap").mean == pytest.approx(-1, abs=0.15)
    assert swept.exponent("plain", "gap").mean == pytest.approx(-0.5, abs=0.15)


def test_a_sweep_takes_a_pair_and_changes_both_players():
    over = {"learner.rate": [0.1, 0.3], "env.noise": [0.0, 0.2]}
    swept = sea.sweep({"pair": (OPTIMIST, sea.Hedge(1.0))}, GAME, over, 40, 8)
    alone = sea.play(sea.OptimisticHedge(0.3), sea.Hedge(0.3), MatrixGame(MATRIX, 0.2), 40, 8)
    assert_same(swept.cells["pair", 0.3, 0.2], alone.row)
    assert "Final gap" in repr(swept)


def test_a_bounded_learner_brings_its_own_domain():
    learner = sea.OGD(sea.Ball(2.0), 10.0)
    game = sea.play(learner, sea.Hedge(0.3), GAME, 40)
    x, y = (result.recorded["mean_decisions"][0, -1] for result in game.values())
    assert game.gap[0, -1] == pytest.approx((x @ MATRIX).max() + 2 * np.linalg.norm(MATRIX @ y))


class Restless(Descent):
    def init(self, x0, hint=None, key=None):
        return jax.nn.softmax(jax.random.normal(key, x0.shape))


def test_users_learners_get_their_own_keys_and_are_told_if_they_leave_the_simplex():
    game = sea.play(Restless(), Restless(), MatrixGame(MATRIX[:, :3]), 10, 2)
    first_plays = np.vstack([result.decisions[:, 0] for result in game.values()])
    assert len(np.unique(first_plays, axis=0)) == 4
    assert "outside" in game.row.notes[0] and "outside" in repr(game)


def test_each_player_has_its_own_status():
    with pytest.warns(sea.SimulationWarning, match="column"):
        game = sea.play(sea.Hedge(0.3), sea.OGD(sea.Simplex(), 1e-3), GAME, 10)
    assert (game.row.status[0], game.column.status[0]) == (0, sea.Status.LIPSCHITZ)


def test_it_is_saved_merged_and_resumed(tmp_path):
    def play(seeds, **options):
        return sea.play(OPTIMIST, sea.Hedge(1.0), MatrixGame(MATRIX, 0.2), 40, seeds, **options)

    whole = play(8)
    sea.save(whole, tmp_path / "game.npz")
    others = [sea.load(tmp_path / "game.npz"), sea.merge(whole, play(range(8, 16)))]
    others += [play(8, checkpoint_dir=tmp_path / "progress") for _ in range(2)]
    for other in others:
        assert isinstance(other, sea.Game)
        np.testing.assert_array_equal(other.gap[:8], whole.gap)
        np.testing.assert_array_equal(other.column.decisions[:8], whole.column.decisions)
    assert r"\pm" in whole.to_latex(exponents=True) and "last_gap" in whole.to_frame()


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: MatrixGame([1.0, 2.0]), "shape"),
        (lambda: MatrixGame([[1.0, np.nan]]), "NaN"),
        (lambda: MatrixGame(MATRIX, row_domain=sea.WholeSpace()), "bounded"),
        (lambda: sea.simulate(OPTIMIST, GAME, 10), "sea.play"),
        (lambda: sea.play(OPTIMIST, OPTIMIST, MATRIX, 10), "MatrixGame"),
        (lambda: sea.play(OPTIMIST, OPTIMIST, GAME, 10, x0=[0.5, 0.5]), "pair"),
        (lambda: sea.play(OPTIMIST, OPTIMIST, GAME, 10, x0=([1, 0, 0], [1, 1, 1, 1])), "column"),
        (lambda: sea.play(OPTIMIST, OPTIMIST, GAME, 10, comparator="dynamic"), "comparator"),
        (lambda: sea.play(OPTIMIST, OPTIMIST, GAME, 10, record="bound"), "record"),
        (lambda: sea.play(OPTIMIST, OPTIMIST, GAME, 10, switching_cost=1.0), "switching_cost"),
    ],
)
def test_a_mistake_is_named(call, words):
    with pytest.raises((TypeError, ValueError), match=words):
        call()
