"""Every learner, set up for gradients of norm at most `bound`. The contract suite runs over this list."""

import numpy as np
import optax

import sea_jax as sea

BALL = sea.Ball(1.0, center=0.1)

LEARNERS = {
    "OONS": lambda bound: sea.OONS(BALL, lipschitz=bound),
    "CAOONS": lambda bound: sea.CAOONS(lipschitz=bound, horizon=32),
    "CLAOONS": lambda bound: sea.CLAOONS(initial_scale=bound),
    "CLAOONS-box": lambda bound: sea.CLAOONS(bound, domain=sea.Box(0.0, 1.0), keep_decision=True),
    "AnytimeCAOONS-waking": lambda bound: sea.AnytimeCAOONS(bound, "waking", max_rounds=32),
    "AnytimeCAOONS-doubling": lambda bound: sea.AnytimeCAOONS(bound, "doubling", max_rounds=32),
    "CLAOONS-diagonal": lambda bound: sea.CLAOONS(bound, curvature="diagonal"),
    "OONS-sketch": lambda bound: sea.OONS(BALL, bound, curvature=sea.Sketch(2)),
    "from_optax": lambda bound: sea.from_optax(optax.adam, learning_rate=0.1 / bound, domain=BALL),
    "Auto": lambda bound: sea.Auto(),
    "OFTRL": lambda bound: sea.OFTRL(BALL, bound, smoothness=bound),
    "SachsOMD": lambda bound: sea.SachsOMD(BALL),
    "OptimisticOMD": lambda bound: sea.OptimisticOMD(BALL, bound, smoothness=bound),
    "StronglyConvexOMD": lambda bound: sea.StronglyConvexOMD(BALL, strong_convexity=bound),
    "ImplicitOMD": lambda bound: sea.ImplicitOMD(BALL, bound),
    "ParameterFreeMD": lambda bound: sea.ParameterFreeMD(bound, domain=BALL),
    "VariationMD": lambda bound: sea.VariationMD(bound),
    "OGD": lambda bound: sea.OGD(sea.Simplex(), bound),
    "AdaGradNorm": lambda bound: sea.AdaGradNorm(BALL),
    "ONS": lambda bound: sea.ONS(BALL, bound),
    "KT": lambda bound: sea.KT(bound, domain=sea.Simplex()),
    "FreeGrad": lambda bound: sea.FreeGrad(),
    "Leashed": lambda bound: sea.Leashed(initial_scale=bound),
    "Accelerated": lambda bound: sea.Accelerated(sea.SachsOMD(BALL)),
    "MsMwC": lambda bound: sea.MsMwC(rates=1 / (64 * bound)),
    "MsMwCMaster": lambda bound: sea.MsMwCMaster(horizon=32, scale=bound),
}


def start(dim, dtype="float32"):
    """A point of every domain above."""
    return np.full(dim, 1 / dim, dtype)
