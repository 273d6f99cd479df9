"""Linear algebra in users' code finishes. Some versions of jaxlib hang on a batch of matrices."""

import contextlib
import functools
import inspect
import re
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import jax.scipy.linalg
import numpy as np
from helpers import Descent, with_tests_importable

import sea_jax as sea
from sea_jax._tracing import edits, lapack

MATRIX = np.array([[4, 1, 0], [1, 3, 1], [0, 1, 2]], "float32")
VECTOR = np.array([1, 2, 3], "float32")
LAPACK_CALL = re.compile(r"custom_call @(?:lapack|blas)_\w+\(.*?: \((tensor<[^>]*>)")


def batched_lapack_calls(text):
    """The shapes of the batches of matrices that a lowered program gives to LAPACK."""
    shapes = [re.findall(r"(\d+)x", argument) for argument in LAPACK_CALL.findall(text)]
    return [shape for shape in shapes if np.prod(np.array(shape[:-2], int)) > 1]


def functions_of_a_matrix():
    """Each function of both modules, by name, with the first form of arguments that it takes."""
    forms = [
        lambda function, matrix: function(matrix),
        lambda function, matrix: function(matrix, matrix),
        lambda function, matrix: function(matrix, matrix, matrix),
        lambda function, matrix: function((matrix, False), matrix),  # a Cholesky factor
        lambda function, matrix: function((matrix, jnp.arange(3)), matrix),  # an LU factor
        lambda function, matrix: function(matrix, -2),
    ]
    for module in (jnp.linalg, jax.scipy.linalg):
        for name, function in inspect.getmembers(module, callable):
            for form in forms:
                with contextlib.suppress(Exception), warnings.catch_warnings(action="ignore"):
                    jax.eval_shape(functools.partial(form, function), MATRIX)
                    yield name, functools.partial(form, function)
                    break


def test_no_function_of_either_module_gives_lapack_a_batch():
    batch = np.stack([MATRIX] * 5)
    with_lapack = set()
    for name, function in functions_of_a_matrix():
        for_each_seed = jax.vmap(function)
        if batched_lapack_calls(jax.jit(for_each_seed).lower(batch).as_text()):
            with_lapack.add(name)
            edited = edits.edited(for_each_seed, [lapack.ONE_MATRIX_AT_A_TIME])
            assert not batched_lapack_calls(jax.jit(edited).lower(batch).as_text()), name
    assert {"solve", "inv", "cho_solve", "lu_solve", "lstsq", "pinv"} <= with_lapack
    assert {"cholesky", "eig", "eigh", "svd", "qr", "schur", "hessenberg"} <= with_lapack
    assert {"expm", "sqrtm"} <= with_lapack


def test_one_matrix_at_a_time_gives_numpys_numbers():
    shifts = np.arange(6, dtype="float32").reshape(2, 3, 1, 1)
    matrices = MATRIX + shifts * np.eye(3, dtype="float32")

    def answers(matrices):
        return jnp.linalg.solve(matrices, VECTOR), jnp.linalg.eigvalsh(matrices)

    solutions, eigenvalues = jax.jit(edits.edited(answers, [lapack.ONE_MATRIX_AT_A_TIME]))(matrices)
    np.testing.assert_allclose(solutions, np.linalg.solve(matrices, VECTOR), rtol=1e-5)
    np.testing.assert_allclose(eigenvalues, np.linalg.eigvalsh(matrices), rtol=1e-5)


def solved(x):
    """Nearly x, through a matrix that differs from seed to seed."""
    nearly_identity = jnp.eye(len(x), dtype=x.dtype) + 1e-6 * jnp.outer(x, x)
    return jnp.linalg.solve(nearly_identity, x)


class SolvingDomain(sea.Domain):
    def project(self, x):
        return jnp.clip(solved(x), -2, 2)


class SolvingLearner(Descent):
    def init(self, x0, hint=None, key=None):
        return solved(x0 + 0.01 * jax.random.normal(key, x0.shape, x0.dtype))

    def update(self, state, loss, hint=None):
        return state - self.rate * solved(jax.grad(loss)(state))


class SolvingStream(sea.envs.Environment):
    dim = 2
    domain = SolvingDomain()

    def sample(self, state, key, t):
        center = solved(jax.random.normal(key, (self.dim,)))
        return lambda x: jnp.sum(solved(x - center) ** 2) / 2


def run_everywhere():
    """Run with LAPACK in the learner, the loss, the domain and the environment.

    So it is in the comparator's search too.
    """
    result = sea.simulate(SolvingLearner(), SolvingStream(), rounds=3, seeds=40, progress=False)
    assert not result.status.any()


def test_a_run_finishes_and_none_of_its_programs_gives_lapack_a_batch(tmp_path):
    """In another process, since a hang cannot be interrupted."""
    script = (
        f"import jax; jax.config.update('jax_dump_ir_to', {str(tmp_path)!r});"
        "import test_linalg; test_linalg.run_everywhere()"
    )
    subprocess.run(
        [sys.executable, "-c", script],
        env=with_tests_importable(Path(__file__).parent),
        check=True,
        timeout=600,
    )

    programs = {path.name: path.read_text() for path in tmp_path.glob("*.mlir")}
    with_lapack = [name for name, text in programs.items() if LAPACK_CALL.search(text)]
    assert len(with_lapack) >= 4
    assert not [name for name, text in programs.items() if batched_lapack_calls(text)]
