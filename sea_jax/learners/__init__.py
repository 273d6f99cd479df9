"""What a learner of your own can build on.

The library's learners are in the subpackages, by family, and `sea_jax` itself exports them.
"""

from sea_jax.learners.algorithm import Algorithm, exceeds
from sea_jax.learners.base import PathwiseBound, Reading, init_learner
from sea_jax.learners.wrapper import Wrapper

__all__ = ["Algorithm", "PathwiseBound", "Reading", "Wrapper", "exceeds", "init_learner"]
