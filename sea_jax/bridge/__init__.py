"""The bridge between learners and optax's optimisers.

- `to_optax.py` runs a learner as an optimiser. `value_fn.py` gives it the loss itself.
- `autoscale.py` is an optimiser in which a learner chooses the learning rates, in `rates.py`.
  `schedules.py` reads its schedule.
- `inspection.py` reads the states of those two, and `parameters.py` has their tools for trees.
- `optax_learner.py` goes the other way: `from_optax` runs an optimiser as a learner.

Users store the optimisers' states, with Orbax or by pickling. So the classes of those states must
keep their modules, their names and their fields.
"""
