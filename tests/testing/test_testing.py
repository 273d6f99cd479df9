"""`sea.testing` passes users' sound classes, and names the clause that a faulty one breaks."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import Descent
from own_learners import Counting, Forgetful, Newton, PerturbedLeader
from scipy import sparse

import sea_jax as sea
from sea_jax.testing import environments, learners

BALL = sea.Ball(1.0)


class PlainObject:
    def init(self, x0):
        return x0

    def decide(self, state):
        return state

    def update(self, state, loss):
        return state - 0.1 * jax.grad(loss)(state)


@pytest.mark.parametrize(
    "learner", [PerturbedLeader(), Newton(), Counting(PerturbedLeader()), PlainObject()]
)
def test_a_sound_learner_passes(learner):
    sea.testing.check_learner(learner)


class Shrinks(Descent):
    def decide(self, state):
        return state[1:]


class Grows(Descent):
    def update(self, state, loss, hint=None):
        return jnp.append(state, 0.0)


class DrawsFromNumPy(Descent):
    def update(self, state, loss, hint=None):
        return super().update(state, loss) + np.random.default_rng().normal()


class NeverProjects(Descent):
    domain: sea.Domain = BALL


class IgnoresItsBound(Descent):
    lipschitz: float = 1.0


class FlagsOnlySurprises(sea.Learner):
    """It looks at the gradient less the hint, so an exact hint hides a long gradient."""

    lipschitz: float = 1.0

    def init(self, x0, hint=None):
        return x0, jnp.zeros_like(x0) if hint is None else hint, jnp.int32(0)

    def decide(self, state):
        return state[0]

    def update(self, state, loss, hint=None):
        x, expected, flags = state
        gradient = jax.grad(loss)(x)
        flags |= sea.learners.exceeds(gradient - expected, self.lipschitz)
        return x - 0.1 * gradient, jnp.zeros_like(x) if hint is None else hint, flags

    def status(self, state):
        return state[2]


class ForgetsFlags(Counting):
    def update(self, state, loss, hint=None):
        inner, rounds = super().update(state, loss, hint)
        fresh = self.learner.init(self.learner.decide(inner))
        inner = jax.tree.map(lambda new, old: jnp.where(rounds % 100 == 0, new, old), fresh, inner)
        return inner, rounds


class Normalised(Descent):
    def update(self, state, loss, hint=None):
        gradient = jax.grad(loss)(state)
        return state - self.rate * gradient / jnp.linalg.norm(gradient)


class UsesItsOwnKey(PerturbedLeader):
    def init(self, x0, hint=None, key=None):
        return super().init(x0, key=jax.random.key(0))


@jax.custom_batching.custom_vmap
def same_alone(x):
    return x


same_alone.def_vmap(lambda size, batched, x: (x[::-1], True))


class MixesSeeds(Descent):
    def decide(self, state):
        return same_alone(state)


class CastsDown(Descent):
    def decide(self, state):
        return state.astype("float32")


FAULTY_LEARNERS = [
    ("shapes", Shrinks()),
    ("fixed types", Grows()),
    ("pure", DrawsFromNumPy()),
    ("forwards", Forgetful(sea.Bandit(sea.AdaGradNorm(BALL), points=2, exploration=0.5))),
    ("finite", Normalised()),
    ("feasible", NeverProjects()),
    ("lipschitz", IgnoresItsBound()),
    ("lipschitz", FlagsOnlySurprises()),
    ("flags stay", ForgetsFlags(sea.OGD(BALL, 1.0))),
    ("key", UsesItsOwnKey()),
    ("batches", MixesSeeds()),
    ("learns", Descent(-0.1)),
    ("learns", Descent(0.0)),
    ("float64", CastsDown()),
]


@pytest.mark.parametrize(("clause", "learner"), FAULTY_LEARNERS)
def test_a_faulty_learner_is_told_its_clause(clause, learner):
    with pytest.raises(
        AssertionError, match=f"^{type(learner).__name__} breaks the clause '{clause}'"
    ):
        sea.testing.check_learner(learner)


def test_clauses_can_be_chosen_and_a_misspelt_one_is_refused():
    sea.testing.check_learner(IgnoresItsBound(), skip="lipschitz")
    with pytest.raises(AssertionError, match="'flags'"):
        sea.testing.check_learner(Descent(), only="flags")
    with pytest.raises(ValueError, match="Did you mean 'feasible'"):
        sea.testing.check_learner(Descent(), skip=["feasable"])


def bowl(center):
    return lambda x: jnp.sum((x - center) ** 2) / 2


class Sound(sea.envs.Environment):
    dim = 2
    domain = BALL
    lipschitz = 1 + 2**0.5
    smoothness = 1.0

    def sample(self, state, key, t):
        return bowl(jax.random.rademacher(key, (2,), float))

    def expected(self, state, t):
        return lambda x: bowl(0.0)(x) + 1

    def measures(self, rounds, tracked):
        return {"variance": sea.envs.Measure(2.0 * rounds)}


def test_a_sound_environment_passes():
    sea.testing.check_environment(Sound())


class Halves(sea.losses.Averageable):
    """It lacks the field |center|^2, so the loss at the mean center is not the mean loss."""

    center: jax.Array

    def __call__(self, x):
        return bowl(self.center)(x)


class WrongRows(sea.envs.Dataset):
    def row_source(self):
        return super().row_source()._replace(row_number=lambda state, key, t: jnp.int32(0))


def sound_but(**members):
    return type("Faulty", (Sound,), members)()


FAULTY_ENVIRONMENTS = {
    "shapes": lambda: sound_but(sample=lambda *_: jnp.square),
    "fixed types": lambda: sound_but(advance=lambda self, state, key, t: t),
    "pure": lambda: sound_but(sample=lambda *_: bowl(np.random.default_rng().normal())),
    "finite": lambda: sound_but(sample=lambda *_: lambda x: jnp.sqrt(x @ x)),
    "expected": lambda: sound_but(expected=lambda *_: bowl(0.0)),
    "lipschitz": lambda: sound_but(lipschitz=2.0),
    "smoothness": lambda: sound_but(smoothness=0.9),
    "measures": lambda: sound_but(
        measures=lambda self, rounds, _: {"variance": sea.envs.Measure(1.5 * rounds)}
    ),
    "average": lambda: sound_but(average=lambda *_: bowl(0.0)),
    "averageable": lambda: sound_but(
        sample=lambda _, state, key, t: Halves(jax.random.rademacher(key, (2,), float))
    ),
    "rows": lambda: WrongRows(sparse.eye_array(3), [1.0, 2.0, 3.0], "squared"),
    "convex": lambda: sound_but(sample=lambda *_: lambda x: -x @ x / 2, expected=lambda *_: None),
}


@pytest.mark.parametrize("clause", FAULTY_ENVIRONMENTS)
def test_a_faulty_environment_is_told_its_clause(clause):
    with pytest.raises(AssertionError, match=f"breaks the clause '{clause}'"):
        sea.testing.check_environment(FAULTY_ENVIRONMENTS[clause]())


def test_every_basic_clause_has_a_class_that_breaks_it():
    assert {clause for clause, _ in FAULTY_LEARNERS} == learners.BASIC_CLAUSES.keys()
    assert FAULTY_ENVIRONMENTS.keys() == environments.BASIC_CLAUSES.keys()


def test_the_checks_need_neither_pytest_nor_assert_statements():
    script = (
        "import sys; sys.modules['pytest'] = None; from sea_jax import Learner, testing\n"
        "class Empty(Learner): pass\n"
        "testing.check_learner(Empty())"
    )
    done = subprocess.run([sys.executable, "-O", "-c", script], capture_output=True, text=True)
    assert "AssertionError: Empty breaks the clause 'shapes'" in done.stderr
