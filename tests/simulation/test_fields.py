"""A field keeps its kind in a run: an `int` stays exact, and a `float` is one even if it is 1."""

import inspect

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent, compilations

import sea_jax as sea
from sea_jax._core import field_types

ODD = 20240101  # float32 would round it to 20240100


def center_of(seed):
    return jax.random.normal(jax.random.fold_in(jax.random.key(0), seed), (2,), jnp.float32)


class Problem(sea.envs.Environment):
    seed: int = 0
    dim = 2

    def sample(self, state, key, t):
        return lambda x: jnp.sum((x - center_of(self.seed)) ** 2) / 2


class Seeded(Descent):
    seed: int = 0

    def init(self, x0, hint=None):
        return center_of(self.seed)


def test_integer_seeds_stay_exact_in_a_sweep_and_compile_once():
    def run(seeds):
        axes = {"env.seed": seeds, "learner.seed": [ODD]}
        return sea.sweep(Seeded(rate=1), Problem(), axes, 2, comparator="start", record="decisions")

    swept = run([ODD - 1, ODD])
    for (_, env_seed, learner_seed), result in swept.cells.items():
        expected = [center_of(learner_seed), center_of(env_seed)]
        np.testing.assert_allclose(result.decisions[0], expected, atol=1e-6)

    before = len(compilations)
    run([5, 2**31 - 1])
    assert len(compilations) == before


class Kinds(sea.Learner):
    whole: int = 1
    optional: "int | None" = 2
    several: tuple[int, ...] = (3, 4)
    real: float = 1
    undeclared: object = 1
    large_undeclared: object = ODD
    flag: bool = True
    places: object = None
    inner: object = None


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_each_annotation_gives_its_kind_at_any_depth(dtype):
    learner = Kinds(inner={"deep": Kinds(places=np.arange(3))})
    with jax.enable_x64(dtype == "float64"):
        on_host = field_types.on_host(learner, dtype)
        types = jax.eval_shape(lambda learner: field_types.traced(learner, dtype), on_host)

    for found in (types, types.inner["deep"]):
        assert {leaf.dtype.kind for leaf in (found.whole, found.optional, *found.several)} == {"i"}
        assert found.real.dtype == found.undeclared.dtype == dtype
        assert found.large_undeclared.dtype.kind == ("i" if dtype == "float32" else "f")
        assert found.flag.dtype == bool
    assert types.inner["deep"].places.dtype.kind == "i"


def test_a_field_of_an_algorithm_or_of_its_domain_keeps_its_kind():
    seen = {}

    class Sparse(sea.Domain):
        kept: int = ODD

        def project(self, x):
            seen["kept"] = jnp.result_type(self.kept).kind
            return x

    class Periodic(sea.KT):
        period: int = 7

        def next_state(self, *arguments):
            seen["period"] = self.period.dtype.kind
            seen["lipschitz"] = self.lipschitz.dtype.kind
            return super().next_state(*arguments)

    learner = Periodic(lipschitz=1, domain=Sparse())
    jax.eval_shape(lambda learner: learner.update(learner.init(jnp.zeros(2)), jnp.sum), learner)
    assert seen == {"kept": "i", "period": "i", "lipschitz": "f"}


@pytest.mark.parametrize(
    ("learner", "name"),
    [(Kinds(whole=2**40), "whole"), (Kinds(places=np.array([2**40])), "places")],
)
def test_an_integer_that_the_run_cannot_hold_is_refused_by_name(learner, name):
    with pytest.raises(ValueError, match=rf"{name} holds 1099511627776.*sea\.static"):
        field_types.on_host(learner, "float32")
    with jax.enable_x64(True):
        assert np.all(getattr(field_types.on_host(learner, "float64"), name) == 2**40)


def test_a_run_refuses_it_too_and_warns_of_an_undeclared_one_that_it_must_round():
    with pytest.raises(ValueError, match="seed holds"):
        sea.simulate(Descent(), Problem(2**40), 2)
    with pytest.warns(sea.SimulationWarning, match="rounds to"):
        field_types.on_host(Kinds(undeclared=2**40 + 1), "float32")


def test_a_subclass_gives_a_field_a_new_default_without_an_annotation():
    class Fast(Seeded):
        rate = 1
        seed = ODD

    class Wide(sea.envs.Target):
        dim = 5

    class Placed(Kinds):
        places = np.arange(3)

    class Quantile(sea.losses.ScoreLoss):
        level: float = 0.5

    class Upper(Quantile):
        level = 0.9

    assert Fast().rate == 1
    assert Fast().seed == ODD
    assert Fast(0.5).rate == 0.5
    assert Seeded().rate == 0.1
    leaves = jax.tree.leaves(field_types.on_host(Fast(), "float32"))
    assert [type(leaf) for leaf in leaves] == [np.ndarray, int]
    assert jax.tree.map(lambda _: None, Wide()).dim == 5  # it is still static
    assert Placed().places.tolist() == [0, 1, 2]
    assert inspect.signature(Upper).parameters["level"].default == 0.9


class Looping(Descent):
    steps: int = 2

    def update(self, state, loss, hint=None):
        return state - len(range(self.steps))


class Shaped(Descent):
    length: int = 2

    def init(self, x0, hint=None):
        return jnp.zeros(self.length)


@pytest.mark.parametrize("learner", [Looping(), Shaped()])
def test_a_field_that_should_be_static_gets_that_advice(learner):
    with pytest.raises(TypeError, match=r"declare it with sea\.static"):
        sea.simulate(learner, Problem(), 2)
    with pytest.raises(AssertionError, match=r"declare it with sea\.static"):
        sea.testing.check_learner(learner, dim=2)
