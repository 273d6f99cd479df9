"""Learners that adapt to the losses' curvature without being given it.

Each runs a pool of members, with one or two for each guess at the curvature, and mixes their
points. `metagrad.py` has `MetaGrad`, and `variation.py` has `UniversalOMD`, whose bounds also
shrink when the gradients change little.
"""
