"""The arguments that the library's classes had in the first release. This table is never edited.

That release wrote a run's configuration in run.npz alone, and only its digest in the other
checkpoint files. If run.npz is lost, `Checkpoints` needs this table to compute that digest again.
The files of later releases carry such a table in their headers.
"""

_ARGUMENTS = {
    "Accelerated": "learner",
    "AdaGradNorm": "domain",
    "Adaptive": "dim bias noise domain",
    "AnytimeCAOONS": "lipschitz method max_rounds domain meta_loss curvature",
    "Auto": "domain curvature",
    "Ball": "radius center",
    "Box": "lower upper",
    "CAOONS": "lipschitz horizon domain meta_loss curvature",
    "CLAOONS": "initial_scale domain keep_decision curvature",
    "Corrupted": "dim bias noise domain budget",
    "Custom": "loss sampler dim domain parameters mean_loss lipschitz smoothness name",
    "Dataset": "features targets loss order passes intercept domain",
    "FixedSequence": "gradients passes domain",
    "FreeGrad": "domain",
    "FromOptax": "source fixed settings domain",
    "IIDLinear": "dim bias noise domain rank",
    "IIDLogistic": "dim distance domain",
    "IIDQuadratic": "dim distance noise curvature domain",
    "ImplicitOMD": "domain lipschitz",
    "KT": "lipschitz wealth domain",
    "Leashed": "wealth initial_scale damping domain",
    "MsMwC": "rates",
    "MsMwCMaster": "horizon ranges scale",
    "OFTRL": "domain lipschitz smoothness",
    "OGD": "domain lipschitz",
    "ONS": "domain lipschitz exp_concavity curvature",
    "OONS": "domain lipschitz curvature",
    "OptimisticOMD": "domain lipschitz smoothness",
    "ParameterFreeMD": "lipschitz wealth domain",
    "Portfolio": "prices",
    "Projection": "function diameter",
    "RandomOrder": "gradients passes domain",
    "RandomSigns": "dim bias noise domain",
    "SachsOMD": "domain",
    "Separation": "cells",
    "Simplex": "",
    "Sketch": "rank",
    "SlowDrift": "dim bias noise domain speed",
    "SparseRows": "values columns starts shape width",
    "StronglyConvexOMD": "domain strong_convexity",
    "Switching": "dim bias noise domain switches period",
    "Target": "dim distance noise drift scale domain rank",
    "VariationMD": "lipschitz wealth",
    "WholeSpace": "",
}
ARGUMENTS = {name: arguments.split() for name, arguments in _ARGUMENTS.items()}
