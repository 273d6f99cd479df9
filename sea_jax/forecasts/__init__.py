"""Combining several forecasts into one, and putting an interval around a forecast."""

# `combining` and `conformal` have the two methods, and `blend` and `bands` their results. `inputs`
# reads arrays and frames, `online` runs a learner, and `history` says what is known at each row.
# `scoring` has the losses, and `troubles` the warnings.

from sea_jax.forecasts.bands import Bands
from sea_jax.forecasts.blend import Blend
from sea_jax.forecasts.combining import combine
from sea_jax.forecasts.conformal import intervals

__all__ = ["Bands", "Blend", "combine", "intervals"]
