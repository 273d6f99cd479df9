"""What a user builds on: `Domain`, `queries`, and errors that name the function called."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from helpers import Descent

import sea_jax as sea

ENV = sea.envs.Target(dim=3)


class Cube(sea.Domain):
    half: float

    def project(self, x):
        return jnp.clip(x, -self.half, self.half)

    def width(self, dim):
        return 2 * self.half * dim**0.5


def test_a_domain_of_ones_own_acts_as_the_built_in_one():
    def run(domain):
        return sea.simulate(sea.AdaGradNorm(domain), sea.envs.Target(dim=3, domain=domain), 30, [7])

    own = run(Cube(0.5))
    built_in = run(sea.Box(-0.5, 0.5))
    np.testing.assert_allclose(own.comparator, built_in.comparator, atol=1e-6)
    np.testing.assert_allclose(own.regret, built_in.regret, rtol=1e-4)


def test_a_domain_that_lacks_a_method_says_so():
    class Unwritten(sea.Domain):
        pass

    with pytest.raises(NotImplementedError, match=r"Unwritten must define project"):
        sea.KT(1.0, domain=Unwritten()).init([0.0])
    with pytest.raises(ValueError, match="finite diameter"):
        sea.AdaGradNorm(Unwritten())


class LookAhead(Descent):
    def update(self, state, loss, hint=None):
        return state - self.rate * jax.grad(loss)(state + 1)


class Declared(LookAhead):
    queries = 2


@pytest.mark.parametrize("learner", [LookAhead(1.0), Declared(1.0)])
def test_a_learner_sees_the_whole_loss_through_optax_whatever_its_queries(learner):
    optimiser = sea.to_optax(learner)
    params = jnp.ones(1)
    updates, _ = optimiser.update(
        2 * params, optimiser.init(params), params, value_fn=lambda x: x @ x
    )
    np.testing.assert_allclose(optax.apply_updates(params, updates), 1 - 4)


def test_a_result_keeps_the_queries():
    assert sea.simulate(Declared(), ENV, 5, [7]).config["queries"] == 2


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        ("simulate", (Descent(), ENV)),
        ("compare", ({"a": Descent()}, ENV)),
        ("sweep", (Descent(), ENV, {"norm": [1]})),
    ],
)
@pytest.mark.parametrize(("wrong", "right"), [("checkpoint", "checkpoints"), ("seed", "seeds")])
def test_a_misspelt_option_names_the_function_that_was_called(function, arguments, wrong, right):
    with pytest.raises(
        TypeError, match=rf"^{function}\(\) got an unexpected keyword argument '{wrong}'.*'{right}'"
    ):
        getattr(sea, function)(*arguments, rounds=5, **{wrong: 3})


def test_a_newcomers_slips_are_named():
    class Silent(Descent):
        def update(self, state, loss, hint=None):
            super().update(state, loss)

    with pytest.raises(TypeError, match=r"^the learner's state must keep .* is a `return` missing"):
        sea.simulate(Silent(), ENV, 5)
    with pytest.raises(TypeError, match=r"Descent\(\), with the brackets"):
        sea.simulate(Descent, ENV, 5)
