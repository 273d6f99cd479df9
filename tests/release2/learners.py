"""Every exported learner, and what it plays over a fixed stream.

Their types and static fields are those of the contract suite's learners, so `helpers.step` compiles
nothing new.
"""

import numpy as np
from release import cases

import sea_jax as sea
from release2.answers import plain
from release2.streams import normals

BALL = cases.BALL
X0 = cases.X0
GRADIENTS = np.clip(normals(9, 24, 3) / 4 + [0.25, -0.125, 0], -0.5, 0.5).astype("float32")
SAVED_AT = 14  # the rounds before a state was stored

# No two numbers of a learner are equal, so that mixing them up shows.
NEW = {
    "AdaHedge": sea.AdaHedge(),
    "Hedge": sea.Hedge(0.5),
    "OptimisticHedge": sea.OptimisticHedge(0.5),
    "Ader": sea.Ader(BALL, 1.25, 32),
    "Ader-values": sea.Ader(BALL, 1.25, 32, loss_range=2.5),
    "Scream": sea.Scream(BALL, 1.25, 32, switching_cost=0.5),
    "SwordPP": sea.SwordPP(BALL, 1.25, 0.25, 32),
    "SAOL": sea.SAOL(BALL, 32, 2.5),
    "SACS": sea.SACS(BALL, 32, 2.5),
    "CBCE": sea.CBCE(BALL, 32, 2.5),
    "ExpConcaveOMD": sea.ExpConcaveOMD(BALL, 1.25, exp_concavity=0.5),
    "MetaGrad": sea.MetaGrad(BALL, 1.25, 32),
    "UniversalOMD": sea.UniversalOMD(BALL, 1.25, 32),
    "CAOMD": sea.CAOMD(1.25, wealth=2.0),
    "CLAOMD": sea.CLAOMD(0.25, wealth=2.0),
    "CoordinateWise": sea.CoordinateWise(),
    "Guarded": sea.Guarded(sea.OGD(BALL, 1.5), sea.KT(2.0), 1.25, allowance=0.03),
    "Bandit": sea.Bandit(sea.OGD(BALL, 4.0), points=2, exploration=0.125),
    "Bandit-one-point": sea.Bandit(sea.AdaGradNorm(BALL), exploration=0.5),
}
LEARNERS = cases.LEARNERS | NEW


def play(step, learner, state, gradients):
    """`step` is `helpers.step`, or in the generator one like it."""
    points = []
    for gradient in gradients:
        point, state = step(learner, state, gradient)
        points.append(point)
    return plain({"points": np.stack(points), "status": int(learner.status(state))})


def from_the_start(step, learner):
    return play(step, learner, learner.init(X0), GRADIENTS)


def from_a_saved_state(step, learner, state):
    """`state` is that of `to_optax`."""
    return play(step, learner, state.learner, GRADIENTS[SAVED_AT:])
