"""Searching for the linear losses on which a learner's regret is largest.

A *sequence* is the gradients of all the rounds, of shape (rounds, d). A *population* is many of
them, of shape (members, rounds, d).

- `search`: the entry point, `worst_case`.
- `limits`: the bound on the gradients and the budget of variation, and keeping to them.
- `trials`: the learner's regret on each member of a population, by the engine's loop.
- `moves`: the first population, and the random changes that breed the next.
- `ascent`: climbing the regret's derivative, for a learner that has one.
"""
