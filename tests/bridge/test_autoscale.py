"""`autoscale` against plain NumPy, on a regression of known noise, and with other learners."""

import functools

import chex
import jax
import jax.numpy as jnp
import numpy as np
import optax
import orbax.checkpoint as ocp
import pytest
from helpers import Descent

import sea_jax as sea

RNG = np.random.default_rng(0)
FEATURES = RNG.normal(size=(600, 16, 5)).astype("float32")
TRUE_WEIGHTS = RNG.normal(size=5)
NOISE = 0.1 * RNG.normal(size=(600, 16))
TARGETS = (FEATURES @ TRUE_WEIGHTS + 2 + NOISE).astype("float32")
ZERO = {"b": np.float32(0), "w": np.zeros(5, "float32")}
START = {"b": np.float32(0), "w": np.ones(5, "float32")}
DEFAULT = sea.autoscale()


def loss(params, x, y):
    predictions = x @ params["w"] + params["b"]
    return jnp.mean((predictions - y) ** 2)


@functools.partial(jax.jit, static_argnums=0)
def train(optimiser, params, scale=1.0, state=None):
    """Train on the targets times `scale`.

    Returns the last parameters, the last state, and the late loss over that of the noise alone.
    """

    def step(carry, batch):
        params, state = carry
        value, gradients = jax.value_and_grad(loss)(params, *batch)
        updates, state = optimiser.update(gradients, state, params)
        return (optax.apply_updates(params, updates), state), value

    if state is None:
        state = optimiser.init(params)
    (params, state), losses = jax.lax.scan(step, (params, state), (FEATURES, scale * TARGETS))
    return params, state, losses[-100:].mean() / (0.1 * scale) ** 2


def gradient(x):
    return [np.tanh(x[0] - 2), x[1] + 1]


def test_with_no_decay_it_equals_its_equations_in_numpy(x64):
    def schedule(t):
        return 0.6 + 0.4 * 0.97**t

    x = [np.array([3.0, -4.0]), np.zeros(3)]
    optimiser = sea.autoscale(optax.sgd(1.0), Descent(1 / 16), schedule=schedule, weight_decay=0.1)
    update = jax.jit(optimiser.update)
    params = x
    state = optimiser.init(x)

    anchor = x
    largest = np.zeros(2)
    logarithms = np.zeros(2)
    for t in range(60):
        updates, state = update(gradient(params), state, params)
        params = optax.apply_updates(params, updates)

        pace = schedule(t)
        g = gradient(x)
        anchor = [a + pace * (leaf - a) / (t + 10) for a, leaf in zip(anchor, x, strict=True)]
        slopes = np.array([g[k] @ (x[k] - anchor[k]) for k in range(2)])
        largest = np.maximum(0.995 * largest, np.abs(slopes))
        tilt = 0.25 / (1 + t / 300)
        shares = (slopes - tilt * np.abs(slopes)) / np.maximum(largest, 1e-300)
        rise = -0.2 * pace / np.sqrt(1 + t / 100) * shares
        logarithms = logarithms + rise
        rates = pace * 1e-3 * np.sqrt(12.5) * np.exp(logarithms)
        x = [
            x[k] - rates[k] * (g[k] + 0.1 * x[k]) + np.expm1(0.3 * rise[k]) * (x[k] - anchor[k])
            for k in range(2)
        ]
    chex.assert_trees_all_close(params, x, rtol=1e-5)
    np.testing.assert_allclose(sea.autoscale_rates(state), rates, rtol=1e-5)
    assert np.all(logarithms > 1)


def test_with_a_decay_it_equals_its_equations_in_numpy(x64):
    steps = 400
    multipliers = np.r_[np.arange(100) / 100, np.linspace(1, 0.1, 300)]
    noise = np.random.default_rng(0).normal(size=(steps, 5))
    start = np.array([3.0, -4.0, 0, 0, 0])
    table = jnp.array(multipliers)
    optimiser = sea.autoscale(optax.sgd(1.0), Descent(1 / 16), schedule=lambda t: table[t])

    def step(carry, noise):
        params, state = carry
        gradients = jnp.split(jnp.concatenate(params) - 2 + noise, [2])
        updates, state = optimiser.update(gradients, state, params)
        return (optax.apply_updates(params, updates), state), sea.autoscale_rates(state)

    params = np.split(start, [2])
    _, logged = jax.lax.scan(step, (params, optimiser.init(params)), noise)

    # The schedule is read ahead at a few steps, and the nearest to its peak is 107.
    floor = 1e-3 * np.sqrt(12.5) / multipliers[107]
    sizes = np.array([2, 3])
    x = anchor = start
    largest = logarithms = np.zeros(2)
    rates = []
    floors = []
    for t, multiplier in enumerate(multipliers):
        pace = multiplier / multipliers[: t + 1].max() if t else 0
        g = x - 2 + noise[t]
        anchor = anchor + pace * (x - anchor) / (t + 10)
        slopes = np.add.reduceat(g * (x - anchor), [0, 2])
        largest = np.maximum(0.995 * largest, np.abs(slopes))
        shares = (slopes - 0.25 / (1 + t / 300) * np.abs(slopes)) / np.maximum(largest, 1e-300)
        shares[(logarithms <= 0) & (shares > 0)] = 0

        old_heights = np.maximum(logarithms, 0)
        logarithms = logarithms - 0.16 * pace / np.sqrt(1 + t / 100) * shares
        excess = np.average(np.clip(logarithms, 0, 2), weights=np.sqrt(sizes)) - 0.05
        rise = 0.07 * pace / (1 + t / 100) * (excess if excess > 0 else 4 * excess)
        floor *= np.exp(rise)
        logarithms = np.maximum(logarithms - rise, np.minimum(logarithms, 0))
        heights = np.maximum(logarithms, 0)

        floors.append(floor)
        rates.append(multiplier * floor * np.exp(heights))
        rescalings = np.repeat(np.expm1(0.3 * (heights - old_heights)), sizes)
        x = x - np.repeat(rates[-1], sizes) * g + rescalings * (x - anchor)
    np.testing.assert_allclose(logged, np.transpose(rates), rtol=1e-4)
    assert floors[-1] > 10 * floors[0] and np.any(np.diff(floors) < 0)


def opposed_rates(optimiser, size, steps):
    """The last rates of a leaf whose loss is least where it began, and of one with no minimum."""

    def step(carry, sign):
        params, state = carry
        gradients = [jnp.sign(params[0] - 1) + sign / 2, jnp.ones(1)]
        updates, state = optimiser.update(gradients, state, params)
        return (optax.apply_updates(params, updates), state), None

    params = [jnp.ones(size), jnp.ones(1)]
    signs = (-1.0) ** np.arange(steps)
    (_, state), _ = jax.lax.scan(step, (params, optimiser.init(params)), signs)
    assert sea.optax_status(state) == sea.Status.OK
    return sea.autoscale_rates(state)


def test_a_small_leaf_climbs_far_above_the_floor_and_does_not_raise_it():
    optimiser = sea.autoscale(schedule=optax.cosine_decay_schedule(1.0, 10**6))
    on_floor, climbing = opposed_rates(optimiser, size=4096, steps=5000)
    assert 1e-4 < on_floor < 2e-3
    assert 1e6 < climbing < 1e12


def test_a_large_leaf_whose_slope_always_asks_for_less_keeps_up_with_the_others():
    large, _ = opposed_rates(DEFAULT, size=4096, steps=60)
    small, _ = opposed_rates(DEFAULT, size=4095, steps=60)
    assert large > 5 * small


def test_a_large_matrix_on_raw_features_is_not_drawn_up_to_the_rate_of_its_bias():
    weights = np.random.default_rng(0).normal(size=(512, 8)).astype("float32") / 7000

    def step(carry, key):
        params, state = carry
        x, noise = jnp.split(jax.random.normal(key, (32, 520)), [512], axis=1)
        x = 300 * x
        value, gradients = jax.value_and_grad(loss)(params, x, x @ weights + 5 + 0.3 * noise)
        updates, state = DEFAULT.update(gradients, state, params)
        return (optax.apply_updates(params, updates), state), value

    params = {"b": jnp.zeros(8), "w": jnp.zeros((512, 8))}
    keys = jax.random.split(jax.random.key(0), 3000)
    _, losses = jax.lax.scan(step, (params, DEFAULT.init(params)), keys)
    assert losses[-100:].mean() < 1.2 * 0.3**2


def test_the_rates_are_those_of_the_updates_under_wrappers_and_vmap():
    def scheduled(mask):
        schedule = optax.cosine_decay_schedule(0.5, 4)
        return optax.masked(sea.autoscale(optax.sgd(1.0), schedule=schedule), mask)

    optimiser = optax.chain(
        optax.clip(1.0),
        scheduled({"a": True, "b": False, "c": False}),
        scheduled({"a": False, "b": True, "c": False}),
    )

    @jax.jit
    @jax.vmap
    def last_step(size):
        params = {"a": size * jnp.ones(2), "b": 7 * size, "c": size}

        def step(state, _):
            updates, state = optimiser.update(params, state, params)
            return state, updates

        state, updates = jax.lax.scan(step, optimiser.init(params), length=4)
        return updates, sea.autoscale_rates(state)

    updates, rates = last_step(jnp.array([1.0, 30.0]))
    np.testing.assert_allclose(rates["a"], -updates["a"][:, -1, 0], rtol=1e-5)
    np.testing.assert_allclose(rates["b"], -updates["b"][:, -1], rtol=1e-5)
    assert rates["c"] is None
    with pytest.raises(ValueError, match=r"no state of sea\.autoscale"):
        sea.autoscale_rates(optax.adam(1.0).init(START))


def test_a_schedule_in_plain_python_works_in_a_loop_that_is_not_jitted():
    optimiser = sea.autoscale(schedule=lambda t: 0.5 if t < 10 else 0.1)
    _, state = optimiser.update(START, optimiser.init(START), START)
    assert sea.autoscale_rates(state)["w"] == pytest.approx(0.5e-3)


@pytest.mark.parametrize("scale", [1e-4, 1.0, 1e4])
def test_from_zero_it_reaches_the_noise_at_any_scale(scale):
    _, state, late = train(DEFAULT, ZERO, scale)
    assert late < 1.15 and sea.optax_status(state) == 0


@pytest.mark.parametrize(
    "options",
    [
        {"learner": sea.OONS(sea.Ball(5.0), 1.0)},
        {"learner": sea.CAOONS(1.0, 600)},
        {"learner": sea.KT(1.0)},
        {"learner": sea.KT(1.0), "schedule": optax.cosine_decay_schedule(1.0, 600)},
        {"base": optax.sgd(1.0, momentum=0.9)},
        {"base": optax.adamw(optax.cosine_decay_schedule(1.0, 600), weight_decay=1e-4)},
    ],
    ids=["OONS", "CA-OONS", "KT", "KT with a floor", "momentum", "AdamW"],
)
def test_other_learners_and_bases(options):
    _, state, late = train(sea.autoscale(**options), START)
    assert late < 1.5 and sea.optax_status(state) == 0


@pytest.mark.parametrize("peak", [1.0, 1e-3])
def test_a_schedule_of_any_peak_trains_and_its_end_freezes_the_parameters(peak):
    optimiser = sea.autoscale(schedule=optax.warmup_cosine_decay_schedule(0.0, peak, 50, 600))
    params, state, late = train(optimiser, START)
    assert late < 1.15
    chex.assert_trees_all_equal(train(optimiser, params, 5.0, state)[0], params)


def test_weight_decay_is_adamws_and_can_be_injected():
    mask = {"b": False, "w": True}
    factory = optax.inject_hyperparams(sea.autoscale, static_args="mask")
    decayed = train(factory(weight_decay=0.5, mask=mask), START)[0]
    on_adamw = sea.autoscale(optax.adamw(1.0, weight_decay=0.5, mask=mask))
    chex.assert_trees_all_close(decayed, train(on_adamw, START)[0], rtol=1e-3)
    assert np.linalg.norm(decayed["w"]) < 0.95 * np.linalg.norm(train(DEFAULT, START)[0]["w"])


def test_under_optaxs_wrappers():
    split = optax.partition(
        {"b": optax.set_to_zero(), "w": DEFAULT, "unused": DEFAULT}, {"b": "b", "w": "w"}
    )
    wrapped = optax.MultiSteps(
        optax.apply_if_finite(optax.chain(optax.clip_by_global_norm(1.0), split), 3), 2
    )
    params, state, late = train(wrapped.gradient_transformation(), START | {"b": np.float32(2)})
    assert late < 1.3 and params["b"] == 2 and sea.optax_status(state) == 0


def test_bfloat16_leaves_of_ones_still_learn():
    params, state, late = train(DEFAULT, jax.tree.map(jnp.bfloat16, START))
    assert late < 1.5
    assert params["w"].dtype == jnp.bfloat16
    assert state.anchor["w"].dtype == jnp.float32


def test_a_nan_is_reported_and_a_loss_with_no_minimum_overflows_nothing():
    assert sea.optax_status(train(DEFAULT, START, np.nan)[1]) == sea.Status.NON_FINITE

    def step(carry, _):
        params, state = carry
        updates, state = DEFAULT.update(jnp.ones(2), state, params)
        return (params + updates, state), None

    params, state = jax.lax.scan(step, (jnp.ones(2), DEFAULT.init(jnp.ones(2))), length=5000)[0]
    assert np.all((params < -1e6) & np.isfinite(params)) and sea.optax_status(state) == 0


def test_donation_one_compilation_and_orbax(tmp_path):
    @functools.partial(jax.jit, donate_argnums=(0, 1))
    def step(params, state):
        gradients = jax.grad(loss)(params, FEATURES[0], TARGETS[0])
        updates, state = DEFAULT.update(gradients, state, params)
        return optax.apply_updates(params, updates), state

    params = jax.tree.map(jnp.array, START)
    carry = step(*step(params, DEFAULT.init(params)))
    assert step._cache_size() == 1
    with ocp.StandardCheckpointer() as checkpointer:
        checkpointer.save(tmp_path / "saved", carry)
        checkpointer.wait_until_finished()
        resumed = checkpointer.restore(tmp_path / "saved", carry)
    chex.assert_trees_all_equal(step(*resumed), step(*carry))


def test_its_state_is_half_as_large_again_as_adams():
    params = [jax.ShapeDtypeStruct((1000, 50), jnp.float32)] * 200
    ours = optax.tree.size(jax.eval_shape(DEFAULT.init, params))
    adam = optax.tree.size(jax.eval_shape(optax.adam(1.0).init, params))
    assert 1.5 < ours / adam < 1.51


def test_mistakes_name_their_cause():
    with pytest.raises(TypeError, match="base must be an optax optimiser"):
        sea.autoscale(1e-3)
    with pytest.raises(TypeError, match="learner must be"):
        sea.autoscale(learner=optax.adam(1.0))
    with pytest.raises(ValueError, match="weight_decay"):
        sea.autoscale(weight_decay=-1.0)
    with pytest.raises(ValueError, match="origin"):
        sea.autoscale(learner=sea.OGD(sea.Simplex(), 1.0)).init(START)
    with pytest.raises(TypeError, match="complex"):
        DEFAULT.init(jnp.ones(2, complex))
    with pytest.raises(ValueError, match=r"update\(gradients, state, params\)"):
        DEFAULT.update(START, DEFAULT.init(START))
