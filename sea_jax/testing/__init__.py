"""The contract that the library's learners and environments keep, as checks for your own.

They need no test framework. Each raises `AssertionError`, naming the first clause that is broken.
"""

from sea_jax.testing.environments import check_environment
from sea_jax.testing.learners import check_learner

__all__ = ["check_environment", "check_learner"]
