"""`to_optax` behaves as optax's own optimisers do, and `from_optax` runs them unchanged."""

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import orbax.checkpoint as ocp
import pytest
from catalogue import LEARNERS
from helpers import run_linear

import sea_jax as sea

OURS = sea.to_optax(sea.CLAOONS(curvature="diagonal"), average=True)


def make_params():
    return {
        "w": jnp.array([[1.0, -2.0], [0.5, 0.0]], jnp.float32),
        "b": jnp.array([3.0], jnp.float32),
    }


def loss(params, shift=0.0):
    total = 0
    for leaf in jax.tree.leaves(params):
        error = leaf.astype(jnp.float32) - 4 - shift
        total += jnp.sqrt(1 + jnp.sum(error**2))
    return total


def stepper(optimiser, **extras):
    @jax.jit
    def step(params, state, shift=0.0):
        updates, state = optimiser.update(jax.grad(loss)(params, shift), state, params, **extras)
        return optax.apply_updates(params, updates), state

    return step


def train(optimiser, params, steps=6, **extras):
    step = stepper(optimiser, **extras)
    state = optimiser.init(params)
    for _ in range(steps):
        params, state = step(params, state)
    return params, state


def directly(learner, params, steps, as_loss):
    """Run the learner without optax, and return its last point and its mean point as trees.

    `as_loss(f, x)` makes a round's loss from the true one and the learner's decision.
    """
    x0, unravel = jax.flatten_util.ravel_pytree(params)

    def flat_loss(x):
        return loss(unravel(x))

    @jax.jit
    def update(state):
        return learner.update(state, as_loss(flat_loss, learner.decide(state)))

    state = learner.init(x0)
    points = []
    for _ in range(steps):
        state = update(state)
        points.append(learner.decide(state))
    return unravel(points[-1]), unravel(jnp.mean(jnp.stack(points), axis=0))


def test_it_follows_the_learner_and_averages_its_iterates():
    params, state = train(OURS, make_params(), unknown=1, value=0.0)
    last, mean = directly(sea.CLAOONS(curvature="diagonal"), make_params(), 6, lambda f, x: f)
    chex.assert_trees_all_close(params, last, atol=1e-5)
    chex.assert_trees_all_close(sea.averaged_params(state, params), mean, atol=1e-5)


@pytest.mark.parametrize("name", LEARNERS)
def test_every_learner_takes_gradients_alone(name):
    optimiser = sea.to_optax(LEARNERS[name](1.0))
    params = {"w": jnp.ones(2) / 3, "b": jnp.float32(1 / 3)}
    state = jax.eval_shape(optimiser.init, params)
    updates, after = jax.eval_shape(optimiser.update, params, state, params)
    assert (updates, after) == (jax.eval_shape(lambda: params), state)
    assert all(leaf.size for leaf in jax.tree.leaves(state))


def test_value_fn_runs_caoons_in_full():
    learner = sea.CAOONS(2.0, 8, curvature="diagonal")
    shared, _ = train(sea.to_optax(learner), make_params(), 8)
    full, _ = train(
        sea.to_optax(learner), make_params(), 8, value_fn=lambda p, shift: loss(p, shift), shift=0.0
    )

    def linearised(f, x):
        return sea.linear(jax.grad(f)(x))

    on_true_loss, _ = directly(learner, make_params(), 8, lambda f, x: f)
    on_linear_loss, _ = directly(learner, make_params(), 8, linearised)
    chex.assert_trees_all_close(full, on_true_loss, atol=1e-6)
    chex.assert_trees_all_close(shared, on_linear_loss, atol=1e-6)

    masked = optax.masked(sea.to_optax(learner), {"w": True, "b": False})
    with pytest.raises(ValueError, match="cannot be used under"):
        train(masked, make_params(), value_fn=loss)


def test_chain_and_inject_hyperparams():
    def build(scale):
        return optax.chain(optax.scale(2.0), sea.to_optax(sea.CLAOONS(scale, curvature="diagonal")))

    def doubled(f, x):
        return lambda y: 2 * f(y)

    expected, _ = directly(sea.CLAOONS(3.0, curvature="diagonal"), make_params(), 6, doubled)
    params, _ = train(optax.inject_hyperparams(build)(scale=3.0), make_params())
    chex.assert_trees_all_close(params, expected, atol=1e-5)


def test_masked_and_partition_with_a_hint():
    hint = jax.tree.map(jnp.ones_like, make_params())
    alone = {name: train(OURS, leaf, hint=hint[name]) for name, leaf in make_params().items()}
    split = optax.partition({"w": OURS, "b": OURS, "unused": OURS}, {"w": "w", "b": "b"})
    params, state = train(split, make_params(), hint=hint)
    chex.assert_trees_all_close(params, {name: run[0] for name, run in alone.items()}, atol=1e-6)
    chex.assert_trees_all_close(
        sea.averaged_params(state, params),
        {n: sea.averaged_params(s, p) for n, (p, s) in alone.items()},
    )
    params, state = train(optax.masked(OURS, {"w": True, "b": False}), make_params(), hint=hint)
    np.testing.assert_allclose(params["w"], alone["w"][0], atol=1e-6)
    assert sea.averaged_params(state, params)["b"] == params["b"]
    assert not np.allclose(params["w"], train(OURS, make_params()["w"])[0])


def test_multi_steps_equals_one_step_on_the_mean():
    def mean_loss(params, shifts):
        return sum(loss(params, shift) for shift in shifts) / 3

    accumulating = optax.MultiSteps(OURS, 3)
    step = stepper(accumulating)
    params = make_params()
    carry = (params, accumulating.init(params))
    state = OURS.init(params)
    for shifts in ([0.0, 1.0, -9.0], [2.0, -1.0, 0.0]):
        mean = jax.grad(mean_loss)(params, shifts)
        updates, state = OURS.update(mean, state, params)
        params = optax.apply_updates(params, updates)
        for shift in shifts:
            carry = step(*carry, shift)
        chex.assert_trees_all_close(carry[0], params, atol=1e-6)


def test_apply_if_finite_skips_a_nan_and_without_it_the_nan_is_reported():
    guarded = optax.apply_if_finite(OURS, 5)
    step = stepper(guarded)
    carry = (make_params(), guarded.init(make_params()))
    for shift in (0.0, np.nan, 0.0):
        carry = step(*carry, shift)
    chex.assert_trees_all_close(carry[0], train(OURS, make_params(), 2)[0], atol=1e-6)
    assert sea.optax_status(carry[1]) == sea.Status.OK
    _, state = stepper(OURS)(make_params(), OURS.init(make_params()), np.nan)
    assert sea.optax_status(state) == sea.Status.NON_FINITE


@pytest.mark.parametrize("wide", [False, True])
def test_mixed_and_missing_leaves(wide):
    with jax.enable_x64(wide):
        params = {
            "half": jnp.ones(2, jnp.bfloat16),
            "single": jnp.ones((), jnp.float32),
            "none": None,
            "frozen": jnp.ones(1, jnp.float32),
        }
        gradients = params | {"frozen": None}
        optimiser = sea.to_optax(sea.from_optax(optax.sgd(1e-3)))
        update = jax.jit(optimiser.update)
        state = optimiser.init(params)
        for _ in range(250):  # each step is under half of bfloat16's spacing
            updates, state = update(gradients, state, params)
            chex.assert_trees_all_equal_dtypes(updates, gradients)
            params = jax.tree.map(lambda p, u: p if u is None else p + u, params, updates)
        assert {leaf.dtype.name for leaf in jax.tree.leaves(state)} == {"float32", "int32"}
        np.testing.assert_allclose(
            np.r_[params["half"].astype(float), params["single"]], 0.75, atol=4e-3
        )
        assert params["frozen"] == 1 and update._cache_size() == 1


@pytest.mark.parametrize("params", [make_params, lambda: jnp.ones(3)], ids=["tree", "vector"])
def test_donation_a_zero_first_gradient_and_one_compilation(params):
    def step(params, state):
        updates, state = OURS.update(jax.tree.map(jnp.zeros_like, params), state, params)
        return optax.apply_updates(params, updates), state

    step = jax.jit(step, donate_argnums=(0, 1))
    first = params()
    last, state = step(*step(first, OURS.init(first)))
    chex.assert_trees_all_equal(last, params())
    assert step._cache_size() == 1 and sea.optax_status(state) == 0


@pytest.mark.parametrize("curvature", ["full", sea.Sketch(2)], ids=str)
def test_orbax_resumes_across_a_restart(curvature, tmp_path):
    learner = sea.CLAOONS(curvature=curvature)
    optimiser = sea.to_optax(learner, average=True)
    step = stepper(optimiser)
    carry = (make_params(), optimiser.init(make_params()))
    for _ in range(3):
        carry = step(*carry)
    with ocp.StandardCheckpointer() as checkpointer:
        checkpointer.save(tmp_path / "saved", carry)
        checkpointer.wait_until_finished()
        resumed = checkpointer.restore(
            tmp_path / "saved", (make_params(), optimiser.init(make_params()))
        )
    restarts = learner.internals(carry[1].learner)["restarts"]
    for _ in range(20):
        carry = step(*carry)
        resumed = step(*resumed)
    chex.assert_trees_all_equal(resumed, carry)
    assert learner.internals(carry[1].learner)["restarts"] > restarts


def test_mistakes_name_their_cause():
    params = make_params()
    with pytest.raises(ValueError, match=r"update\(gradients, state, params\)"):
        OURS.update(params, OURS.init(params))
    with pytest.raises(TypeError, match=r"params\['steps'\] is int32"):
        OURS.init({"steps": jnp.int32(1)})
    with pytest.raises(ValueError, match="average=True"):
        sea.averaged_params(sea.to_optax(sea.FreeGrad()).init(params), params)
    with pytest.raises(TypeError, match="needs the factory"):
        sea.from_optax(optax.adam(0.1), learning_rate=0.1)


@pytest.mark.parametrize("name", ["dog", "dowg", "cocob", "prodigy"])
def test_from_optax_equals_the_optimiser(name):
    optimiser = getattr(optax.contrib, name)()
    x = jnp.ones(3)
    gradients = np.random.default_rng(0).normal(0.5, size=(20, 3)).astype("float32")
    played, last = run_linear(sea.from_optax(optimiser), x, gradients)
    update = jax.jit(optimiser.update)
    state = optimiser.init(x)
    for gradient, point in zip(gradients, played, strict=True):
        np.testing.assert_allclose(point, x, rtol=1e-5)
        updates, state = update(gradient, state, x)
        x = x + updates
    assert last.status == 0


def test_an_optimisers_rate_can_be_swept_and_a_line_search_gets_the_loss():
    env = sea.envs.Target(dim=3, noise=0.0)
    swept = sea.sweep(
        sea.from_optax(optax.adam, learning_rate=1), env, {"learner.learning_rate": [0.01, 0.1]}, 50
    )
    fixed = sea.simulate(sea.from_optax(optax.adam(0.1)), env, 50)
    np.testing.assert_allclose(swept.final()[:, 1], fixed.regret[:, -1], rtol=1e-5)
    result = sea.simulate(sea.from_optax(optax.lbfgs, memory_size=3), env, 10)
    np.testing.assert_allclose(result.decision, result.comparator, atol=1e-3)


def test_the_readers_can_still_be_imported_from_their_first_module():
    from sea_jax.bridge.to_optax import averaged_params, optax_status

    assert (averaged_params, optax_status) == (sea.averaged_params, sea.optax_status)
