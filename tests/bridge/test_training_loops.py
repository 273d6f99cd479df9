"""`autoscale` and `to_optax` in real loops, and in the places where optax's own optimisers work."""

import subprocess
import sys
from pathlib import Path

import chex
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from flax import linen, nnx
from flax.training.train_state import TrainState
from helpers import Descent

import sea_jax as sea

X = np.random.default_rng(0).normal(size=(32, 2)).astype("float32")
Y = X @ np.float32([[1.0], [-2.0]]) + 0.5
OURS = {
    "autoscale": sea.autoscale(weight_decay=1e-4),
    "to_optax": sea.to_optax(sea.Leashed(), average=True),
}
both = pytest.mark.parametrize("name", OURS)


def error(predictions):
    return jnp.mean((predictions - Y) ** 2)


@both
def test_an_nnx_loop(name):
    model = nnx.Linear(2, 1, rngs=nnx.Rngs(0))
    optimiser = nnx.Optimizer(model, OURS[name], wrt=nnx.Param)
    first = error(model(X))

    @nnx.jit
    def step(model, optimiser):
        gradients = nnx.grad(lambda model: error(model(X)))(model)
        optimiser.update(model, gradients)

    kernels = []
    for _ in range(150):
        step(model, optimiser)
        kernels.append(np.array(model.kernel[...]))
    assert error(model(X)) < first / 20 and sea.optax_status(optimiser.opt_state) == 0
    if name == "to_optax":
        nnx.update(model, sea.averaged_params(optimiser.opt_state, nnx.state(model, nnx.Param)))
        np.testing.assert_allclose(model.kernel[...], np.mean(kernels, axis=0), rtol=1e-4)
    else:
        rates = sea.autoscale_rates(optimiser.opt_state)
        assert set(rates) == {"bias", "kernel"} and float(rates["kernel"]) > 0


@both
def test_a_linen_loop(name):
    model = linen.Dense(1)
    state = TrainState.create(
        apply_fn=model.apply, params=model.init(jax.random.key(0), X), tx=OURS[name]
    )
    loss = jax.jit(lambda params: error(model.apply(params, X)))
    step = jax.jit(lambda state: state.apply_gradients(grads=jax.grad(loss)(state.params)))
    first = loss(state.params)
    for _ in range(150):
        state = step(state)
    assert loss(state.params) < first / 20


@both
def test_a_whole_equinox_model_with_a_frozen_layer(name):
    first, second = jax.random.split(jax.random.key(0))
    layers = [
        eqx.nn.Linear(2, 2, key=first),
        eqx.nn.Dropout(0.1, inference=True),
        eqx.nn.Lambda(jax.nn.identity),
    ]
    initial = eqx.nn.Sequential([*layers, eqx.nn.Linear(2, 1, key=second)])
    model = initial
    trained = eqx.tree_at(lambda m: m[0].bias, jax.tree.map(eqx.is_array, model), False)

    @eqx.filter_jit
    def step(model, state):
        part, rest = eqx.partition(model, trained)

        def loss(part):
            return error(jax.vmap(eqx.combine(part, rest))(X))

        gradients = jax.grad(loss)(part)
        updates, state = OURS[name].update(gradients, state, model)
        return eqx.apply_updates(model, updates), state

    state = OURS[name].init(eqx.filter(model, trained))
    for _ in range(150):
        model, state = step(model, state)
    assert error(jax.vmap(model)(X)) < error(jax.vmap(initial)(X)) / 10
    np.testing.assert_array_equal(model[0].bias, initial[0].bias)


def descend(optimiser, params, state, steps=5):
    update = jax.jit(optimiser.update)
    for _ in range(steps):
        updates, state = update(jax.tree.map(jnp.sin, params), state, params)
        params = optax.apply_updates(params, updates)
    return params, state


@both
def test_weights_loaded_after_an_abstract_or_a_real_init_are_kept(name):
    optimiser = OURS[name]
    loaded = {"w": jnp.array([5.0, -7.0])}
    expected = descend(optimiser, loaded, optimiser.init(loaded))
    for before in (jnp.ones(2), jax.ShapeDtypeStruct((2,), jnp.float32)):
        chex.assert_trees_all_close(
            descend(optimiser, loaded, optimiser.init({"w": before})), expected
        )
    assert sea.optax_status(expected[1]) == 0


def test_weights_loaded_in_mid_run_are_kept_or_flagged():
    params = {"w": jnp.array([5.0, -7.0])}
    loaded = {"w": jnp.array([50.0, 9.0])}
    after = {}
    for name, optimiser in OURS.items():
        _, state = descend(optimiser, params, optimiser.init(params))
        after[name] = descend(optimiser, loaded, state, steps=2)
    chex.assert_trees_all_close(after["autoscale"][0], loaded, rtol=0.1)
    assert [sea.optax_status(state) for _, state in after.values()] == [0, sea.Status.OVERWRITTEN]


@both
@pytest.mark.parametrize("size", [3, 300])
def test_tree_map_params_finds_the_copies_of_the_parameters(name, size):
    optimiser = (
        sea.autoscale() if name == "autoscale" else sea.to_optax(sea.CLAOONS(), average=True)
    )
    state = jax.eval_shape(optimiser.init, {"w": jnp.ones((size, 1))})
    is_copy = optax.tree_map_params(
        optimiser, lambda _: True, state, transform_non_params=lambda _: False
    )
    assert is_copy == jax.tree.map(lambda leaf: leaf.shape == (size, 1), state)


def bowl(params, **batch):
    return jnp.sum((params - batch["centre"]) ** 2) / 2


class Implicit(Descent):
    """It takes the gradient one step ahead, and does not say so in `queries`."""

    def update(self, state, loss, hint=None):
        ahead = super().update(state, loss)
        return state - self.rate * jax.grad(loss)(ahead)


@pytest.mark.parametrize(
    "before, slope",
    [
        (optax.identity(), lambda y: y - [3, 4]),
        (optax.clip_by_global_norm(1.0), lambda y: (y - [3, 4]) / 8**0.5),
        (optax.add_decayed_weights(0.5), lambda y: y - [3, 4] + [0.5, 1]),
        (optax.set_to_zero(), lambda y: 0 * y),
    ],
    ids=["nothing", "clipping", "weight decay", "zero"],
)
def test_value_fn_reaches_a_users_learner_with_its_batch_and_the_chain(before, slope):
    optimiser = optax.chain(before, sea.to_optax(Implicit(0.5)))
    params = jnp.array([1.0, 2.0])
    centre = jnp.array([3.0, 4.0])
    updates, _ = optimiser.update(
        params - centre, optimiser.init(params), params, value_fn=bowl, centre=centre
    )
    start = np.array([1, 2])
    ahead = start - 0.5 * slope(start)
    np.testing.assert_allclose(updates, -0.5 * slope(ahead), atol=1e-6)


def test_a_learner_whose_init_cannot_be_traced_still_runs():
    class Eager(Descent):
        def init(self, x0, hint=None):
            return np.array(x0)

    optimiser = sea.to_optax(Eager(0.5))
    params = jnp.ones(1)
    after, state = descend(optimiser, params, optimiser.init(params), 1)
    assert after == 1 - 0.5 * jnp.sin(1.0) and sea.optax_status(state) == 0
    _, state = descend(optimiser, 2 * params, optimiser.init(params), 1)
    assert sea.optax_status(state) == sea.Status.OVERWRITTEN


def test_from_optax_takes_multi_steps_and_counts():
    def played(learner, rounds):
        state = learner.init([0.0])
        for _ in range(rounds):
            state = learner.update(state, sea.linear([1.0]))
        return float(learner.decide(state)[0])

    def warmed(peak, warmup_steps=None):
        return optax.sgd(optax.linear_schedule(0.0, peak, warmup_steps))

    assert played(sea.from_optax(optax.MultiSteps(optax.sgd(0.5), 2)), 5) == -1.0
    learner = sea.from_optax(warmed, peak=1, warmup_steps=4)
    assert played(learner, 4) == -1.5 and jax.tree.leaves(learner) == [1]
    learner = sea.from_optax(optax.contrib.schedule_free_sgd, learning_rate=0.1, warmup_steps=5)
    assert played(learner, 9) < 0


def test_on_several_devices():
    subprocess.run([sys.executable, Path(__file__).with_name("sharded.py")], check=True)
