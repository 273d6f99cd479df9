"""The batching pass against `jax.vmap`, and the fast path against the code as written."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from sea_jax._core.control import CHEAP, RARE, amend, iterate, when
from sea_jax._tracing import jaxprs
from sea_jax.engine.compiler import fast_path, kernels, one_kernel, seeds_last
from sea_jax.engine.compiler.operations import SeedGroup

SEEDS = 5
RNG = np.random.default_rng(0)
X = RNG.normal(size=(SEEDS, 11)).astype("f")
M = RNG.normal(size=(SEEDS, 3, 11)).astype("f")
TABLE = RNG.normal(size=(60, 11)).astype("f")


def halved(x):
    return iterate(lambda y: jnp.abs(y).max() > 0.4, lambda y: y / 2, x)


def key_of(x):
    return jax.random.key(lax.bitcast_convert_type(x[0], jnp.uint32))


# Each takes one seed's vector from `X`, and its matrix from `M`.
FUNCTIONS = {
    "products": lambda x, m: (
        m @ x,
        m.T @ m,
        jnp.einsum("ij,kj,j->ki", m, TABLE[:2], x),
        jnp.outer(x, m[0]),
    ),
    "batched products": lambda x, m: jax.vmap(lambda row: jnp.outer(row, x) @ row)(m),
    "shapes": lambda x, m: (
        m.T[1::2].ravel(),
        jnp.stack([x, m[0]], 1)[::-1],
        jnp.pad(x, 1),
        jnp.append(x, 1.0),
    ),
    "reductions": lambda x, m: (
        m.sum(),
        m.max(1),
        (m > 0).all(0),
        (x > 1).any(),
        m.prod(0),
        jnp.cumsum(m, 1),
    ),
    "extremes": lambda x, m: (
        m.round().argmax(1),
        jnp.log(x + 1).argmin(),
        jnp.full(3, jnp.inf * x[0]).argmin(),
    ),
    "clips": lambda x, m: (
        lax.clamp(-0.5, m, x[0] ** 2),
        jnp.where(x[0] > 0, m, 1),
        lax.select(x[0] > 0, x, -x),
    ),
    "indexing": lambda x, m: (
        m[x.argmax() % 3],
        jnp.asarray(TABLE)[x.argmax()],
        lax.dynamic_slice(x, [x.argmin()], [2]),
    ),
    "writes": lambda x, m: (
        x.at[x.argmax() + 5].add(1),
        x.at[jnp.stack([x.argmin(), x.argmax()])].set(m[:2, 0]),
    ),
    "shared writes": lambda x, m: (
        x + jnp.zeros(11).at[jnp.array([1, 4])].set(jnp.array([2.0, 3.0]))
    ),
    "random": lambda x, m: (
        jax.random.normal(key_of(x), (3,)),
        jax.random.randint(key_of(x), (), 0, 9),
    ),
    "branches": lambda x, m: (
        lax.cond(x[0] > 0, jnp.sin, jnp.cos, m),
        when(x[1] > 0, lambda: 2 * x, x),
    ),
    "loops": lambda x, m: (halved(x), jax.vmap(halved)(m), amend(x[0] > 0, jnp.exp, m)),
    "scans": lambda x, m: (
        lax.scan(lambda carry, row: (carry * row + x, carry[0]), jnp.ones(11), m, reverse=True),
        lax.map(jnp.sum, m),
    ),
    "derivatives": lambda x, m: jax.grad(lambda x: jax.nn.softplus(jax.nn.relu(m @ x)).sum())(x),
    "long arrays": lambda x, m: (
        TABLE @ x,
        halved(jnp.tile(x, 5)),
        jnp.tile(x, 5).at[x.argmax()].add(1) @ TABLE[:55],
    ),
    "library calls": lambda x, m: (jnp.sort(x), jnp.linalg.eigvalsh(m @ m.T)),
}


@pytest.mark.parametrize("as_one", [False, True], ids=["apart", "one kernel"])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_it_equals_vmap(name, as_one):
    jaxpr = jax.make_jaxpr(FUNCTIONS[name])(X[0], M[0])
    fits = one_kernel.fits(jaxprs.equations(jaxpr))
    assert fits == (name not in ("long arrays", "library calls"))
    in_kernel = as_one and fits

    def with_seeds_last(*arrays):
        inputs = [jnp.moveaxis(array, 0, seeds_last.axis_for(array.shape[1:])) for array in arrays]
        group = SeedGroup(seeds=SEEDS, one_kernel=in_kernel)
        outputs = seeds_last.run(jaxpr, group, shared=[], own=inputs)
        axes = [seeds_last.axis_for(output_type.shape) for output_type in jaxpr.out_avals]
        return [jnp.moveaxis(output, axis, 0) for output, axis in zip(outputs, axes, strict=True)]

    @jax.jit
    def batched(*arrays):
        if in_kernel:
            return kernels.call(with_seeds_last, *arrays)
        return with_seeds_last(*arrays)

    by_vmap = jax.jit(jax.vmap(FUNCTIONS[name]))(X, M)
    for found, expected in zip(batched(X, M), jax.tree.leaves(by_vmap), strict=True):
        assert found.dtype == expected.dtype
        np.testing.assert_allclose(found, expected, rtol=2e-5, atol=2e-5)


def nested_loops(x, m):
    """A `while` inside a `scan` inside a `map`."""

    def grow(y):
        shifted = jnp.sin(y).sum() * 0.01 + y
        return shifted + jnp.tanh(m.sum() * y) ** 2 + jnp.cos(y * TABLE[0, 0]) ** 2

    def grow_to_limit(start, limit):
        end = lax.while_loop(lambda y: y.sum() < limit, grow, start)
        return end, end[0]

    def grow_to_each_limit(start):
        return lax.scan(grow_to_limit, start, jnp.arange(5.0, 20, 5))

    return lax.map(grow_to_each_limit, x + 1), x.sum()


@pytest.mark.parametrize("depth", range(5))
def test_loops_taken_apart_give_the_same_numbers(depth, monkeypatch):
    monkeypatch.setattr(kernels, "_EQUATIONS_PER_KERNEL", 4)
    split = jax.jit(lambda *args: kernels.call(nested_loops, *args, depth=depth))
    chex.assert_trees_all_close(split(X, M[0]), nested_loops(X, M[0]), rtol=1e-4)

    equations = jaxprs.equations(split.trace(X, M[0]).jaxpr)
    kernel_count = [equation.params.get("name") for equation in equations].count("kernel")
    if depth == 0:
        assert kernel_count == 1
    elif depth == 4:
        assert kernel_count >= 6
    else:
        assert kernel_count >= 3


def test_one_kernel_survives_arguments_that_go_unused():
    closed_over = jnp.asarray(TABLE)

    def function(x, ignored, empty, key):
        def step(i, carry):
            used, unused = carry
            used += 1
            unused += ignored[i]
            unused += closed_over[i, 0]
            unused += jnp.asarray(TABLE)[i, 1]
            unused += empty.sum()
            return used, unused

        used, _ = lax.fori_loop(0, 3, step, (x, 0.0))
        return used

    in_kernel = jax.jit(lambda *args: kernels.call(function, *args))
    found = in_kernel(X[0], X[1], X[0, :0], jax.random.key(0))
    np.testing.assert_allclose(found, X[0] + 3, atol=1e-6)


@pytest.mark.parametrize("spare_iterations", [None, 0, 2, 3])
def test_the_fast_path_is_right_or_says_that_it_is_not(spare_iterations):
    def function(x):
        def slow():
            is_rare = (x[0] > 0) & (x[1] > 1)
            each_entry_halved = jax.vmap(halved)(x[:, None])[:, 0]
            return when(is_rare, lambda: -x, each_entry_halved, RARE)

        return amend(x[2] > 0, jnp.exp, when(x[0] > 0, slow, x, CHEAP), CHEAP)

    rows = RNG.normal(size=(200, 3)).astype("f")
    jaxpr = jax.make_jaxpr(function)(rows[0])
    attempt = jax.jit(jax.vmap(lambda x: fast_path.attempt(jaxpr, spare_iterations, x)))
    (found,), needs_rerun = attempt(rows)

    should_need_rerun = (rows[:, 0] > 0) & (rows[:, 1] > 1)
    if spare_iterations is not None:
        needs_more_halvings = np.abs(rows).max(axis=1) > 0.4 * 2**spare_iterations
        should_need_rerun |= needs_more_halvings
    np.testing.assert_array_equal(needs_rerun, should_need_rerun)
    assert not needs_rerun.all()

    expected = jax.jit(jax.vmap(function))(rows)
    np.testing.assert_allclose(found[~needs_rerun], expected[~needs_rerun], rtol=1e-6)
    has_loop = "while" in attempt.lower(rows).as_text()
    assert has_loop == (spare_iterations is None)
