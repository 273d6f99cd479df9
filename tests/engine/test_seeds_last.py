"""The batching pass against `jax.vmap`, and the usual round against the code as written."""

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
X, M = RNG.normal(size=(SEEDS, 11)).astype("f"), RNG.normal(size=(SEEDS, 3, 11)).astype("f")
TABLE = RNG.normal(size=(60, 11)).astype("f")


def halved(x):
    return iterate(lambda y: jnp.abs(y).max() > 0.4, lambda y: y / 2, x)


def key_of(x):
    return jax.random.key(lax.bitcast_convert_type(x[0], jnp.uint32))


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
        lax.scan(lambda c, r: (c * r + x, c[0]), jnp.ones(11), m, reverse=True),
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

    def batched(*arrays):
        inputs = [jnp.moveaxis(array, 0, seeds_last.axis_for(array.shape[1:])) for array in arrays]
        outputs = seeds_last.run(jaxpr, SeedGroup(SEEDS, as_one and fits), [], inputs)
        return [
            jnp.moveaxis(a, seeds_last.axis_for(k.shape), 0)
            for a, k in zip(outputs, jaxpr.out_avals, strict=True)
        ]

    found = jax.jit(
        lambda *arrays: kernels.call(batched, *arrays) if as_one and fits else batched(*arrays)
    )
    for ours, theirs in zip(
        found(X, M), jax.tree.leaves(jax.jit(jax.vmap(FUNCTIONS[name]))(X, M)), strict=True
    ):
        assert ours.dtype == theirs.dtype
        np.testing.assert_allclose(ours, theirs, rtol=2e-5, atol=2e-5)


@pytest.mark.parametrize("depth", range(5))
def test_loops_taken_apart_give_the_same_numbers(depth, monkeypatch):
    def function(x, m):
        def row(total, limit):
            def turn(y):
                return (
                    jnp.sin(y).sum() * 0.01
                    + y
                    + jnp.tanh(m.sum() * y) ** 2
                    + jnp.cos(y * TABLE[0, 0]) ** 2
                )

            return (end := lax.while_loop(lambda y: y.sum() < limit, turn, total)), end[0]

        return lax.map(lambda each: lax.scan(row, each, jnp.arange(5.0, 20, 5)), x + 1), x.sum()

    monkeypatch.setattr(kernels, "_PIECE", 4)
    split = jax.jit(lambda *args: kernels.call(function, *args, depth=depth))
    chex.assert_trees_all_close(split(X, M[0]), function(X, M[0]), rtol=1e-4)
    calls = [
        e for e in jaxprs.equations(split.trace(X, M[0]).jaxpr) if e.params.get("name") == "kernel"
    ]
    assert len(calls) == 1 if depth == 0 else len(calls) >= (6 if depth == 4 else 3)


def test_one_kernel_survives_arguments_that_go_unused():
    closed_over = jnp.asarray(TABLE)

    def function(x, ignored, empty, key):
        def turn(i, state):
            return state[0] + 1, state[1] + ignored[i] + closed_over[i, 0] + jnp.asarray(TABLE)[
                i, 1
            ] + empty.sum()

        return lax.fori_loop(0, 3, turn, (x, 0.0))[0]

    found = jax.jit(lambda *args: kernels.call(function, *args))(
        X[0], X[1], X[0, :0], jax.random.key(0)
    )
    np.testing.assert_allclose(found, X[0] + 3, atol=1e-6)


@pytest.mark.parametrize("spare", [None, 0, 2, 3])
def test_the_usual_round_is_right_or_says_that_it_is_not(spare):
    def function(x):
        def slow():
            return when(
                (x[0] > 0) & (x[1] > 1), lambda: -x, jax.vmap(halved)(x[:, None])[:, 0], RARE
            )

        return amend(x[2] > 0, jnp.exp, when(x[0] > 0, slow, x, CHEAP), CHEAP)

    rows = RNG.normal(size=(200, 3)).astype("f")
    jaxpr = jax.make_jaxpr(function)(rows[0])
    attempt = jax.jit(jax.vmap(lambda x: fast_path.attempt(jaxpr, spare, x)))
    (found,), hard = attempt(rows)
    too_long = spare is not None and np.abs(rows).max(axis=1) > 0.4 * 2**spare
    np.testing.assert_array_equal(hard, (rows[:, 0] > 0) & (rows[:, 1] > 1) | too_long)
    np.testing.assert_allclose(found[~hard], jax.jit(jax.vmap(function))(rows)[~hard], rtol=1e-6)
    assert not hard.all() and ("while" in attempt.lower(rows).as_text()) == (spare is None)
