"""Every form of the loop against a plain `vmap` and `scan`, on rounds built at random.

`SEA_JAX_RANDOM_ROUNDS=50 pytest tests/engine/test_random_rounds.py` tries more of them, as is wise
after a change to a rule or to the version of JAX.
"""

import functools
import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import random_rounds
from jax import lax

import sea_jax as sea
from sea_jax._tracing import jaxprs
from sea_jax.engine import loops, traces, xla_options
from sea_jax.engine.carry import Mode
from sea_jax.engine.compiler import one_kernel, operations, parameters, seeds_last, writes
from sea_jax.engine.forms import PLAIN, Form

SEEDS = 19  # a whole group of 16, and a part of one
SNAPSHOT_ROUNDS = np.array([1, 4], np.int32)
MODE = Mode(record=("internals",))
ENV = sea.envs.IIDLinear(dim=1)
ROUND_SEEDS = range(int(os.environ.get("SEA_JAX_RANDOM_ROUNDS", 1)))

COUNTED = Form(group_size=SEEDS, rounds_per_snapshot=4)
FORMS = {
    "in one kernel": Form(group_size=16, kernel_depth=2),
    "in several kernels": Form(group_size=16, kernel_depth=4),
    "a seed at a time": Form(group_size=1, kernel_depth=0),
    "counted": COUNTED,
    "plain": PLAIN,
}


class RandomRound(sea.Learner):
    """Its state is the operations' inputs, which change in every round, and their last results."""

    round_seed: int = sea.static()
    families: tuple = sea.static()
    shared: np.ndarray

    def results(self, own):
        return random_rounds.outputs(self.round_seed, self.families, own, self.shared)

    def init(self, x0, hint=None, key=None):
        own = jax.random.randint(key, self.shared.shape, -8, 9).astype(jnp.float32) / 4
        result_shapes = jax.eval_shape(self.results, own)
        return own, jax.tree.map(jnp.zeros_like, result_shapes)

    def decide(self, state):
        own, _ = state
        return own[:1]

    def update(self, state, loss, hint=None):
        own, _ = state
        return -jnp.roll(own, 5), self.results(own)

    def internals(self, state):
        _, results = state
        return results


def learner_for(round_seed, families):
    shared = np.random.default_rng(round_seed).integers(-8, 9, random_rounds.LONGEST_ARRAY) / 4
    return RandomRound(round_seed, families, shared.astype("float32"))


def equations_of(learner):
    return list(jaxprs.equations(jax.make_jaxpr(learner.results)(learner.shared)))


@functools.cache
def traced(learner):
    env = jax.tree.map(np.float32, ENV)
    return traces.trace(learner, env, MODE, jax.ShapeDtypeStruct((1,), "float32"))


def first_carry_and_reference(round_seed, families):
    """The reference has each result at each snapshot round, from no code of the engine's loop."""
    learner = learner_for(round_seed, families)
    env = jax.tree.map(np.float32, ENV)
    seeds = np.arange(2 * SEEDS, dtype=np.uint32).reshape(SEEDS, 2)
    x0 = np.zeros(1, "f")
    comparators = np.zeros((SEEDS, 1), "f")
    carry = loops.begin(traced(learner), learner, env, x0, seeds, comparators)

    def one_seed(learner, state):
        def one_round(state, _):
            state = learner.update(state, None)
            return state, learner.internals(state)

        _, results = lax.scan(one_round, state, length=SNAPSHOT_ROUNDS[-1])
        return results

    every_round = jax.jit(jax.vmap(one_seed, (None, 0)))(learner, carry.learner)
    reference = {}
    for name, values in every_round.items():
        reference[name] = np.asarray(values)[:, SNAPSHOT_ROUNDS - 1]
    return carry, reference


def assert_equals_the_reference(round_seed, families, form):
    carry, reference = first_carry_and_reference(round_seed, families)
    learner = learner_for(round_seed, families)
    env = jax.tree.map(np.float32, ENV)
    rounds_done = np.int32(0)
    is_discarded = np.zeros(SEEDS, bool)
    arguments = (learner, env, carry, rounds_done, SNAPSHOT_ROUNDS, is_discarded)
    lowered = jax.jit(functools.partial(loops.advance, traced(learner), form)).lower(*arguments)
    advance = xla_options.compiled(lowered, form, jax.devices()[0])
    found = advance(*arguments).snapshots.internals

    for name, expected in reference.items():
        assert found[name].dtype == expected.dtype, name
        if expected.dtype.kind in "biu":
            np.testing.assert_array_equal(found[name], expected, err_msg=name)
        else:
            np.testing.assert_allclose(
                np.float32(found[name]), np.float32(expected), rtol=1e-5, atol=1e-6, err_msg=name
            )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("round_seed", ROUND_SEEDS)
def test_every_form_equals_vmap_and_scan(round_seed, form):
    assert one_kernel.fits(equations_of(learner_for(round_seed, random_rounds.WITH_RULES)))
    assert_equals_the_reference(round_seed, random_rounds.WITH_RULES, FORMS[form])


@pytest.mark.parametrize("round_seed", ROUND_SEEDS)
def test_what_a_rule_cannot_honour_is_left_to_vmap(round_seed):
    families = (random_rounds.left_to_vmap,)
    equations = equations_of(learner_for(round_seed, families))
    scatters = [equation for equation in equations if "scatter" in equation.primitive.name]
    assert len(scatters) == 11
    assert not any(map(writes.is_few_writes, scatters))
    assert_equals_the_reference(round_seed, families, COUNTED)


def test_the_rounds_reach_every_rule_and_no_rule_meets_a_parameter_that_it_has_never_seen():
    with_rules = {*operations.RULES, "scatter", "scatter-add", "cond", "while", "scan"}
    with_rules |= {"jit", "custom_jvp_call", "custom_vjp_call"}
    if not hasattr(lax, "stack"):
        with_rules.remove("stack")  # older versions of JAX concatenate instead

    reached = set()
    for round_seed in range(3):
        for equation in equations_of(learner_for(round_seed, random_rounds.WITH_RULES)):
            if equation.primitive.name in with_rules:
                reached.add(equation.primitive.name)
                assert not parameters.never_seen(equation), (
                    f"add it to parameters.py, and mend the rule: {equation}"
                )
    assert reached == with_rules


def test_an_unknown_parameter_sends_an_operation_to_vmap(monkeypatch):
    def wrong_rule(equation, inputs, group):
        return 0 * inputs[0]

    def run():
        jaxpr = jax.make_jaxpr(lambda x: lax.cumsum(x, reverse=True))(np.ones(3, "f"))
        group = operations.SeedGroup(seeds=2, one_kernel=False)
        (sums,) = seeds_last.run(jaxpr, group, shared=[], own=[jnp.ones((3, 2))])
        return sums[:, 0].tolist()

    monkeypatch.setitem(operations.RULES, "cumsum", wrong_rule)
    assert run() == [0, 0, 0]
    # As if `reverse` were new.
    monkeypatch.setitem(parameters._KNOWN, "cumsum", frozenset(["axis"]))
    assert run() == [3, 2, 1]


def test_a_place_beyond_32_bits_writes_nothing(x64):
    jaxpr = jax.make_jaxpr(lambda x, place: x.at[place].set(1.0, mode="drop"))(np.zeros(3), 0)
    places = jnp.array([1, 2**32 + 1])
    group = operations.SeedGroup(seeds=2, one_kernel=True)
    (written,) = seeds_last.run(jaxpr, group, shared=[], own=[jnp.zeros((3, 2)), places])
    by_vmap = jax.vmap(functools.partial(jaxprs.evaluate, jaxpr))
    (expected,) = by_vmap(jnp.zeros((2, 3)), places)
    np.testing.assert_array_equal(written.T, expected)
