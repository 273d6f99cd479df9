"""Which changes to a learner's state keep Orbax from restoring an optax state that it stored.

The advice in docs/contributing.md, under "What a change must keep", rests on these. Each test
stores a state of `to_optax`, and restores it as a later release would, with another class in it.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
import orbax.checkpoint as ocp
import pytest

from sea_jax.bridge.to_optax import LearnerState

ZEROS = np.zeros(2, np.float32)


class Released(NamedTuple):
    point: Any
    total: Any


class Reordered(NamedTuple):
    total: Any
    point: Any


class Renamed(NamedTuple):
    point: Any
    gradient_sum: Any


class Extended(NamedTuple):
    point: Any
    total: Any
    momentum: Any = None


def optax_state(learner_state):
    zero = np.zeros((), np.int32)
    return LearnerState(learner=learner_state, flags=zero, updates=zero, average=None)


@pytest.fixture(scope="module")
def restore(tmp_path_factory):
    """A function that restores a stored `Released` into the learner's state that it is given."""
    folder = tmp_path_factory.mktemp("orbax") / "state"
    with ocp.StandardCheckpointer() as checkpointer:
        checkpointer.save(folder, optax_state(Released(point=ZEROS + 1, total=ZEROS + 2)))
        checkpointer.wait_until_finished()
        yield lambda template: checkpointer.restore(folder, optax_state(template)).learner


@pytest.mark.parametrize("state_class", [Released, Reordered])
def test_fields_are_restored_by_name_whatever_their_class_and_order(state_class, restore):
    restored = restore(state_class(point=ZEROS, total=ZEROS))
    assert type(restored) is state_class
    assert restored.point.tolist() == [1, 1]
    assert restored.total.tolist() == [2, 2]


def test_a_renamed_field_is_refused(restore):
    with pytest.raises(ValueError, match="gradient_sum"):
        restore(Renamed(point=ZEROS, gradient_sum=ZEROS))


def test_an_added_array_is_refused(restore):
    with pytest.raises(ValueError, match="momentum"):
        restore(Extended(point=ZEROS, total=ZEROS, momentum=ZEROS))


def test_an_added_field_of_none_is_refused_too_although_it_adds_no_leaf(restore):
    template = Extended(point=ZEROS, total=ZEROS)
    assert len(jax.tree.leaves(template)) == len(Released._fields)
    with pytest.raises(ValueError, match="momentum"):
        restore(template)
