"""The diagonal and the sketch, and sparse data."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, run_linear, unit_rows
from scipy import sparse

import sea_jax as sea
from sea_jax.geometry.matrices import DiagonalMatrix, FullMatrix, SketchedMatrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.proximal import proximal_step
from sea_jax.geometry.region import Region

G = 0.01  # small enough for the matrix to matter
LEARNERS = {
    "OONS": lambda curvature: sea.OONS(sea.Ball(1.0), G, curvature=curvature),
    "CAOONS": lambda curvature: sea.CAOONS(G, 32, curvature=curvature),
    "CLAOONS": lambda curvature: sea.CLAOONS(G, curvature=curvature),
}


@pytest.mark.parametrize("name", LEARNERS)
def test_a_sketch_above_the_rank_equals_the_full_matrix(name, x64):
    rng = np.random.default_rng(0)
    gradients_in_plane = G * unit_rows(rng, 32, 2)
    basis, _ = np.linalg.qr(rng.normal(size=(6, 2)))
    gradients = gradients_in_plane @ basis.T
    full, _ = run_linear(LEARNERS[name]("full"), np.zeros(6), gradients)
    sketched, _ = run_linear(LEARNERS[name](sea.Sketch(3)), np.zeros(6), gradients)
    np.testing.assert_allclose(sketched, full, atol=1e-9)


def test_the_diagonal_matches_numpy(x64):
    gradients = G * unit_rows(np.random.default_rng(1), 40, 3)
    learner = sea.OONS(sea.Box(-1.0, 1.0), G, curvature="diagonal")
    played, _ = run_linear(learner, np.zeros(3), gradients)

    eta = 1 / (12**0.5 * 128 * G)
    anchor = np.zeros(3)
    matrix = np.zeros(3)
    hint = np.zeros(3)
    for gradient, point in zip(gradients, played, strict=True):
        scale = 16 * G**2 * (1 + eta) + matrix
        x = np.clip(anchor - hint / scale, -1, 1)
        np.testing.assert_allclose(point, x, atol=1e-10)
        error = gradient - hint
        v = error + 32 * eta * x * error**2
        anchor = np.clip(anchor - (hint + v) / scale, -1, 1)
        matrix = matrix + eta * v**2
        hint = gradient


def test_a_small_sketch_stays_above_the_matrix_and_never_shrinks(x64):
    rows = np.random.default_rng(2).normal(size=(40, 6)) * np.geomspace(1, 0.05, 6)
    plus = jax.jit(lambda s, v: s.plus(1.0, v))
    sketch = SketchedMatrix.zero(6, 6, float)
    before = np.zeros((6, 6))
    for t, row in enumerate(rows, 1):
        sketch = plus(sketch, row)
        dense = sketch.rows.T @ sketch.rows + sketch.floor.value * np.eye(6)
        exact = rows[:t].T @ rows[:t]
        assert np.linalg.eigvalsh(dense - exact)[0] > -1e-10
        assert np.linalg.eigvalsh(dense - before)[0] > -1e-10
        assert sketch.floor.value <= np.linalg.eigvalsh(exact)[:-2].sum() + 1e-10
        before = dense
    assert sketch.floor.value > 0


@pytest.mark.parametrize("form", ["diagonal", "sketch"])
@pytest.mark.parametrize(
    ("domain", "radius"),
    [(sea.WholeSpace(), 0.5), (sea.Box(-0.05, 0.1), 0.5), (sea.Simplex(), None)],
)
def test_badly_conditioned_steps_in_300_dimensions(form, domain, radius, x64):
    rng = np.random.default_rng(3)
    dim = 300
    if form == "diagonal":
        matrix = DiagonalMatrix(rng.permutation(np.geomspace(1, 1e6, dim)), 0)
    else:
        rows = np.geomspace(1, 50, 4)[:, None] * rng.normal(size=(4, dim))
        matrix = SketchedMatrix.zero(4, dim, float)._replace(rows=rows, gram=rows @ rows.T)
    region = Region(domain, jnp.full(dim, 1 / dim), radius and jnp.array(radius))
    problem = Problem(
        matrix=matrix,
        shift=jnp.array(1.0),
        anchor=jnp.zeros(dim),
        cost=10 * rng.normal(size=dim),
        region=region,
    )
    point, solved = jax.jit(proximal_step)(problem)
    # The minimiser is the one point that a projected gradient step does not move.
    gradient = problem.cost + problem.times(point)
    np.testing.assert_allclose(region.project(point - 0.01 * gradient), point, atol=1e-7)
    assert solved


def test_the_default_is_linear_in_memory_above_256_and_a_huge_matrix_is_refused():
    def matrix(dim):
        return jax.eval_shape(sea.CLAOONS().init, jnp.zeros(dim)).memory.core.matrix

    assert isinstance(matrix(256), FullMatrix) and isinstance(matrix(257), DiagonalMatrix)
    for make in LEARNERS.values():
        with pytest.raises(ValueError, match=r"GB.*curvature='diagonal'"):
            make("full").init(np.zeros(10**6))
    with pytest.raises(ValueError, match="Did you mean 'diagonal'"):
        sea.CLAOONS(curvature="diagnal")


@pytest.mark.parametrize(
    ("loss", "order"), [("logistic", "shuffled"), ("linear", "given"), ("squared", "iid")]
)
def test_sparse_data_gives_the_dense_result(loss, order):
    rng = np.random.default_rng(4)
    values = rng.normal(size=(80, 5))
    table = np.where(rng.uniform(size=(80, 5)) < 0.4, values, 0)
    table[[0, -1]] = 0
    labels = rng.choice([-1, 1], 80)

    def curves(features):
        env = sea.envs.Dataset(features, labels, loss, order)
        return sea.simulate(Descent(), env, seeds=2).curves

    dense_curves = curves(table)
    sparse_curves = curves(sparse.coo_matrix(table))
    for name, curve in dense_curves.items():
        np.testing.assert_allclose(sparse_curves[name], curve, rtol=1e-4, atol=1e-4, err_msg=name)


def test_a_million_sparse_features_stay_sparse():
    table = sparse.csr_array(([1.0, 2.0], ([0, 19_999], [5, 999_999])), (20_000, 10**6))
    env = sea.envs.Dataset(table, np.arange(20_000) % 2, intercept=False)
    result = sea.simulate(Descent(1.0), env, 2, comparator=np.zeros(10**6))
    assert np.flatnonzero(result.decision[0]).tolist() == [5]
    assert result.decision[0, 5] == pytest.approx(-0.5)
    table.data[1] = np.nan
    with pytest.raises(ValueError, match="NaN at row 19999, column 999999"):
        sea.envs.Dataset(table, np.arange(20_000) % 2)
