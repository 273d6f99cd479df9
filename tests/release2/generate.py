"""Writes the files of tests/release2/stored with the second release's own code, taken from git.

Usage, in the folder tests: python -m release2.generate FOLDER [TOPIC ...]

The committed files are never replaced, since they stand for what users have on disk. Run this to
see how they were made. The topic "files" needs xlwt and odfpy, to write two kinds of workbook.

Imports stand inside the functions, since the release must be unpacked before anything imports
`sea_jax`.
"""

import contextlib
import pickle
import sys
import tempfile
import zipfile
from pathlib import Path
from unittest import mock

from release.generate import import_release, write_json

COMMIT = "9576636"


def write_pickle(name, value):
    Path(f"{name}.pickle").write_bytes(pickle.dumps(value))


def write_orbax(states):
    import orbax.checkpoint as ocp

    with ocp.StandardCheckpointer() as checkpointer:
        checkpointer.save(Path("orbax").resolve(), states)
    for marker in Path("orbax").glob("commit_success.txt"):
        marker.write_text("")  # it names the folder that it was written in


# Each topic writes its files in the working folder, and returns the release's answers.


def names():
    from release import surface

    from release2 import names

    return {
        "exports": names.exports(),
        "commands": names.commands(),
        "listed": surface.listed(),
        "json_keys": names.json_keys(),
    }


def learners():
    import jax
    from release import cases

    from release2 import learners

    @jax.jit
    def step(learner, state, gradient):
        return learner.decide(state), learner.update(state, cases.loss_of(gradient))

    states = {name: optax_state(learner) for name, learner in learners.NEW.items()}
    write_orbax(states)
    write_pickle("states", states)
    write_pickle("learners", learners.LEARNERS)
    return {
        "from_the_start": {
            name: learners.from_the_start(step, each) for name, each in learners.LEARNERS.items()
        },
        "trees": {name: cases.leaves(state) for name, state in states.items()},
        "from_a_saved_state": {
            name: learners.from_a_saved_state(step, learners.NEW[name], state)
            for name, state in states.items()
        },
    }


def optax_state(learner):
    """The state of `to_optax` after the rounds before the save."""
    import jax
    import jax.flatten_util
    import optax
    from release import cases

    import sea_jax as sea
    from release2 import learners

    optimiser = sea.to_optax(learner)

    @jax.jit
    def step(params, state, gradient):
        def loss(params):
            return cases.loss_of(gradient)(jax.flatten_util.ravel_pytree(params)[0])

        updates, state = optimiser.update(jax.grad(loss)(params), state, params, value_fn=loss)
        return optax.apply_updates(params, updates), state

    params = cases.params()
    state = optimiser.init(params)
    for gradient in learners.GRADIENTS[: learners.SAVED_AT]:
        params, state = step(params, state, gradient)
    return jax.device_get(state)


def training():
    import jax
    from release import cases

    from release2 import training

    states = {}
    for name in training.TRAININGS:
        saved = training.begin(name)
        for row in range(training.SAVED_AT):
            saved = training.step(name, saved, training.FEATURES[row], training.TARGETS[row])
        states[name] = jax.device_get(saved)
    write_orbax(states)
    write_pickle("states", states)
    return {
        "trees": {name: cases.leaves(saved) for name, saved in states.items()},
        "later": {name: training.train_on(name, saved) for name, saved in states.items()},
    }


@contextlib.contextmanager
def saving_at(saved_at, last):
    """Makes the release save after just those two rounds. Left alone, it goes by the clock."""
    from sea_jax.engine.blocks import Saver
    from sea_jax.engine.stretches import Stretches

    run = Stretches.run
    save = Saver.save

    def run_in_two_parts(self, carry, done, until):
        is_search = self.learner is None
        ends = [until] if is_search else [saved_at, until]
        for end in ends:
            for stretch in run(self, carry, done, end):
                yield stretch
            carry = stretch.end.carry
            done = end

    def save_if_wanted(self, done, arrays):
        if done in (saved_at, last):
            save(self, done, arrays)

    with (
        mock.patch.object(Stretches, "run", run_in_two_parts),
        mock.patch.object(Saver, "save", save_if_wanted),
    ):
        yield


def runs():
    import sea_jax as sea
    from release2 import runs
    from release2.answers import numbers

    results = {}
    for name, run in runs.RUNS.items():
        with saving_at(run.saved_at, run.rounds):
            result = runs.simulate(run, name)
        assert not result.status.any(), name
        sea.save(result, f"{name}/result.npz")
        write_pickle(f"{name}/arguments", (run.learner, run.env))
        results[name] = numbers(result)
    others = {
        "early rounds of Auto": numbers(runs.early_rounds_of_auto()),
        "new learners": numbers(runs.compare_new_learners("new-learners")),
    }
    return {"results": results, "others": others}


def environments():
    from release2 import environments

    write_pickle("environments", environments.ENVS)
    return {"answers": {name: environments.answers(env) for name, env in environments.ENVS.items()}}


def estimators():
    from release2 import estimators

    as_stored = {}
    after_more_rows = {}
    for name, fit in estimators.FITS.items():
        fitted = fit.estimator.fit(fit.features[estimators.FITTED], fit.targets[estimators.FITTED])
        write_pickle(name, fitted)
        as_stored[name] = estimators.answers(name, fitted)
        after_more_rows[name] = estimators.after_more_rows(name, fitted)
    return {"as_stored": as_stored, "after_more_rows": after_more_rows}


def models():
    import sea_jax as sea
    from release2 import models
    from release2.answers import cells

    models.write_inputs()
    found = {"contents": {}, "predictions": {}, "printed": {}}
    for name, model in models.MODELS.items():
        models.command(f"run {model.training} --checkpoints 3 --out {name}.npz")
        results = sea.load(f"{name}.npz")
        write_pickle(name, results)
        found["contents"][name] = models.contents(results)
        if model.new_rows:
            write_pickle(
                f"{name}-models", {key: result.model() for key, result in cells(results).items()}
            )
            found["predictions"][name] = models.each_prediction(results, model.new_rows)
            found["printed"][name] = models.printed(name)
    for output in Path().glob("predictions.*"):
        output.unlink()
    return found


def files():
    from release2 import files

    tables = {}
    notices = {}
    for name, reading in files.READINGS.items():
        Path(name).write_bytes(reading.as_bytes())
        like = tables[reading.like].schema if reading.like else None
        tables[name], notices[name] = files.read(name, Path(), like)
    write_pickle("tables", tables)
    return {
        "tables": {name: files.described(table) for name, table in tables.items()},
        "notices": notices,
    }


TOPICS = {
    topic.__name__: topic
    for topic in (names, learners, training, runs, environments, estimators, models, files)
}


def write_topic(topic, out):
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        write_json(out / f"{topic}.json", TOPICS[topic]())
        paths = sorted(path for path in Path().rglob("*") if path.is_file())
        if paths:
            with zipfile.ZipFile(out / f"{topic}.zip", "w", zipfile.ZIP_DEFLATED) as archive:
                for path in paths:
                    archive.write(path)


def main(folder, *topics):
    out = Path(folder).resolve()
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as source:
        import_release(COMMIT, Path(source))
        for topic in topics or TOPICS:
            write_topic(topic, out)


if __name__ == "__main__":
    main(*sys.argv[1:])
