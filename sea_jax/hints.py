"""Rules that predict the next gradient, for `sea.Hinted`. Subclass `Rule` to write your own."""

from sea_jax.learners.hint_rules import Average, Best, Expected, Last, Mean, Periodic, Rule, Zero

__all__ = ["Average", "Best", "Expected", "Last", "Mean", "Periodic", "Rule", "Zero"]
