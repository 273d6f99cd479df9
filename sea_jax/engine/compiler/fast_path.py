"""A round as it usually goes. Where it would need more, it says that the round was hard, and its result is void.

It leaves out the branches marked `RARE`, which are slow to compile. On an accelerator, each branch and each test of
a loop waits for the host. There it also takes every `CHEAP` branch, and gives marked loops their usual number of
turns. Whatever it does not recognise it keeps, so it can be slow but not wrong.
"""

import functools
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax._core.control import CHEAP, RARE, TURNS
from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation, Jaxpr


class Attempt(NamedTuple):
    outputs: list[Array]
    hard: Array


def _turns(equation: Equation) -> int | None:
    """The usual number of turns, if this is a marked loop."""
    if equation.primitive.name != "while":
        return None
    marks = [
        name
        for each in equation.params["cond_jaxpr"].eqns
        if (name := jaxprs.mark(each)).startswith(TURNS)
    ]
    return int(marks[0].removeprefix(TURNS)) if marks else None


def _changes(equation: Equation, straight: bool) -> bool:
    mark = jaxprs.mark(equation)
    if mark == RARE or (straight and (mark == CHEAP or _turns(equation) is not None)):
        return True
    enters = equation.primitive.name == "cond" or jaxprs.called(equation) is not None
    return enters and any(differs(each, straight) for each in jaxprs.inner(equation))


def differs(jaxpr: Jaxpr, straight: bool) -> bool:
    """Whether `attempt` would leave anything out."""
    return any(_changes(equation, straight) for equation in jaxpr.eqns)


def equations(jaxpr: Jaxpr) -> Iterator[Equation]:
    """Those that `attempt` keeps on a CPU."""
    rare = set()
    for equation in jaxpr.eqns:
        first = (
            equation.invars[0]
            if equation.invars and not hasattr(equation.invars[0], "val")
            else None
        )
        if jaxprs.mark(equation) == RARE or (
            first in rare and equation.primitive.name == "convert_element_type"
        ):
            rare.update(equation.outvars)
        elif first not in rare:
            yield equation
            for each in jaxprs.inner(equation):
                yield from (equations if _changes(equation, False) else jaxprs.equations)(each)


def attempt(jaxpr: Jaxpr, spare: int | None, *arguments: Array) -> Attempt:
    """Run a jaxpr the usual way. On an accelerator, a marked loop has `spare` turns beyond its usual number."""
    hard, straight = [jnp.zeros((), bool)], spare is not None

    def enter(jaxpr: Jaxpr, *inputs: Array) -> list[Array]:
        return jaxprs.replay(jaxpr, inputs, apply, lambda value: value)

    def apply(equation: Equation, inputs: list[Array]) -> Sequence[Any]:
        name, params = equation.primitive.name, equation.params
        # A NumPy scalar is known while tracing, so the branch not taken is never traced.
        if (
            name == "convert_element_type"
            and isinstance(inputs[0], np.bool_)
            and params["new_dtype"] == np.int32
        ):
            return [np.int32(inputs[0])]
        if name == "cond" and isinstance(inputs[0], np.int32):
            return enter(params["branches"][inputs[0]], *inputs[1:])
        if not _changes(equation, straight):
            return jaxprs.bind(equation, *inputs)
        if jaxprs.mark(equation) == CHEAP:
            return [np.True_]
        if jaxprs.mark(equation) == RARE:
            hard.append(jnp.any(inputs[0]))
            return [np.False_]
        if name == "cond":
            branches = [functools.partial(attempt, branch, spare) for branch in params["branches"]]
            outputs, unfinished = lax.switch(inputs[0], branches, *inputs[1:])
        elif spare is not None and (turns := _turns(equation)) is not None:
            outputs, unfinished = _unrolled(equation, inputs, turns + spare)
        else:
            return enter(jaxprs.called(equation), *inputs)
        hard.append(unfinished)
        return outputs

    outputs = enter(jaxpr, *arguments)
    return Attempt(outputs, functools.reduce(lax.bitwise_or, hard))


def _unrolled(loop: Equation, inputs: list[Array], turns: int) -> Attempt:
    """A `while` as a fixed number of turns. Those after the last that was needed change nothing."""
    (for_test, for_body, state), hard = jaxprs.while_parts(loop, inputs), jnp.zeros((), bool)
    for turn in range(turns + 1):
        (going,), hard_test = attempt(loop.params["cond_jaxpr"], 0, *for_test, *state)
        hard |= hard_test
        if turn < turns:
            new, hard_turn = attempt(loop.params["body_jaxpr"], 0, *for_body, *state)
            # Under an inner `vmap`, the test has that one's axes, with which the whole state begins.
            state = [jnp.where(_leading(going, a), a, b) for a, b in zip(new, state, strict=True)]
            hard |= hard_turn & jnp.any(going)
    return Attempt(state, hard | jnp.any(going))


def _leading(flag: Array, like: Array) -> Array:
    return lax.broadcast_in_dim(flag, jnp.shape(like), range(jnp.ndim(flag)))
