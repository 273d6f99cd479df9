"""Learners with a bound on their dynamic regret, against a comparator that moves.

The best step size depends on how far the comparator moves, which is not known. So each learner runs
a pool of gradient descents whose step sizes double, and mixes their points by exponential weights.
`ader.py` has `Ader` and `Scream`, and `sword.py` has the optimistic `SwordPP`.
"""
