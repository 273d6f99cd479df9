"""Every exported learner, set up for gradients of norm at most `bound`.

The contract suite runs over them.
"""

import dataclasses
import functools

import numpy as np
import optax

import sea_jax as sea

BALL = sea.Ball(1.0, center=0.1)


def exported(module, base):
    """The subclasses of `base` that `module` exports, by name."""
    found = {name: getattr(module, name) for name in module.__all__ if name[0].isupper()}
    return {name: cls for name, cls in found.items() if issubclass(cls, base) and cls is not base}


def told(cls, bound):
    """A learner that is told what it must be told, and has its defaults otherwise."""
    known = {
        "domain": BALL,
        "lipschitz": bound,
        "smoothness": bound,
        "horizon": 32,
        "loss_range": 2 * bound,
    }
    needed = [
        f.name
        for f in dataclasses.fields(cls)
        if f.default is f.default_factory is dataclasses.MISSING
    ]
    assert set(needed) <= set(known), (
        f"{cls.__name__} needs {needed}: give it a line in tests/catalogue.py"
    )
    return cls(**{name: known[name] for name in needed})


# A line here adds a variant, or replaces the plain form that `told` would build.
LEARNERS = {
    "CLAOONS": lambda bound: sea.CLAOONS(initial_scale=bound),
    "CLAOONS-box": lambda bound: sea.CLAOONS(bound, domain=sea.Box(0.0, 1.0), keep_decision=True),
    "AnytimeCAOONS-waking": lambda bound: sea.AnytimeCAOONS(bound, "waking", max_rounds=32),
    "AnytimeCAOONS-doubling": lambda bound: sea.AnytimeCAOONS(bound, "doubling", max_rounds=32),
    "CLAOONS-diagonal": lambda bound: sea.CLAOONS(bound, curvature="diagonal"),
    "OONS-sketch": lambda bound: sea.OONS(BALL, bound, curvature=sea.Sketch(2)),
    "from_optax": lambda bound: sea.from_optax(optax.adam, learning_rate=0.1 / bound, domain=BALL),
    "StronglyConvexOMD": lambda bound: sea.StronglyConvexOMD(BALL, strong_convexity=bound),
    "ParameterFreeMD": lambda bound: sea.ParameterFreeMD(bound, domain=BALL),
    "OGD": lambda bound: sea.OGD(sea.Simplex(), bound),
    "KT": lambda bound: sea.KT(bound, domain=sea.Simplex()),
    "Leashed": lambda bound: sea.Leashed(initial_scale=bound),
    "Accelerated": lambda bound: sea.Accelerated(sea.SachsOMD(BALL)),
    "Ader-values": lambda bound: sea.Ader(BALL, bound, 32, loss_range=2 * bound),
    "SwordPP": lambda bound: sea.SwordPP(BALL, bound, bound / 5, 32),
    "Guarded": lambda bound: sea.Guarded(sea.OGD(BALL, bound), sea.KT(bound), bound, allowance=0.2),
    "Bandit": lambda bound: sea.Bandit(sea.OGD(BALL, 3 * bound), points=2, exploration=1e-2),
    "Bandit-one-point": lambda bound: sea.Bandit(sea.AdaGradNorm(BALL), exploration=0.5),
    "Hinted": lambda bound: sea.Hinted(
        sea.SachsOMD(BALL), sea.hints.Best([sea.hints.Average(0.5), sea.hints.Periodic(2)])
    ),
    "Delayed": lambda bound: sea.Delayed(sea.SachsOMD(BALL), delay=1, optimistic=True),
    "FixedShare": lambda bound: sea.FixedShare(0.5 / bound, share=0.01),
    "Hedge": lambda bound: sea.Hedge(0.5 / bound),
    "OptimisticHedge": lambda bound: sea.OptimisticHedge(0.5 / bound),
    "MsMwC": lambda bound: sea.MsMwC(rates=1 / (64 * bound)),
    "MsMwCMaster": lambda bound: sea.MsMwCMaster(horizon=32, scale=bound),
}
LEARNERS |= {
    name: functools.partial(told, cls)
    for name, cls in exported(sea, sea.Learner).items()
    if name not in [*LEARNERS, "AnytimeCAOONS"]
}


def start(dim, dtype="float32"):
    """A point of every domain above."""
    return np.full(dim, 1 / dim, dtype)
