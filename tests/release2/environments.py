"""Environments that were pickled, and what is asked of them."""

import dataclasses

import pandas as pd
from release import cases

import sea_jax as sea
from release2 import runs
from release2.answers import plain

_FRAME = pd.DataFrame({"area": [51.5, 80.0, 64.0], "sold": ["Yes", "No", "Yes"]})

ENVS = dict(cases.ENVS)
ENVS |= {name: runs.RUNS[name].env for name in ("softmax", "dynamic", "piecewise", "experts")}
ENVS["frame"] = sea.envs.Dataset(_FRAME, "sold", "hinge", domain=sea.Box(-1.0, 2.0), positive="No")


def answers(env):
    found = {
        "type": type(env).__name__,
        "dim": env.dim,
        "domain": type(env.domain).__name__,
        "lipschitz": float(env.lipschitz),
    }
    if isinstance(env, sea.envs.Dataset):
        found["classes"] = env.classes
        found["schema"] = env.schema.to_json()
        # This encodes the labels anew, from what the pickle kept of them.
        found["targets"] = dataclasses.replace(env, passes=3).targets
    return plain(found)
