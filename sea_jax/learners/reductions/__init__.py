"""Ways to make one learner from another.

`Accelerated`, `Bandit` and `Guarded` each wrap a learner that the user gives. `constraints` lets
the library's learners for the whole space run in a domain.
"""
