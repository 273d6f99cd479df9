"""Writes the fixtures of tests/version1 with the release's own code, taken from git.

Usage: python tests/release/generate.py FOLDER

The committed files are never replaced, since they stand for what users have on disk. Run this to
see how they were made. tests/release2 does the same for the second release.
"""

import io
import json
import pickle
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

COMMIT = "65e7f72"
TESTS = Path(__file__).resolve().parent.parent


def write_json(path, sections):
    """One entry a line, so that a name can be searched for."""
    blocks = [
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        + "\n}"
        for section, entries in sections.items()
    ]
    path.write_text("{\n" + ",\n".join(blocks) + "\n}\n")


def write_checkpoints(out, scratch):
    """Each run's folder, with its result beside it."""
    import sea_jax as sea
    from release import cases

    for name in cases.RUNS:
        sea.save(cases.run(name, scratch / name), scratch / name / "result.npz")
    with zipfile.ZipFile(out / "runs.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted(scratch.glob("*/*.npz")):
            archive.write(path, path.relative_to(scratch))


def write_optax_states(out, scratch):
    """Each learner's optax state after eight steps, by Orbax and by pickle, and the points that
    follow it.
    """
    import jax
    import jax.flatten_util
    import numpy as np
    import optax
    import orbax.checkpoint as ocp

    from release import cases

    states, points, rows = {}, {}, cases.ROWS.astype("float32")
    for name, learner in cases.LEARNERS.items():
        optimiser, params = cases.optimiser(name), cases.params()

        @jax.jit
        def step(params, state, row, optimiser=optimiser):
            def loss(params):
                return cases.loss_of(row)(jax.flatten_util.ravel_pytree(params)[0])

            updates, state = optimiser.update(jax.grad(loss)(params), state, params, value_fn=loss)
            return optax.apply_updates(params, updates), state

        state, points[name] = optimiser.init(params), []
        for t, row in enumerate(rows, 1):
            params, state = step(params, state, row)
            if t == 8:
                states[name] = jax.device_get(state)
            if t >= 8:
                points[name].append(np.asarray(learner.decide(state.learner)).tolist())

    with ocp.StandardCheckpointer() as checkpointer:
        checkpointer.save(scratch / "orbax", states)
    for marker in (scratch / "orbax").glob("commit_success.txt"):
        marker.write_text("")  # it names this machine's folder
    with zipfile.ZipFile(out / "optax.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for path in sorted((scratch / "orbax").rglob("*")):
            archive.write(path, path.relative_to(scratch))
        plain = {name: env for name, env in cases.ENVS.items() if name != "Custom"}
        archive.writestr(
            "objects.pickle",
            pickle.dumps({"states": states, "learners": cases.LEARNERS, "envs": plain}),
        )
    write_json(
        out / "optax.json",
        {"trees": {name: cases.leaves(s) for name, s in states.items()}, "points": points},
    )


def import_release(commit, folder):
    """Unpack that commit's package into `folder`, and make it the `sea_jax` that this process
    imports.
    """
    source = subprocess.run(
        ["git", "archive", commit, "sea_jax"], cwd=TESTS.parent, check=True, stdout=subprocess.PIPE
    ).stdout
    with tarfile.open(fileobj=io.BytesIO(source)) as archive:
        archive.extractall(folder, filter="data")
    sys.path[:0] = [str(folder), str(TESTS)]

    import sea_jax

    assert Path(sea_jax.__file__).is_relative_to(folder), "another sea_jax was imported"


def main(folder):
    out = Path(folder).resolve()
    out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(temporary)
        import_release(COMMIT, scratch / "source")
        from release import surface

        sections = ("exports", "commands", "listed", "json_keys")
        write_json(out / "surface.json", {name: getattr(surface, name)() for name in sections})
        write_checkpoints(out, scratch / "runs")
        write_optax_states(out, scratch)


if __name__ == "__main__":
    main(*sys.argv[1:])
