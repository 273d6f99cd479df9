"""The fast path: a round without the work that it seldom needs.

`attempt` runs one seed's jaxpr and reads the annotations that `_core/control.py` left in it.

- It leaves out the branches annotated `RARE`, which are slow to compile.
- On an accelerator, each branch and each test of a loop waits for the host. So there it makes
  *straight-line* code: it also takes every `CHEAP` branch, and unrolls each annotated loop to its
  typical number of iterations.

If the round needed more than that, `attempt` says that it needs a rerun. The engine then discards
that seed's numbers, and runs a fuller program. Whatever `attempt` does not recognise it keeps, so
it can be slow but not wrong.

`differs` and `equations` tell the engine beforehand what `attempt` would do.
"""

import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from sea_jax._core.control import CHEAP, ITERATIONS, RARE
from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import AnyJaxpr, Equation, Jaxpr


class Attempt(NamedTuple):
    """The result of the fast path.

    Attributes:
        outputs: The jaxpr's outputs. They mean nothing if `needs_rerun` is true.
        needs_rerun: A boolean scalar: whether something that was left out was needed.
    """

    outputs: list[Array]
    needs_rerun: Array


def attempt(jaxpr: Jaxpr, spare_iterations: int | None, *arguments: Array) -> Attempt:
    """Run the fast path of a jaxpr.

    Args:
        jaxpr: One seed's program.
        spare_iterations: None for a CPU, where loops and `CHEAP` branches stay as they are. A
            number asks for straight-line code, in which each annotated loop has that many
            iterations beyond its typical number. An annotated loop inside such a loop has none.
        arguments: The jaxpr's inputs.
    """
    interpreter = _Interpreter(spare_iterations)
    outputs = interpreter.run(jaxpr, arguments)
    needs_rerun = functools.reduce(lax.bitwise_or, interpreter.rerun_flags)
    return Attempt(outputs=outputs, needs_rerun=needs_rerun)


def differs(jaxpr: AnyJaxpr, straight: bool) -> bool:
    """Whether `attempt` would change anything. `straight` is whether to make straight-line code."""
    return any(_is_rewritten(equation, straight) for equation in jaxpr.eqns)


def equations(jaxpr: Jaxpr) -> list[Equation]:
    """The equations that `attempt` keeps on a CPU, at any depth."""
    kept: list[Equation] = []

    # The value of each variable is whether it is the condition of a rare branch.
    def visit(equation: Equation, inputs: list[bool]) -> list[bool]:
        if jaxprs.annotation(equation) == RARE:
            return [True] * len(equation.outvars)
        reads_rare_condition = len(inputs) > 0 and inputs[0]
        if reads_rare_condition and equation.primitive.name == "convert_element_type":
            return [True]  # `lax.cond` makes its condition an index
        if not reads_rare_condition:
            kept.append(equation)
            kept.extend(_equations_kept_inside(equation))
        return [False] * len(equation.outvars)

    arguments = [False] * len(jaxpr.in_avals)
    jaxprs.replay(jaxpr, arguments, visit, constant=lambda array: False)
    return kept


def _equations_kept_inside(equation: Equation) -> list[Equation]:
    is_rewritten = _is_rewritten(equation, straight=False)
    kept: list[Equation] = []
    for jaxpr in jaxprs.inner_on_cpu(equation):
        if is_rewritten:
            kept.extend(equations(jaxprs.closed(jaxpr)))
        else:
            kept.extend(jaxprs.equations_on_cpu(jaxpr))
    return kept


def _typical_iterations(equation: Equation) -> int | None:
    """The number in the annotation of a loop, or None if this is not an annotated loop."""
    if equation.primitive.name != "while":
        return None
    for test_equation in equation.params["cond_jaxpr"].eqns:
        annotation = jaxprs.annotation(test_equation)
        if annotation.startswith(ITERATIONS):
            return int(annotation.removeprefix(ITERATIONS))
    return None


def _is_rewritten(equation: Equation, straight: bool) -> bool:
    """Whether the fast path changes this equation, or something inside it."""
    annotation = jaxprs.annotation(equation)
    if annotation == RARE:
        return True
    if straight and (annotation == CHEAP or _typical_iterations(equation) is not None):
        return True
    # It looks inside branches and calls, but not inside a loop that stays a loop.
    if equation.primitive.name == "cond" or jaxprs.called(equation) is not None:
        return any(differs(jaxpr, straight) for jaxpr in jaxprs.inner(equation))
    return False


class _Interpreter:
    """Runs the fast path, and collects the conditions under which it needs a rerun.

    It settles a branch by giving its annotation a NumPy scalar for a value. That is known while
    tracing, so the branch that is not taken is never traced.
    """

    def __init__(self, spare_iterations: int | None) -> None:
        self._spare_iterations = spare_iterations
        self.rerun_flags = [jnp.zeros((), bool)]

    def run(self, jaxpr: Jaxpr, inputs: Sequence[Array]) -> list[Array]:
        return jaxprs.evaluate(jaxpr, *inputs, apply=self._apply)

    def _apply(self, equation: Equation, inputs: list[Any]) -> Sequence[Any]:
        """Run one equation."""
        if _makes_index_of_known_condition(equation, inputs):
            return [np.int32(inputs[0])]
        if equation.primitive.name == "cond" and isinstance(inputs[0], np.int32):
            index, *operands = inputs
            return self.run(equation.params["branches"][index], operands)

        if not _is_rewritten(equation, straight=self._spare_iterations is not None):
            return jaxprs.bind(equation, inputs)

        annotation = jaxprs.annotation(equation)
        if annotation == CHEAP:
            return [np.True_]
        if annotation == RARE:
            self.rerun_flags.append(jnp.any(inputs[0]))
            return [np.False_]

        called = jaxprs.called(equation)
        if called is not None:
            return self.run(called, inputs)

        if equation.primitive.name == "cond":
            result = self._attempt_branch(equation, inputs)
        else:
            result = self._attempt_loop(equation, inputs)
        self.rerun_flags.append(result.needs_rerun)
        return result.outputs

    def _attempt_branch(self, cond: Equation, inputs: list[Array]) -> Attempt:
        """Keep a branch whose condition is not known, with the fast path on each side."""
        index, *operands = inputs
        branches = []
        for jaxpr in cond.params["branches"]:
            branches.append(functools.partial(attempt, jaxpr, self._spare_iterations))
        return lax.switch(index, branches, *operands)

    def _attempt_loop(self, loop: Equation, inputs: list[Array]) -> Attempt:
        """Unroll an annotated loop, for straight-line code."""
        typical_iterations = _typical_iterations(loop)
        assert typical_iterations is not None and self._spare_iterations is not None
        return _unrolled(loop, inputs, typical_iterations + self._spare_iterations)


def _makes_index_of_known_condition(equation: Equation, inputs: list[Any]) -> bool:
    """Whether it converts a known condition to an index, as `lax.cond` does before it branches."""
    return (
        equation.primitive.name == "convert_element_type"
        and isinstance(inputs[0], np.bool_)
        and equation.params["new_dtype"] == np.int32
    )


def _unrolled(loop: Equation, inputs: list[Array], iterations: int) -> Attempt:
    """Run a `while` as a fixed number of iterations.

    Those after the last that was needed change nothing. If the loop is still unfinished at the
    end, it needs a rerun.
    """
    test_constants, body_constants, carry = jaxprs.while_inputs(loop, inputs)
    attempt_test = functools.partial(attempt, loop.params["cond_jaxpr"], 0, *test_constants)
    attempt_body = functools.partial(attempt, loop.params["body_jaxpr"], 0, *body_constants)
    needs_rerun = jnp.zeros((), bool)

    test = attempt_test(*carry)
    (is_unfinished,) = test.outputs
    needs_rerun |= test.needs_rerun
    for _ in range(iterations):
        body = attempt_body(*carry)
        pairs = zip(body.outputs, carry, strict=True)
        carry = [_select(is_unfinished, new, old) for new, old in pairs]
        needs_rerun |= body.needs_rerun & jnp.any(is_unfinished)

        test = attempt_test(*carry)
        (is_unfinished,) = test.outputs
        needs_rerun |= test.needs_rerun
    return Attempt(outputs=carry, needs_rerun=needs_rerun | jnp.any(is_unfinished))


def _select(flag: Array, new: Array, old: Array) -> Array:
    """`jnp.where`, for a flag whose axes are the first axes of the arrays.

    Under an inner `vmap`, a loop's test has that `vmap`'s axes, with which the whole carry begins.
    """
    spread_flag = lax.broadcast_in_dim(flag, jnp.shape(new), range(jnp.ndim(flag)))
    return jnp.where(spread_flag, new, old)
