"""Environments: the streams of losses that learners are run on."""

from sea_jax.envs.base import Environment, Measure
from sea_jax.envs.dataset import Dataset
from sea_jax.envs.target import Target

__all__ = ["Dataset", "Environment", "Measure", "Target"]
