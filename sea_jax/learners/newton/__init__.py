"""Learners that step in the norm of a matrix of past gradients.

"The paper" is Wang, Barik, Zhao and Tan (2025). Read `oons.py` first, since the paper's other
learners are built on it.

- `oons.py`: `OONS`, and the steps of its round as functions.
- `oons_bound.py`: the regret bound of `OONS`, evaluated along a run.
- `caoons.py`: `CAOONS`, which needs no diameter. `anytime.py` has it without a horizon.
- `claoons.py`: `CLAOONS`, which needs neither a diameter nor a Lipschitz constant.
- `ons.py` and `exp_concave.py`: the Online Newton Step and its optimistic form, for exp-concave
  losses.
"""
