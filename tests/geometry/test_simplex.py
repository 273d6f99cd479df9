"""The projection onto the simplex, in each of its three ways, against a root finder."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import sea_jax as sea
from sea_jax._tracing import jaxprs
from sea_jax.geometry import simplex

METHODS = [simplex._support_by_pairs, simplex._support_by_michelot, simplex._support_by_sorting]


def by_root_finding(x):
    x = np.float64(x) - np.max(x)
    threshold = optimize.brentq(lambda c: np.maximum(x - c, 0).sum() - 1, -2, 0, xtol=1e-15)
    return np.maximum(x - threshold, 0)


def hard_points(dim):
    rng = np.random.default_rng(dim)
    scaled = rng.normal(size=(30, dim)) * 10.0 ** rng.uniform(-4, 8, (30, 1))
    tied = rng.integers(-2, 3, (10, dim)) / 4
    feasible = rng.dirichlet(np.full(dim, 0.3), 10)
    geometric = -(0.5 ** np.arange(dim))  # which Michelot's method drops few at a time
    far_and_level = np.full(dim, 1e30)
    return np.vstack([scaled, tied, feasible, geometric, far_and_level]).astype("float32")


@pytest.mark.parametrize("dim", [1, 7, 60])
@pytest.mark.parametrize("method", METHODS)
def test_each_method_finds_the_nearest_point(method, dim, monkeypatch):
    monkeypatch.setattr(simplex, "_support", method)
    points = hard_points(dim)
    found = jax.jit(jax.vmap(simplex.onto_simplex))(points)
    expected = [by_root_finding(point) for point in points]
    np.testing.assert_allclose(found, expected, atol=1e-6)
    np.testing.assert_allclose(
        simplex.onto_simplex_in_numpy(np.float64(points)), expected, atol=1e-12
    )


@pytest.mark.parametrize("dim", [7, 60])
def test_a_nan_is_not_hidden_and_the_derivative_is_the_closed_form(dim):
    project = jax.jit(sea.Simplex().project)
    point = np.random.default_rng(0).normal(size=dim).astype("float32")
    assert np.isnan(project(jnp.asarray(point).at[2].set(jnp.nan))).any()

    in_support = by_root_finding(point) > 0
    jacobian = np.diag(in_support) - np.outer(in_support, in_support) / in_support.sum()
    np.testing.assert_allclose(jax.jit(jax.jacrev(project))(point), jacobian, atol=1e-6)


@pytest.mark.parametrize("dim", [7, 60])
def test_a_cpu_does_not_sort_and_an_accelerator_does_not_wait(dim):
    traced = jax.jit(simplex.onto_simplex).trace(np.zeros(dim, "float32"))
    on_cpu = {equation.primitive.name for equation in jaxprs.equations_on_cpu(traced.jaxpr)}
    assert "sort" not in on_cpu
    for platform in ("cuda", "tpu"):
        assert "while" not in traced.lower(lowering_platforms=(platform,)).as_text()
