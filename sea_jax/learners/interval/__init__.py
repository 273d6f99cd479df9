"""Learners with a bound on their regret over every interval of rounds.

`cover.py` runs base learners that live for 1, 2, 4, ... rounds. `meta.py` has the three exported
learners, `SAOL`, `CBCE` and `SACS`, which differ in how they weigh those.
"""
