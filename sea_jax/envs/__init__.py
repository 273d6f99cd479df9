"""Environments: the streams of losses that learners are run on."""

from sea_jax.envs.base import Environment, Measure
from sea_jax.envs.custom import Custom
from sea_jax.envs.dataset import Dataset
from sea_jax.envs.iid import IIDLogistic, IIDQuadratic
from sea_jax.envs.linear import IIDLinear, RandomSigns
from sea_jax.envs.portfolio import Portfolio
from sea_jax.envs.scripted import Adaptive, Corrupted, SlowDrift, Switching
from sea_jax.envs.separation import Separation
from sea_jax.envs.sequences import FixedSequence, RandomOrder
from sea_jax.envs.target import Target

__all__ = [
    "Adaptive",
    "Corrupted",
    "Custom",
    "Dataset",
    "Environment",
    "FixedSequence",
    "IIDLinear",
    "IIDLogistic",
    "IIDQuadratic",
    "Measure",
    "Portfolio",
    "RandomOrder",
    "RandomSigns",
    "Separation",
    "SlowDrift",
    "Switching",
    "Target",
]
