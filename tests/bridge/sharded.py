"""Run by test_training_loops.py, in a process of its own with four devices."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import P
from jax.sharding import AxisType

import sea_jax as sea

jax.config.update("jax_num_cpu_devices", 4)
RNG = np.random.default_rng(0)
PARAMS = {"w": RNG.normal(size=(6, 4)), "v": RNG.normal(size=(8, 2)), "b": np.zeros(3)}
PARAMS = jax.tree.map(np.float32, PARAMS)
SPECS = {"w": P("a", "b"), "v": P(None, "b"), "b": P()}
ENSEMBLE = sea.autoscale(ensemble_axes="seeds")


def trainer(optimiser):
    def step(carry, _):
        params, state = carry
        gradients = jax.tree.map(lambda p: jnp.tanh(p - 1), params)
        updates, state = optimiser.update(gradients, state, params)
        return (optax.apply_updates(params, updates), state), None

    return lambda params, state: jax.lax.scan(step, (params, state), length=20)[0]


def assert_close(actual, expected):
    chex.assert_trees_all_close(
        jax.device_get(actual), jax.device_get(expected), rtol=1e-4, atol=1e-5
    )


def sharded_parameters(optimiser, is_autoscale):
    """Training on a mesh gives what one device does, and `autoscale` never gathers a leaf."""
    train = trainer(optimiser)
    expected = jax.jit(train)(PARAMS, optimiser.init(PARAMS))[0]
    for kind in (AxisType.Explicit, AxisType.Auto):
        with jax.set_mesh(jax.make_mesh((2, 2), ("a", "b"), (kind, kind))):
            params = jax.device_put(PARAMS, SPECS)
            first = optimiser.init(params)
            program = jax.jit(train).lower(params, first).compile()
            after, state = program(params, first)
            assert_close(after, expected)
            if is_autoscale:
                assert "all-gather" not in program.as_text() and "all-reduce" in program.as_text()
                large = [leaf for leaf in jax.tree.leaves((first, state)) if leaf.shape == (6, 4)]
                assert len(large) == 6
                assert all(leaf.addressable_shards[0].data.shape == (3, 2) for leaf in large)
    if is_autoscale:
        specs = optax.tree_map_params(
            optimiser, lambda _, spec: spec, first, SPECS, transform_non_params=lambda _: P()
        )
        mesh = jax.make_mesh((2, 2), ("a", "b"), (AxisType.Auto,) * 2)
        manual = jax.shard_map(
            lambda p: train(p, optimiser.init(p)),
            mesh=mesh,
            in_specs=(SPECS,),
            out_specs=(SPECS, specs),
        )
        program = jax.jit(manual).lower(PARAMS).compile()
        assert "all-gather" not in program.as_text()
        assert_close(program(PARAMS)[0], expected)


def sharded_seeds(run):
    starts = RNG.normal(size=(8, 3)).astype("float32") / 9
    mesh = jax.make_mesh((4,), ("seeds",), (AxisType.Auto,))
    manual = jax.shard_map(jax.vmap(run), mesh=mesh, in_specs=P("seeds"), out_specs=P("seeds"))
    on_one_device = jax.jit(jax.vmap(run))
    assert_close(jax.jit(manual)(starts), on_one_device(starts))


def learn(x0, learner=sea.CLAOONS()):  # noqa: B008
    def loss(x):
        return jnp.sum((x - 20 * x0) ** 2)

    def one_round(state, _):
        return learner.update(state, loss), None

    state, _ = jax.lax.scan(one_round, learner.init(x0), length=20)
    return learner.decide(state)


def train_ensemble_member(x0):
    params, _ = trainer(ENSEMBLE)(x0, ENSEMBLE.init(x0))
    return params


sharded_parameters(sea.autoscale(), is_autoscale=True)
sharded_parameters(sea.to_optax(sea.CLAOONS(), average=True), is_autoscale=False)
sharded_seeds(learn)
sharded_seeds(train_ensemble_member)
