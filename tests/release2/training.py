"""Training loops that store their optimiser's state in mid-stream: Auto through `to_optax`, and
`autoscale`.
"""

import functools
from typing import NamedTuple

import jax
import numpy as np
import optax

import sea_jax as sea
from release2.answers import plain
from release2.streams import drifting_regression

SAVED_AT = 300  # long after Auto's trackers begin, in round 25
LATER_STEPS = 12  # few, since Auto soon magnifies a difference in rounding
FEATURES, TARGETS = (each.astype("float32") for each in drifting_regression(SAVED_AT + LATER_STEPS))


class Training(NamedTuple):
    optimiser: optax.GradientTransformationExtraArgs
    # Given the loss, Auto runs its Newton members and its trackers. Given gradients alone, its
    # trust region.
    passes_the_loss: bool = False
    averages: bool = False


TRAININGS = {
    "Auto": Training(sea.to_optax(sea.Auto(), average=True), passes_the_loss=True, averages=True),
    "Auto-diagonal": Training(sea.to_optax(sea.Auto(curvature="diagonal")), passes_the_loss=True),
    "Auto-sketch": Training(sea.to_optax(sea.Auto(curvature=sea.Sketch(2))), passes_the_loss=True),
    "Auto-gradients": Training(sea.to_optax(sea.Auto())),
    "Guarded-Auto": Training(sea.to_optax(sea.Guarded(sea.Auto())), passes_the_loss=True),
    "autoscale": Training(sea.autoscale()),
    "autoscale-options": Training(
        sea.autoscale(
            optax.sgd(1.0, momentum=0.9),
            sea.KT(1.0),
            schedule=optax.warmup_cosine_decay_schedule(0.0, 0.5, 20, 600),
            weight_decay=0.01,
            mask={"b": False, "w": True},
        )
    ),
}


def begin(name):
    """What the loop stores, before its first step."""
    params = {"b": np.float32(0.5), "w": np.full(2, 0.25, "float32")}
    return {"params": params, "state": TRAININGS[name].optimiser.init(params)}


@functools.partial(jax.jit, static_argnames="name")
def step(name, saved, features, target):
    training = TRAININGS[name]

    def loss(params):
        return (features @ params["w"] + params["b"] - target) ** 2 / 2

    params = saved["params"]
    extras = {"value_fn": loss} if training.passes_the_loss else {}
    updates, state = training.optimiser.update(
        jax.grad(loss)(params), saved["state"], params, **extras
    )
    return {"params": optax.apply_updates(params, updates), "state": state}


def train_on(name, saved):
    """The parameters after each of the steps that follow the save."""
    history = []
    for row in range(SAVED_AT, SAVED_AT + LATER_STEPS):
        saved = step(name, saved, FEATURES[row], TARGETS[row])
        history.append(saved["params"])
    answer = {"params": history, "status": int(sea.optax_status(saved["state"]))}
    if TRAININGS[name].averages:
        answer["average"] = sea.averaged_params(saved["state"], saved["params"])
    return plain(answer)
