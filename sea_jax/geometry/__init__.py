"""Domains, curvature matrices, and the proximal step in the norm that the curvature defines.

Sets:
    `domains`: the convex sets that users pass, each known by its Euclidean projection.
    `region`: a domain in offsets from a learner's start, perhaps cut to a ball, for compiled code.
    `space`: the same in float64 NumPy, for the search for a comparator.

Matrices:
    `curvature`: the `curvature=` argument, which chooses how a learner keeps its matrix.
    `matrices`: the full, diagonal and sketched matrices, and how to solve with them.

The proximal step:
    `problem`: the quadratic programme that the step solves.
    `proximal`: the entry point, with the quick solver. Read this first.
    `exact`: the solvers that take over when the quick one gives up.
    `sensitivity`: the derivative of the step.
    `roots`: the scalar root finder that serves as a line search.
"""
