"""Curves that are worked out when first read must be those that the run would have given."""

import copy
import dataclasses
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, assert_same

import sea_jax as sea
from sea_jax.engine.schedule import workers
from sea_jax.results.deferred import is_known

RNG = np.random.default_rng(0)
FEATURES = RNG.normal(size=(300, 3))
TARGETS = FEATURES @ [1.0, -2.0, 0.5] + RNG.normal(size=300)
ESTIMATES = ("variance", "variation", "deviation", "gradient_sum")


def table(features=FEATURES):
    return sea.envs.Dataset(features, TARGETS, "squared", "iid", intercept=False)


def normal_draw(key, t):
    return jax.random.normal(key, (2,))


def squared_distance(x, draw):
    return jnp.sum((x - draw) ** 2)


CUSTOM = sea.envs.Custom(squared_distance, normal_draw, dim=2)


def run(env, **options):
    return sea.simulate(Descent(), env, 20, 3, **options)


@pytest.fixture
def passes(monkeypatch):
    """A list that grows whenever the engine is set to work."""
    calls = []
    run_all = workers.Workers.run

    def counted(self):
        calls.append(self)
        return run_all(self)

    monkeypatch.setattr(workers.Workers, "run", counted)
    return calls


def test_a_tables_expected_regret_is_that_of_numpy(passes):
    result = run(table(), record="decisions", checkpoints=np.arange(1, 21))
    assert repr(result) and "expected_regret" in result.curves
    assert len(passes) == 1

    def mean_loss(points):
        return np.mean((points @ FEATURES.T - TARGETS) ** 2, axis=-1) / 2

    excess = mean_loss(result.decisions) - mean_loss(result.comparator)[:, None]
    np.testing.assert_allclose(result.expected_regret, excess.cumsum(axis=1), rtol=1e-4, atol=1e-4)
    assert result.expected_regret is result.curves["expected_regret"]
    assert len(passes) == 2


def test_what_is_asked_for_or_cheap_is_not_put_off():
    assert is_known(run(CUSTOM, record="expected").curves, "expected_regret")
    assert type(run(sea.envs.Target(dim=3)).curves) is dict
    deferred = run(CUSTOM).curves
    assert not any(is_known(deferred, name) for name in ("expected_regret", *ESTIMATES))


def test_customs_estimates_are_near_their_closed_form():
    # The gradient 2 (x - z) has a variance of 4 in each coordinate, and its mean never changes.
    result = run(CUSTOM)
    assert result.curves["variance"][0, -1] == pytest.approx(20 * 8, rel=0.1)
    at_once = run(CUSTOM, record="expected")
    np.testing.assert_allclose(
        result.expected_regret, at_once.expected_regret, rtol=1e-5, atol=1e-5
    )


def test_later_edits_of_code_and_arrays_change_nothing():
    def study():
        settings = {"shift": 1.0}
        weights = np.array([1.0, 3.0], "float32")
        centre = np.array([0.5, 0.5], "float32")

        def sampler(key, t, centre):
            return normal_draw(key, t) + centre + settings["shift"]

        def loss(x, draw):
            return jnp.sum(weights * (x - draw) ** 2)

        env = sea.envs.Custom(loss, sampler, dim=2, parameters={"centre": centre})
        result = run(env)

        def edit():
            settings["shift"] = 100.0
            weights[:] = 7
            centre[:] = -9
            result.comparator[:] = 0
            result.seeds[:] = 5
            run(env)
            jax.clear_caches()

        return result, edit

    untouched, _ = study()
    expected = dict(untouched.curves)
    result, edit = study()
    edit()
    with jax.enable_x64(True):
        np.testing.assert_equal(dict(result.curves), expected)


def test_code_that_reads_the_host_is_not_put_off():
    level = [1.0]

    def sampler(key, t):
        shift = jax.pure_callback(lambda: np.float32(level[0]), jax.ShapeDtypeStruct((), "float32"))
        return normal_draw(key, t) + shift

    result = run(sea.envs.Custom(squared_distance, sampler, dim=2), comparator="start")
    assert all(is_known(result.curves, name) for name in ("expected_regret", *ESTIMATES))


def saved_and_loaded(result, folder):
    sea.save(result, folder / "result.npz")
    return sea.load(folder / "result.npz").curves


@pytest.mark.parametrize(
    "read",
    [
        saved_and_loaded,
        lambda result, _: pickle.loads(pickle.dumps(result)).curves,
        lambda result, _: copy.deepcopy(result).curves,
        lambda result, _: dataclasses.asdict(result)["curves"],
        lambda result, _: {**result.curves},
        lambda result, _: result.curves.copy(),
        lambda result, _: result.curves | {},
        lambda result, _: {} | result.curves,
        lambda result, _: dict(zip(result.curves, result.curves.values(), strict=True)),
        lambda result, _: {name: result.curves.get(name) for name in result.curves},
        lambda result, _: jax.tree.map(np.copy, result.curves),
    ],
)
def test_every_way_to_read_the_curves_gives_arrays(read, tmp_path):
    reference = run(CUSTOM)
    expected = {name: reference.curves[name] for name in reference.curves}
    found = read(run(CUSTOM), tmp_path)
    assert all(isinstance(array, np.ndarray) for array in dict.values(found))
    np.testing.assert_equal(found, expected)


def test_a_checkpoint_folder_changes_no_bit_and_keeps_the_second_pass(tmp_path):
    assert_same(run(table(), checkpoint_dir=tmp_path), run(table()))
    assert list(tmp_path.glob("block-*-expected-*"))
    assert_same(run(table(), checkpoint_dir=tmp_path), run(table()))


def test_an_expected_loss_that_is_not_finite_is_told_when_it_is_read():
    def mean_loss(x, t):
        return jnp.log(jnp.sin(x[0] + jnp.arange(2000.0)).min())

    result = run(dataclasses.replace(CUSTOM, mean_loss=mean_loss))
    with pytest.warns(sea.SimulationWarning, match="expected_regret of 3 of 3 seeds is not finite"):
        assert np.isnan(result.expected_regret).all()


def test_an_environment_of_ones_own_can_put_off_a_measure():
    calls = []

    def work_out():
        calls.append(1)
        return np.array([2.0, 5.0])

    class Mine(sea.envs.IIDLinear):
        def deferred_measures(self, rounds, tracked):
            return {"variance": sea.envs.DeferredMeasure(work_out, "bound")}

    result = run(Mine(dim=2), checkpoints=[10, 20])
    assert result.accuracy["variance"] == "bound" and not calls
    assert result.curves["variance"].tolist() == 3 * [[2, 5]]
    assert result.mean("variance").tolist() == [2, 5] and len(calls) == 1
