"""The proximal step against solvers that share no code with it."""

import itertools
from typing import NamedTuple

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
    overshoot = jnp.maximum(x @ NORMAL.astype(x.dtype) - 0.4, 0)
    return x - overshoot * NORMAL.astype(x.dtype)


class Case(NamedTuple):
    """A domain, and the same set as plain constraints on x."""

    domain: sea.Domain
    rows: np.ndarray = EYE[:0]  # rows @ x <= bounds
    bounds: tuple[float, ...] = ()
    sums_to_one: bool = False
    radius: float | None = None  # about 0


DOMAINS = {
    "whole": Case(sea.WholeSpace()),
    "ball": Case(sea.Ball(0.8), radius=0.8),
    "box": Case(
        sea.Box(-0.1, 0.6), rows=np.vstack([EYE, -EYE]), bounds=(0.6,) * DIM + (0.1,) * DIM
    ),
    "simplex": Case(sea.Simplex(), rows=-EYE, bounds=(0,) * DIM, sums_to_one=True),
    "own": Case(sea.Projection(half_space, diameter=2.0), rows=NORMAL[None], bounds=(0.4,)),
}


def on_polyhedron(hessian, linear, case):
    """Minimise x H x / 2 + <linear, x> by trying active sets until one meets the KKT conditions."""
    rows = case.rows
    bounds = np.array(case.bounds, float)
    equalities = 1 if case.sums_to_one else 0
    least_violation = np.inf
    best = None
    for size in range(DIM + 1 - equalities):
        for active in map(list, itertools.combinations(range(len(rows)), size)):
            tight = np.vstack([rows[active], np.ones((equalities, DIM))])
            if len(tight) and np.linalg.matrix_rank(tight) < len(tight):
                continue
            system = np.block([[hessian, tight.T], [tight, np.zeros((len(tight),) * 2)]])
            solution = np.linalg.solve(system, np.r_[-linear, bounds[active], np.ones(equalities)])
            x = solution[:DIM]
            duals = solution[DIM : DIM + size]
            violation = max(np.max(rows @ x - bounds, initial=0), np.max(-duals, initial=0))
            if violation < 1e-14:
                return x
            if violation < least_violation:
                least_violation = violation
                best = x
    return best


def within(solve, center, radius):
    """Add a ball to `solve(H, linear)`, by a root of its multiplier."""

    def constrained(hessian, linear):
        def point_at(log_multiplier):
            multiplier = np.exp(log_multiplier)
            return solve(hessian + multiplier * EYE, linear - multiplier * center)

        def overshoot(log_multiplier):
            return np.linalg.norm(point_at(log_multiplier) - center) - radius

        x = solve(hessian, linear)
        if np.linalg.norm(x - center) <= radius:
            return x
        return point_at(optimize.brentq(overshoot, -40, 35, xtol=1e-14))

    return constrained


def reference(name, radius, hessian, anchor, cost):
    case = DOMAINS[name]

    def solve(hessian, linear):
        return on_polyhedron(hessian, linear, case)

    solver = solve
    if case.radius:
        solver = within(solver, np.zeros(DIM), case.radius)
    if radius:
        solver = within(solver, START, radius)
    return solver(hessian, cost - hessian @ anchor)


@jax.jit
def step(domain, radius, factors, anchor, cost):
    matrix = FullMatrix.zero(len(anchor), anchor.dtype)
    matrix, _ = jax.lax.scan(lambda m, v: (m.plus(jnp.ones_like(v[0]), v), None), matrix, factors)
    region = Region(domain, np.resize(START, anchor.shape).astype(anchor.dtype), radius)
    anchor = region.project(anchor)
    shift = jnp.ones_like(anchor[0])
    problem = Problem(matrix=matrix, shift=shift, anchor=anchor, cost=cost, region=region)
    point, solved = proximal_step(problem)
    return anchor, point, solved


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
        anchor, point, solved = step(DOMAINS[name].domain, limit, factors, anchor, cost)
        hessian = EYE + factors.T.astype(float) @ factors
        exact = reference(name, radius, hessian, START + anchor, cost) - START
        tolerance = 1e-13 if dtype == "float64" else 1e-6
        allowed = tolerance + 20 * condition * np.finfo(dtype).eps
        size = np.linalg.norm(exact) + np.linalg.norm(exact - anchor) + np.linalg.norm(START)
        assert solved, condition
        assert np.linalg.norm(point - exact) <= allowed * size, condition


@pytest.mark.parametrize("condition", [1e3, 1e8])
def test_step_in_forty_dimensions_matches_bounded_least_squares(condition, x64):
    factors, anchor, cost = random_problem(np.random.default_rng(1), condition, dim=40)
    anchor, point, solved = step(sea.Box(-0.1, 0.6), None, factors, anchor, cost)
    start = np.resize(START, 40)
    upper = np.linalg.cholesky(np.eye(40) + factors.T @ factors).T
    goal = upper @ anchor - np.linalg.solve(upper.T, cost)
    bounds = (-0.1 - start, 0.6 - start)
    exact = optimize.lsq_linear(upper, goal, bounds, method="bvls", tol=1e-15, max_iter=2000).x
    assert solved
    np.testing.assert_allclose(point, exact, atol=1e-7)


@pytest.mark.parametrize("name", ["ball", "box", "simplex", "own"])
def test_both_steps_of_a_badly_conditioned_run(name, x64):
    lipschitz = 1e-5
    domain = DOMAINS[name].domain
    gradients = lipschitz * unit_rows(np.random.default_rng(2), 12, DIM) * [1, 1, 1e-2, 1e-3]
    played, state = run_linear(sea.OONS(domain, lipschitz), START, gradients)

    z = 2 * lipschitz
    anchor = START
    matrix = np.zeros((DIM, DIM))
    squared_errors = 0
    hint = np.zeros(DIM)
    for gradient, point in zip(gradients, played, strict=True):
        eta = 1 / (domain.width(DIM) * max(64 * z, squared_errors**0.5))
        shift = 4 * z**2 * (1 + eta)
        x = reference(name, None, EYE + matrix / shift, anchor, hint / shift)
        np.testing.assert_allclose(point, x, atol=1e-8)
        error = gradient - hint
        v = error * (1 + 32 * eta * (x - START) @ error)
        anchor = reference(name, None, EYE + matrix / shift, anchor, (hint + v) / shift)
        matrix = matrix + eta * np.outer(v, v)
        squared_errors += error @ error
        hint = gradient
    assert state.status == 0


def test_a_matrix_beyond_float32_is_reported():
    rng = np.random.default_rng(3)
    factors, anchor, cost = (a.astype("float32") for a in random_problem(rng, 1e12))
    _, point, solved = step(sea.Ball(0.8), None, factors[-1:], anchor, 1e-12 * cost)
    assert not solved
    assert np.isfinite(point).all()


def test_float32_matrix_keeps_growing_over_ten_million_terms():
    v = jnp.array([0.3, -0.7])
    grown = jax.lax.fori_loop(
        0, 10**7, lambda _, m: m.plus(jnp.float32(1), v), FullMatrix.zero(2, v.dtype)
    )
    np.testing.assert_allclose(grown.entries, 1e7 * np.outer(v, v), rtol=1e-3)
