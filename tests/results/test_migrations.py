"""A folder of checkpoints outlives changes to the classes that wrote it.

Each namespace here is one release.
"""

import json
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from release import cases

import sea_jax as sea
from sea_jax.results import archive, config, version1
from sea_jax.simulation.options import OPTIONS, Option

ENV = sea.envs.Target(dim=3)
LOSS_OFFSET = 100.0


class Old:
    class State(NamedTuple):
        x: jax.Array
        t: jax.Array

    class Descent(sea.Learner):
        rate: float = 0.1

        def init(self, x0, hint=None):
            return Old.State(x0, jnp.ones((), x0.dtype))

        def decide(self, state):
            return state[0]

        def update(self, state, loss, hint=None):
            step = self.rate / state.t * jax.grad(loss)(state.x)
            return Old.State(state.x - step, state.t + 1)


class NewArgument:
    class Descent(Old.Descent):
        momentum: float = 0.0


class Renamed:
    @sea.migrates(
        renamed={"x": "point"}, added={"damping": 1.0, "inverse": lambda saved: 1 / saved["t"]}
    )
    class State(NamedTuple):
        point: jax.Array
        inverse: jax.Array
        t: jax.Array
        damping: jax.Array

    @sea.migrates(renamed={"rate": "step_size"}, formerly="Descent")
    class GradientDescent(sea.Learner):
        step_size: float = 0.1

        def init(self, x0, hint=None):
            return Renamed.State(x0, *jnp.ones(3, x0.dtype))

        def decide(self, state):
            return state.point

        def update(self, state, loss, hint=None):
            step = self.step_size * state.damping * state.inverse * jax.grad(loss)(state.point)
            return Renamed.State(state.point - step, 1 / (state.t + 1), state.t + 1, state.damping)


class Undeclared:
    class Descent(Old.Descent):
        def init(self, x0, hint=None):
            return tuple(super().init(x0))

        def update(self, state, loss, hint=None):
            return tuple(super().update(Old.State(*state), loss))


def run(learner, folder, env=ENV):
    options = {"checkpoints": [2, 12], "comparator": np.zeros(3), "checkpoint_seconds": 1e6}
    return sea.simulate(learner, env, 24, [7], checkpoint_dir=folder, **options)


def leave(folder, learner, finished, lost=False):
    """Leave the folder of a finished or a killed run, and return the unbroken run's result.

    The saved loss is raised by `LOSS_OFFSET`, which a run that started afresh would lack.
    """
    result = run(learner, folder)
    first, last = sorted(folder.glob("block-*"))
    if finished:
        first.unlink()
        path = last
        key = "outcome/snapshots/sums/0/value"
    else:
        last.unlink()
        path = first
        key = "carry/sums/0/value"
    header, arrays = archive.read(path)
    archive.write(path, header, arrays | {key: arrays[key] + LOSS_OFFSET})
    if lost:
        (folder / "run.npz").unlink()
    return result


def assert_resumed(result, unbroken):
    np.testing.assert_allclose(result.loss[:, -1], unbroken.loss[:, -1] + LOSS_OFFSET, rtol=1e-5)
    np.testing.assert_allclose(result.regret, unbroken.regret, rtol=1e-5)


@pytest.mark.parametrize("lost", [False, True], ids=["whole", "without run.npz"])
@pytest.mark.parametrize("finished", [False, True], ids=["unfinished", "finished"])
@pytest.mark.parametrize("new", [NewArgument.Descent, Renamed.GradientDescent])
def test_a_folder_resumes_after_its_classes_change(new, finished, lost, tmp_path):
    unbroken = leave(tmp_path, Old.Descent(0.3), finished, lost)
    assert_resumed(run(new(0.3), tmp_path), unbroken)
    # The folder now has files of both releases.
    assert_resumed(run(new(0.3), tmp_path), unbroken)


@pytest.mark.parametrize("lost", [False, True])
@pytest.mark.parametrize(
    "other", [NewArgument.Descent(0.3, momentum=0.9), Renamed.GradientDescent(0.2)], ids=repr
)
def test_another_value_is_still_another_configuration(other, lost, tmp_path):
    leave(tmp_path, Old.Descent(0.3), finished=True, lost=lost)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    detail = "" if lost else ".*(momentum|rate) was"
    with pytest.raises(ValueError, match=f"different configuration{detail}"):
        run(other, tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_value_that_was_saved_is_not_taken_for_the_default(tmp_path):
    leave(tmp_path, NewArgument.Descent(0.3, momentum=0.9), finished=True)
    with pytest.raises(ValueError, match=r"momentum was 0\.9, not 0\.0"):
        run(NewArgument.Descent(0.3), tmp_path)


def test_a_new_argument_of_an_environment_or_a_domain(tmp_path):
    class Ball(sea.Ball):
        order: int = sea.static(default=2)

    class Target(sea.envs.Target):
        tails: str = sea.static(default="light")

    old = run(Old.Descent(), tmp_path, sea.envs.Target(dim=3, domain=sea.Ball(2.0)))
    np.testing.assert_array_equal(
        run(Old.Descent(), tmp_path, Target(dim=3, domain=Ball(2.0))).regret, old.regret
    )
    with pytest.raises(ValueError, match=r"domain\.order"):
        run(Old.Descent(), tmp_path, Target(dim=3, domain=Ball(2.0, order=1)))


def test_a_new_run_option_counts_only_away_from_its_default(tmp_path, monkeypatch):
    unbroken = leave(tmp_path, Old.Descent(), finished=False)
    monkeypatch.setitem(OPTIONS, "warmup", Option(0, "Rounds that are not scored."))
    assert_resumed(run(Old.Descent(), tmp_path), unbroken)
    with pytest.raises(ValueError, match=r"different configuration.*warmup"):
        sea.simulate(
            Old.Descent(),
            ENV,
            24,
            [7],
            checkpoints=[2, 12],
            comparator=np.zeros(3),
            checkpoint_dir=tmp_path,
            warmup=3,
        )


def test_a_state_that_changed_without_a_migration(tmp_path):
    unbroken = leave(tmp_path / "finished", Old.Descent(), finished=True)
    assert_resumed(run(Undeclared.Descent(), tmp_path / "finished"), unbroken)
    leave(tmp_path / "killed", Old.Descent(), finished=False)
    with pytest.warns(
        sea.SimulationWarning, match=r"it has no carry/learner/0.*run again; sea\.migrates"
    ):
        again = run(Undeclared.Descent(), tmp_path / "killed")
    np.testing.assert_allclose(again.loss, unbroken.loss, rtol=1e-6)


def test_a_state_with_a_random_key_resumes(tmp_path):
    class Jittering(sea.Learner):
        def init(self, x0, hint=None):
            return jax.random.key(3)

        def decide(self, state):
            return jax.random.uniform(state, (3,))

        def update(self, state, loss, hint=None):
            return jax.random.split(state)[0]

    unbroken = leave(tmp_path, Jittering(), finished=False)
    assert_resumed(run(Jittering(), tmp_path), unbroken)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"added": {"speed": 0}}, "no field 'speed' to migrate to; it has x, t"),
        ({"renamed": {"y": "point"}}, "no field 'point'"),
        ({"renamed": {"t": "x"}}, "still has a field 't'"),
    ],
)
def test_a_migration_that_fits_no_field_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        sea.migrates(**change)(Old.State)


def test_the_table_of_the_first_release_is_what_it_wrote(stored):
    written = {}
    for name in cases.RUNS:
        header, _ = archive.read(stored / name / "run.npz")
        written |= config.arguments_in(header["config"])
    del written["Own"]
    assert set(version1.ARGUMENTS) - set(written) == {"Projection"}
    listed = {name: version1.ARGUMENTS[name] for name in written}
    assert json.dumps(written, sort_keys=True) == json.dumps(listed, sort_keys=True)
