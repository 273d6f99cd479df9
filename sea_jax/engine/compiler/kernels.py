"""Compiling a traced loop as one function for the CPU, or as a few.

XLA's runtime normally calls each operation of a loop separately, which costs more than a small
round does. A *kernel* here is a run of equations that XLA is told to compile as one function.

One kernel runs fastest. But LLVM compiles it on one core, in a time that grows faster than its
length. So `call`, the entry point, can also cut a program into several. The caller first asks
`one_kernel.py` whether the equations can be in a kernel at all.
"""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.extend.core import Var

from sea_jax._compat.jax_internals import with_xla_attributes
from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation, Evaluator, Jaxpr
from sea_jax.engine.compiler import parameters

T = TypeVar("T")

_EQUATIONS_PER_KERNEL = 600  # once a round is cut up
_CUT_LEEWAY = 0.25  # how far a cut may lie from its even position, as a share of a kernel


def call(
    function: Callable[..., T], *arguments: object, depth: int = 0, written: Array | None = None
) -> T:
    """Call `function(*arguments)` as one kernel, or as several.

    The *main loop* of a program is the one that holds more than half of its equations. Its body
    may have a main loop too, and so on.

    Args:
        function: Its arguments and its result are pytrees of arrays.
        arguments: What to call it on.
        depth: How far to take that nest of main loops apart. At 0, all is one kernel. At 1, what
            comes before and after the main loop are kernels of their own. Each further level
            leaves one more loop to XLA's runtime, at some microseconds an iteration. Inside the
            last loop, the work is cut into even pieces.
        written: At depth 0, an array among the arguments that the function is sure to update. It
            is then updated in place.
    """
    jaxpr, result_shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    outputs = _run(jaxpr, depth, jax.tree.leaves(arguments), written)
    return jax.tree.unflatten(jax.tree.structure(result_shapes), outputs)


def _run(
    jaxpr: Jaxpr, depth: int, arguments: Sequence[Array], written: Array | None = None
) -> list[Array]:
    """Cut a jaxpr into parts, and run each as a kernel or as a loop around further kernels."""
    equations = jaxpr.eqns
    lengths = [_length(equation) for equation in equations]
    last_use = _last_uses(jaxpr)
    main_loop = _main_loop(equations, lengths)

    if depth == 0:
        cuts = []
    elif main_loop is None:
        cuts = _even_cuts(equations, lengths, last_use)
    else:
        cuts = [main_loop, main_loop + 1]
    boundaries = sorted({0, *cuts, len(equations)})

    evaluator = Evaluator(constant=jaxprs.unchanged)
    evaluator.start(jaxpr, arguments)
    for start, end in itertools.pairwise(boundaries):
        part = equations[start:end]
        if start == main_loop and depth > 1 and parameters.are_understood(part[0]):
            evaluator.run(part, functools.partial(_loop_around_kernels, depth - 1))
            continue
        inputs = _inputs_of(part)
        outputs = _outputs_of(part, last_use, end)
        if outputs:
            results = _as_kernel(part, inputs, outputs, evaluator.read(inputs), written)
            evaluator.write(outputs, results)
    return evaluator.read(jaxpr.jaxpr.outvars)


# Where to cut


def _length(equation: Equation) -> int:
    """The number of equations that this one stands for: itself, and all those inside it."""
    return 1 + sum(1 for _ in jaxprs.equations_inside(equation))


def _last_uses(jaxpr: Jaxpr) -> dict[Var, int]:
    """For each variable that is read, the index of the last equation to read it.

    The jaxpr's outputs count as read just after its last equation.
    """
    reads = [equation.invars for equation in jaxpr.eqns]
    reads.append(jaxpr.jaxpr.outvars)
    last_use = {}
    for index, atoms in enumerate(reads):
        for atom in atoms:
            if isinstance(atom, Var):
                last_use[atom] = index
    return last_use


def _main_loop(equations: list[Equation], lengths: list[int]) -> int | None:
    """The index of the loop that holds more than half of the equations, if there is one."""
    total_length = sum(lengths)
    for index, equation in enumerate(equations):
        if 2 * lengths[index] > total_length and equation.primitive.name in ("scan", "while"):
            return index
    return None


def _even_cuts(
    equations: list[Equation], lengths: list[int], last_use: dict[Var, int]
) -> list[int]:
    """Choose cuts that make kernels of about equal length. Cut i comes before equation i.

    Each is near its even position, where the fewest numbers must pass from one kernel to the next.
    """
    numbers_crossing = np.zeros(len(equations) + 1)
    for index, equation in enumerate(equations):
        for variable in equation.outvars:
            last_reader = last_use.get(variable, index)
            numbers_crossing[index + 1 : last_reader + 1] += jaxprs.type_of(variable).size

    total_length = sum(lengths)
    kernel_count = math.ceil(total_length / _EQUATIONS_PER_KERNEL)
    # How many kernels' worth of equations come before each possible cut.
    kernels_before = np.cumsum([0, *lengths]) * kernel_count / max(total_length, 1)

    cuts = []
    for even_position in range(1, kernel_count):
        candidates = np.flatnonzero(np.abs(kernels_before - even_position) < _CUT_LEEWAY)
        if len(candidates) > 0:  # there is none if one long equation spans that position
            cheapest = np.argmin(numbers_crossing[candidates])
            cuts.append(int(candidates[cheapest]))
    return cuts


def _inputs_of(part: list[Equation]) -> list[Var]:
    """The variables that these equations read and do not make, in the order of first use."""
    seen: set[Var] = set()
    inputs = []
    for equation in part:
        for atom in equation.invars:
            if isinstance(atom, Var) and atom not in seen:
                seen.add(atom)
                inputs.append(atom)
        seen.update(equation.outvars)
    return inputs


def _outputs_of(part: list[Equation], last_use: dict[Var, int], end: int) -> list[Var]:
    """The variables that these equations make, and that are read from equation `end` on."""
    outputs = []
    for equation in part:
        for variable in equation.outvars:
            if variable in last_use and last_use[variable] >= end:
                outputs.append(variable)
    return outputs


# Loops that are left to XLA's runtime


def _loop_around_kernels(depth: int, loop: Equation, inputs: list[Array]) -> list[Array]:
    """Run a `while` or a `scan` whose body is taken apart to that `depth`."""
    if loop.primitive.name == "while":
        return _while_around_kernels(depth, loop, inputs)
    return _scan_around_kernels(depth, loop, inputs)


def _while_around_kernels(depth: int, loop: Equation, inputs: list[Array]) -> list[Array]:
    test_constants, body_constants, first_carry = jaxprs.while_inputs(loop, inputs)

    def is_unfinished(carry: list[Array]) -> Array:
        (flag,) = _run(loop.params["cond_jaxpr"], 0, [*test_constants, *carry])
        return flag

    def step(carry: list[Array]) -> list[Array]:
        return _run(loop.params["body_jaxpr"], depth, [*body_constants, *carry])

    return lax.while_loop(is_unfinished, step, first_carry)


def _scan_around_kernels(depth: int, scan: Equation, inputs: list[Array]) -> list[Array]:
    constants, first_carry, scanned = jaxprs.scan_inputs(scan, inputs)

    def step(carry: list[Array], rows: list[Array]) -> tuple[list[Array], list[Array]]:
        outputs = _run(scan.params["jaxpr"], depth, [*constants, *carry, *rows])
        return outputs[: len(carry)], outputs[len(carry) :]

    last_carry, stacked = lax.scan(
        step, first_carry, scanned, length=scan.params["length"], reverse=scan.params["reverse"]
    )
    return last_carry + stacked


# One kernel


def _as_kernel(
    part: list[Equation],
    inputs: list[Var],
    outputs: list[Var],
    arguments: list[Array],
    written: Array | None,
) -> list[Array]:
    """Run some equations as one kernel.

    XLA aborts the process if a kernel does not use one of its arguments (in
    `ComputationKernelEmitter`). So the kernel also returns a *witness*: a small array that depends
    on them all.

    Args:
        part: The equations.
        inputs: The variables that they read from outside.
        outputs: The variables whose values are wanted.
        arguments: The values of `inputs`.
        written: An argument that the equations are sure to update. The witness leaves it out,
            since that read would make the update a copy.

    Returns:
        The values of `outputs`.
    """
    input_types = [jaxprs.type_of(variable) for variable in inputs]

    def kernel(passed: list[Array | None]) -> tuple[list[Array], Array]:
        """Return the values of `outputs`, and the witness."""
        values = []
        witnessed = []
        for input_type, argument, value in zip(input_types, arguments, passed, strict=True):
            if value is None:
                value = jnp.zeros(input_type.shape, input_type.dtype)
            values.append(value)
            if argument is not written:
                witnessed.append(value)

        evaluator = Evaluator(constant=jaxprs.unchanged)
        evaluator.write(inputs, values)
        evaluator.run(part, jaxprs.bind)

        # Later versions of JAX make arguments of large literals too.
        witnessed.extend(jaxprs.literals(part))
        return evaluator.read(outputs), _witness(witnessed)

    # An empty array has no entry for the witness to read, so the kernel makes its own.
    passed: list[Array | None] = []
    for input_type, argument in zip(input_types, arguments, strict=True):
        passed.append(argument if input_type.size > 0 else None)

    # Without a barrier, XLA would copy a constant argument into the kernel, and so leave it unused.
    passed = lax.optimization_barrier(passed)
    result = jax.jit(kernel)(passed)
    result = with_xla_attributes(result, xla_cpu_small_call="true", inlineable="false")
    # Without a barrier, JAX would drop the witness.
    output_values, _ = lax.optimization_barrier(result)
    return output_values


def _witness(arrays: list[Array]) -> Array:
    """A vector of booleans that depends on each of the arrays that is not empty."""
    flags = [_first_entry_is_nonzero(array) for array in arrays if array.size > 0]
    return lax.concatenate([np.zeros(1, bool), *flags], dimension=0)


@functools.partial(jax.jit, inline=True)
def _first_entry_is_nonzero(array: Array) -> Array:
    """The answer has shape (1,)."""
    array = jaxprs.as_numbers(array)
    first_entry = lax.slice(array, (0,) * array.ndim, (1,) * array.ndim)
    return lax.ne(first_entry, lax.full_like(first_entry, 0)).reshape(1)
