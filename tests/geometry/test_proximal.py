"""The proximal step against solvers that share no code with it."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import run_linear, unit_rows
from scipy import optimize

import sea_jax as sea
from sea_jax.geometry.matrices import FullMatrix
from sea_jax.geometry.problem import Problem
from sea_jax.geometry.proximal import proximal_step
from sea_jax.geometry.region import Region

DIM = 4
START = np.array([0.4, 0.3, 0.2, 0.1])
NORMAL = np.array([0.5, -0.5, 0.5, 0.5])
EYE = np.eye(DIM)


def half_space(x):
    return x - jnp.maximum(x @ NORMAL.astype(x.dtype) - 0.4, 0) * NORMAL.astype(x.dtype)


# Each domain again as plain constraints on x: rows of C x <= b, whether sum x = 1, and a radius about 0.
DOMAINS = {
    "whole": (sea.WholeSpace(), EYE[:0], [], False, None),
    "ball": (sea.Ball(0.8), EYE[:0], [], False, 0.8),
    "box": (sea.Box(-0.1, 0.6), np.vstack([EYE, -EYE]), [0.6] * DIM + [0.1] * DIM, False, None),
    "simplex": (sea.Simplex(), -EYE, [0] * DIM, True, None),
    "own": (sea.Projection(half_space, diameter=2.0), NORMAL[None], [0.4], False, None),
}


def on_polyhedron(hessian, linear, rows, bounds, sums_to_one):
    """Minimise x H x / 2 + <linear, x> by trying every active set until one meets the KKT conditions."""
    bounds, best = np.array(bounds, float), (np.inf, None)
    for size in range(DIM + 1 - sums_to_one):
        for active in map(list, itertools.combinations(range(len(rows)), size)):
            tight = np.vstack([rows[active], np.ones((int(sums_to_one), DIM))])
            if len(tight) and np.linalg.matrix_rank(tight) < len(tight):
                continue
            system = np.block([[hessian, tight.T], [tight, np.zeros((len(tight),) * 2)]])
            solution = np.linalg.solve(system, np.r_[-linear, bounds[active], [1.0] * sums_to_one])
            x, duals = solution[:DIM], solution[DIM : DIM + size]
            violation = max(np.max(rows @ x - bounds, initial=0), np.max(-duals, initial=0))
            best = min(best, (violation, x), key=lambda pair: pair[0])
            if violation < 1e-14:
                return x
    return best[1]


def within(solve, center, radius):
    """Add a ball to `solve(H, linear)`, by a root of its multiplier."""

    def constrained(hessian, linear):
        def at(log_multiplier):
            return solve(
                hessian + np.exp(log_multiplier) * EYE, linear - np.exp(log_multiplier) * center
            )

        if np.linalg.norm((x := solve(hessian, linear)) - center) <= radius:
            return x
        return at(
            optimize.brentq(lambda s: np.linalg.norm(at(s) - center) - radius, -40, 35, xtol=1e-14)
        )

    return constrained


def reference(name, radius, hessian, anchor, cost):
    _, rows, bounds, sums_to_one, ball = DOMAINS[name]

    def solve(hessian, linear):
        return on_polyhedron(hessian, linear, rows, bounds, sums_to_one)

    solver = within(solve, np.zeros(DIM), ball) if ball else solve
    solver = within(solver, START, radius) if radius else solver
    return solver(hessian, cost - hessian @ anchor)


@jax.jit
def step(domain, radius, factors, anchor, cost):
    matrix = FullMatrix.zero(len(anchor), anchor.dtype)
    matrix, _ = jax.lax.scan(lambda m, v: (m.plus(jnp.ones_like(v[0]), v), None), matrix, factors)
    region = Region(domain, np.resize(START, anchor.shape).astype(anchor.dtype), radius)
    anchor = region.project(anchor)
    return anchor, *proximal_step(Problem(matrix, jnp.ones_like(anchor[0]), anchor, cost, region))


def random_problem(rng, condition, dim=DIM):
    basis = np.linalg.qr(rng.normal(size=(dim, dim)))[0]
    factors = np.sqrt(np.geomspace(1, condition, dim) - 1)[:, None] * basis
    return factors, rng.normal(size=dim), rng.normal(size=dim) * condition ** rng.uniform()


@pytest.mark.parametrize("radius", [None, 0.35])
@pytest.mark.parametrize("name", DOMAINS)
@pytest.mark.parametrize(
    ("dtype", "conditions"),
    [("float64", [1.01, 3, 1e2, 1e4, 1e7, 1e10]), ("float32", [1.01, 3, 1e2, 1e4])],
)
def test_step_is_the_constrained_minimiser(name, radius, dtype, conditions, x64):
    rng = np.random.default_rng(0)
    for condition in np.repeat(conditions, 4):
        factors, anchor, cost = (a.astype(dtype) for a in random_problem(rng, condition))
        limit = radius and np.array(radius, dtype)
        anchor, point, solved = step(DOMAINS[name][0], limit, factors, anchor, cost)
        hessian = EYE + factors.T.astype(float) @ factors
        exact = reference(name, radius, hessian, START + anchor, cost) - START
        allowed = (1e-13 if dtype == "float64" else 1e-6) + 20 * condition * np.finfo(dtype).eps
        size = np.linalg.norm(exact) + np.linalg.norm(exact - anchor) + np.linalg.norm(START)
        assert solved, condition
        assert np.linalg.norm(point - exact) <= allowed * size, condition


@pytest.mark.parametrize("condition", [1e3, 1e8])
def test_step_in_forty_dimensions_matches_bounded_least_squares(condition, x64):
    factors, anchor, cost = random_problem(np.random.default_rng(1), condition, dim=40)
    anchor, point, solved = step(sea.Box(-0.1, 0.6), None, factors, anchor, cost)
    start, upper = np.resize(START, 40), np.linalg.cholesky(np.eye(40) + factors.T @ factors).T
    goal = upper @ anchor - np.linalg.solve(upper.T, cost)
    exact = optimize.lsq_linear(
        upper, goal, (-0.1 - start, 0.6 - start), method="bvls", tol=1e-15, max_iter=2000
    ).x
    assert solved
    np.testing.assert_allclose(point, exact, atol=1e-7)


@pytest.mark.parametrize("name", ["ball", "box", "simplex", "own"])
def test_both_steps_of_a_badly_conditioned_run(name, x64):
    lipschitz, domain = 1e-5, DOMAINS[name][0]
    gradients = lipschitz * unit_rows(np.random.default_rng(2), 12, DIM) * [1, 1, 1e-2, 1e-3]
    played, state = run_linear(sea.OONS(domain, lipschitz), START, gradients)

    z, anchor, matrix, errors, hint = 2 * lipschitz, START, 0 * EYE, 0, 0 * START
    for gradient, point in zip(gradients, played, strict=True):
        eta = 1 / (domain.width(DIM) * max(64 * z, errors**0.5))
        shift = 4 * z**2 * (1 + eta)
        x = reference(name, None, EYE + matrix / shift, anchor, hint / shift)
        np.testing.assert_allclose(point, x, atol=1e-8)
        error = gradient - hint
        v = error * (1 + 32 * eta * (x - START) @ error)
        anchor = reference(name, None, EYE + matrix / shift, anchor, (hint + v) / shift)
        matrix, errors, hint = matrix + eta * np.outer(v, v), errors + error @ error, gradient
    assert state.status == 0


def test_a_matrix_beyond_float32_is_reported():
    factors, anchor, cost = (
        a.astype("float32") for a in random_problem(np.random.default_rng(3), 1e12)
    )
    _, point, solved = step(sea.Ball(0.8), None, factors[-1:], anchor, 1e-12 * cost)
    assert not solved
    assert np.isfinite(point).all()


def test_float32_matrix_keeps_growing_over_ten_million_terms():
    v = jnp.array([0.3, -0.7])
    grown = jax.lax.fori_loop(
        0, 10**7, lambda _, m: m.plus(jnp.float32(1), v), FullMatrix.zero(2, v.dtype)
    )
    np.testing.assert_allclose(grown.entries, 1e7 * np.outer(v, v), rtol=1e-3)
