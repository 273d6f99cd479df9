"""Names for the types that recur."""

from collections.abc import Sequence
from typing import TypeAlias

import jax
import numpy as np

Scalar: TypeAlias = float | jax.Array
"""A hyper-parameter: a Python number as the user gives it, and an array of the run's dtype inside `jit`."""

Vector: TypeAlias = jax.Array | np.ndarray | Sequence[float]
"""A point, a gradient or a hint as the user may give it."""
