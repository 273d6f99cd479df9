"""A function that stands for a learner, so that the learner can be tuned for each run."""

import inspect
from collections.abc import Callable

from sea_jax.learners.adapter import as_learner
from sea_jax.learners.base import Learner


def build_learner(learner: object, env: object, rounds: int) -> Learner:
    """A `Learner`, from a learner or from a function of the environment and perhaps `rounds`."""
    if not callable(learner) or hasattr(learner, "decide"):
        return as_learner(learner)
    required = _required_parameters(learner)
    if "rounds" in required[1:]:
        return as_learner(learner(env, rounds=rounds))
    if len(required) == 2:
        return as_learner(learner(env, rounds))
    return as_learner(learner(env))


def _required_parameters(function: Callable[..., object]) -> list[str]:
    """Their names. One with a default keeps it, as in `lambda env, rounds=rounds: ...`."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # not every callable has a signature
        return []
    names = []
    for parameter in parameters:
        is_variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
        if parameter.default is parameter.empty and not is_variadic:
            names.append(parameter.name)
    return names
