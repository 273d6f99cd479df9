"""Losses. Any function from a point of shape (d,) to a scalar is one.

The objects here also know their minimisers, which spares a run the search for its comparator.
Subclass `Averageable` for the losses that an environment draws, and `ScoreLoss` for a loss on the
rows of a data set.
"""

from sea_jax.geometry.space import SearchSpace
from sea_jax.losses.base import Averageable
from sea_jax.losses.base import Loss as Loss
from sea_jax.losses.families import Linear as Linear
from sea_jax.losses.families import Linearised as Linearised
from sea_jax.losses.families import linear as linear
from sea_jax.losses.gradients import value_and_gradient as value_and_gradient
from sea_jax.losses.gradients import value_of as value_of
from sea_jax.losses.rows import Row
from sea_jax.losses.score import ScoreLoss
from sea_jax.losses.supervised import Pinball

__all__ = ["Averageable", "Pinball", "Row", "ScoreLoss", "SearchSpace"]
