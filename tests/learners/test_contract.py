"""Every learner of the library passes `sea.testing.check_learner`, strictly.

A new one joins by being exported.
"""

import jax
import numpy as np
import pytest
from catalogue import LEARNERS, exported, start
from helpers import compilations, unit_rows

import sea_jax as sea
from sea_jax.testing.differences import assert_gradients_match
from sea_jax.testing.learners import BASIC_CLAUSES
from sea_jax.testing.strict import STRICT_CLAUSES, total_loss
from sea_jax.testing.trial import Trial, batched_step

# Each of these compiles another program for every learner.
SLOW_CLAUSES = ["batches", "lipschitz", "one dimension", "without jit"]
QUICK_CLAUSES = [
    name for name in BASIC_CLAUSES | STRICT_CLAUSES if name not in [*SLOW_CLAUSES, "derivatives"]
]
UNEVEN_START = [0.35, 0.28, 0.37]  # equal entries would put some learners on a kink


def check(learner, clauses, **options):
    with jax.numpy_dtype_promotion("strict"):
        sea.testing.check_learner(learner, x0=start(3), strict=True, only=clauses, **options)


def play(learner, gradients):
    with jax.numpy_dtype_promotion("strict"):
        return Trial(learner, start(3), gradient_size=1.0, strict=True).play(gradients)


@pytest.fixture(params=LEARNERS, scope="module")
def make(request):
    """From a bound on the gradients, the learner that is told it."""
    return LEARNERS[request.param]


@pytest.fixture(scope="module")
def gradients():
    return unit_rows(np.random.default_rng(0), 24, 3).astype("float32")


def test_every_exported_learner_is_listed():
    assert set(exported(sea, sea.Learner).values()) <= {
        type(make(1.0)) for make in LEARNERS.values()
    }


def test_the_quick_clauses(make):
    check(make(1.0), QUICK_CLAUSES)


def test_the_slow_clauses(make):
    check(make(1.0), SLOW_CLAUSES)


@pytest.mark.parametrize("bound", [1e-12, 1e12])
def test_an_extreme_bound_gives_finite_results_or_a_status(make, bound):
    check(make(bound), "flags")


def test_new_numbers_do_not_recompile(make, gradients):
    play(make(1.0), gradients[:2])
    before = len(compilations)
    play(make(2.5), gradients[:2])
    assert len(compilations) == before


def test_a_batch_of_unlike_learners_equals_its_members_and_a_nan_flags_only_its_own(
    make, gradients
):
    members = [make(bound) for bound in (1.0, 3.0, 1.0)]
    streams = np.stack([gradients, -gradients, gradients])
    streams[2, 5, 0] = np.nan

    learners = jax.tree.map(lambda *leaves: np.array(leaves, "float32"), *members)
    with jax.numpy_dtype_promotion("strict"):
        states = jax.tree.map(
            lambda *leaves: np.stack(leaves), *(each.init(start(3)) for each in members)
        )
        for round_of_each in streams.swapaxes(0, 1):
            decisions, states = batched_step(learners, states, round_of_each)

    for place in range(2):
        alone = play(members[place], streams[place]).decisions[-1]
        np.testing.assert_allclose(decisions[place], alone, rtol=1e-3, atol=1e-5)
    status = members[0].status(states)
    assert status[:2].tolist() == [0, 0]
    assert status[2] & int(sea.Status.NON_FINITE)


def test_derivatives(make):
    learner = make(1.1)
    sea.testing.check_learner(learner, x0=UNEVEN_START, only="derivatives")
    assert (learner.no_derivative_reason is not None) == isinstance(
        learner, sea.Auto | sea.CoordinateWise
    )


@pytest.mark.parametrize("name", ["OONS", "CAOONS", "CLAOONS"])
@pytest.mark.parametrize("centre", [[4.0, -1.0, 0.5], [0.3, 0.3, 0.4]], ids=["outside", "inside"])
def test_the_papers_learners_have_forward_derivatives_too(name, centre, x64):
    rng = np.random.default_rng(0)
    centres = centre + 0.1 * rng.normal(size=(24, 3))
    arguments = jax.tree.map(np.float64, (LEARNERS[name](1.1), np.array(UNEVEN_START), centres))
    assert_gradients_match(total_loss, arguments, rng, forward=True)


def test_accelerated_holds_its_learner_to_the_bound_that_it_was_told():
    learner = sea.Accelerated(sea.OptimisticOMD(sea.Ball(1.0), lipschitz=1.0, smoothness=1.0))
    state = learner.init(np.zeros(1, "float32"))
    for _ in range(5):  # the weighted gradients pass the bound, which is no broken promise
        state = learner.update(state, sea.linear([0.9]))
    assert learner.status(state) == 0
    assert learner.status(learner.update(state, sea.linear([1.1]))) == sea.Status.LIPSCHITZ
