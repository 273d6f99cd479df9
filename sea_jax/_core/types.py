"""Names for the types that recur in the signatures of the public classes."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import numpy as np

Scalar: TypeAlias = float | jax.Array
"""A hyper-parameter: the user's Python number, or inside `jit` an array of the run's dtype."""

Vector: TypeAlias = jax.Array | np.ndarray | Sequence[float]
"""A point, a gradient or a hint as the user may give it."""
