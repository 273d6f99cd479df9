"""Running and reading jaxprs, JAX's traced programs.

Every interpreter in the library is built on the `Evaluator` here, mostly through `replay`. An
interpreter says only what one equation does to its own kind of value, which may be an array, an
array with an axis of seeds, a flag or a hash. `evaluate` is the case of plain arrays.

The other functions answer questions about an equation or a jaxpr, in the same way on every version
of JAX that the library supports.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, Generic, NamedTuple, Protocol, TypeAlias, TypeVar, cast

import jax
from jax import Array
from jax.extend import core

from sea_jax._compat import jax_internals
from sea_jax._core.control import PREFIX

Jaxpr: TypeAlias = core.ClosedJaxpr
"""A jaxpr together with its constants, as `jax.make_jaxpr` returns it."""

AnyJaxpr: TypeAlias = core.ClosedJaxpr | core.Jaxpr
"""A jaxpr that may lack constants. Older versions of JAX have a separate class for those."""

Equation: TypeAlias = core.JaxprEqn

Atom: TypeAlias = core.Var | core.Literal
"""What an equation reads: a variable, or a value that is written into the jaxpr."""

V = TypeVar("V")  # an interpreter's kind of value

Apply: TypeAlias = Callable[[Equation, list[V]], Sequence[V]]
"""From an equation and the values of its inputs to the values of its outputs."""

CUSTOM_DERIVATIVES = ("custom_jvp_call", "custom_vjp_call")

# These touch a few entries of a large array.
_SPARSE_OPERATIONS = {"scatter", "scatter-add", "dynamic_update_slice", "gather", "dynamic_slice"}


# Running a jaxpr


class Evaluator(Generic[V]):
    """Holds the values of variables, and runs equations on them.

    Use `replay`, unless a jaxpr is to be run in several parts.

    Args:
        constant: Makes a value from an array that the jaxpr itself holds.
    """

    def __init__(self, constant: Callable[[Array], V]) -> None:
        self._constant = constant
        self._values: dict[core.Var, V] = {}

    def start(self, jaxpr: Jaxpr, arguments: Sequence[V]) -> None:
        """Give the constants and the inputs of `jaxpr` their values."""
        self.write(jaxpr.jaxpr.constvars, [self._constant(array) for array in jaxpr.consts])
        self.write(jaxpr.jaxpr.invars, arguments)

    def write(self, variables: Sequence[core.Var], values: Sequence[V]) -> None:
        self._values.update(zip(variables, values, strict=True))

    def read(self, atoms: Iterable[Atom]) -> list[V]:
        values = []
        for atom in atoms:
            if isinstance(atom, core.Literal):
                values.append(self._constant(atom.val))
            else:
                values.append(self._values[atom])
        return values

    def run(self, equations: Iterable[Equation], apply: Apply[V]) -> None:
        """Give the outputs of each equation, in order, the values that `apply` returns."""
        for equation in equations:
            outputs = apply(equation, self.read(equation.invars))
            self.write(equation.outvars, outputs)


def replay(
    jaxpr: Jaxpr, arguments: Sequence[V], apply: Apply[V], constant: Callable[[Array], V]
) -> list[V]:
    """Interpret a jaxpr.

    Args:
        jaxpr: The program.
        arguments: A value for each of its inputs.
        apply: Does what one equation means to this interpreter. It is not called for the equations
            inside a call, a branch or a loop, unless it replays those jaxprs itself.
        constant: Makes a value from an array that the jaxpr itself holds.

    Returns:
        A value for each of its outputs.
    """
    evaluator = Evaluator(constant)
    evaluator.start(jaxpr, arguments)
    evaluator.run(jaxpr.eqns, apply)
    return evaluator.read(jaxpr.jaxpr.outvars)


def bind(equation: Equation, inputs: Sequence[Array]) -> list[Array]:
    """Apply the equation's operation to `inputs`, and return the list of its outputs."""
    result = jax_internals.bind(equation, inputs)
    if equation.primitive.multiple_results:
        return list(result)
    return [result]


def unchanged(array: Array) -> Array:
    """The `constant` of an interpreter whose values are plain arrays."""
    return array


def evaluate(jaxpr: Jaxpr, *arguments: Array, apply: Apply[Array] = bind) -> list[Array]:
    """Run a jaxpr on arrays. Unless `apply` is given, each equation does what it says."""
    return replay(jaxpr, arguments, apply, constant=unchanged)


# The types of an equation's arrays


class ArrayType(Protocol):
    """What a jaxpr knows of an array. JAX calls it an abstract value, or "aval"."""

    shape: tuple[int, ...]
    dtype: Any  # NumPy's, or that of a random key
    ndim: int
    size: int


def type_of(atom: Atom) -> ArrayType:
    return cast(ArrayType, atom.aval)


def input_types(equation: Equation) -> list[ArrayType]:
    return [type_of(atom) for atom in equation.invars]


def output_types(equation: Equation) -> list[ArrayType]:
    return [type_of(variable) for variable in equation.outvars]


def involves_keys(equation: Equation) -> bool:
    """Whether an input or an output has one of JAX's extended dtypes, as a random key has."""
    types = input_types(equation) + output_types(equation)
    return any(jax.dtypes.issubdtype(array.dtype, jax.dtypes.extended) for array in types)


def as_numbers(array: Any) -> Any:
    """The words of an array of random keys. Any other array is returned as it is."""
    if isinstance(array, jax.Array) and jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        return jax.random.key_data(array)
    return array


# Calls, branches and loops


def is_jaxpr(value: object) -> bool:
    return isinstance(value, core.Jaxpr | core.ClosedJaxpr)


def closed(jaxpr: AnyJaxpr) -> Jaxpr:
    """`jaxpr` as the class that holds constants, which it is already on later versions of JAX."""
    if isinstance(jaxpr, core.ClosedJaxpr):
        return jaxpr
    return core.ClosedJaxpr(jaxpr, ())


def without_constants(jaxpr: AnyJaxpr) -> core.Jaxpr:
    """The part of `jaxpr` that has its variables and equations."""
    if isinstance(jaxpr, core.ClosedJaxpr):
        return jaxpr.jaxpr
    return jaxpr


def annotation(equation: Equation) -> str:
    """The name of the annotation that `_core/control.py` left here, or an empty string."""
    if equation.primitive.name == "jit" and equation.params["name"].startswith(PREFIX):
        return equation.params["name"]
    return ""


def called(equation: Equation) -> Jaxpr | None:
    """The jaxpr that the equation merely calls, so that it can be run in the equation's place.

    A function with a custom derivative counts, since derivatives have been taken already. An
    annotation does not. For it, as for any other equation, the result is None.
    """
    name = equation.primitive.name
    if name in CUSTOM_DERIVATIVES:
        return equation.params["call_jaxpr"]
    if name == "jit" and not annotation(equation):
        return equation.params["jaxpr"]
    return None


def inner(equation: Equation) -> list[AnyJaxpr]:
    """The jaxprs among the equation's parameters, such as its branches or the body of its loop."""
    found: list[AnyJaxpr] = []
    for parameter in equation.params.values():
        if isinstance(parameter, tuple):
            found.extend(filter(is_jaxpr, parameter))
        elif is_jaxpr(parameter):
            found.append(parameter)
    return found


def branch_on_cpu(equation: Equation) -> Jaxpr | None:
    """The branch that a CPU takes of a `lax.platform_dependent`. None for any other equation."""
    platforms_by_branch = equation.params.get("branches_platforms") or ()
    for index, platforms in enumerate(platforms_by_branch):
        is_default = platforms is None  # it comes last
        if is_default or "cpu" in platforms:
            return equation.params["branches"][index]
    return None


def inner_on_cpu(equation: Equation) -> list[AnyJaxpr]:
    """`inner`, without the branches of a `lax.platform_dependent` that a CPU never takes."""
    branch = branch_on_cpu(equation)
    return inner(equation) if branch is None else [branch]


class WhileInputs(NamedTuple, Generic[V]):
    test_constants: list[V]
    body_constants: list[V]
    carry: list[V]


def while_inputs(loop: Equation, inputs: list[V]) -> WhileInputs[V]:
    """Sort the inputs of a `while` by their roles."""
    body_start = loop.params["cond_nconsts"]
    carry_start = body_start + loop.params["body_nconsts"]
    return WhileInputs(
        test_constants=inputs[:body_start],
        body_constants=inputs[body_start:carry_start],
        carry=inputs[carry_start:],
    )


class ScanInputs(NamedTuple, Generic[V]):
    constants: list[V]
    carry: list[V]
    scanned: list[V]  # each iteration gets one row of these


def scan_inputs(scan: Equation, inputs: list[V]) -> ScanInputs[V]:
    """Sort the inputs of a `scan` by their roles.

    Versions of JAX give the counts in different parameters, so they are found from the shapes. A
    scanned input or a stacked output has one axis more than it has in the body.
    """
    body = scan.params["jaxpr"].jaxpr
    rows_start = _count_with_same_rank(scan.invars, body.invars)
    carry_length = _count_with_same_rank(scan.outvars, body.outvars)
    carry_start = rows_start - carry_length
    return ScanInputs(
        constants=inputs[:carry_start],
        carry=inputs[carry_start:rows_start],
        scanned=inputs[rows_start:],
    )


def _count_with_same_rank(outside: Sequence[Atom], inside: Sequence[Atom]) -> int:
    count = 0
    for outer_atom, inner_atom in zip(outside, inside, strict=True):
        if type_of(outer_atom).ndim == type_of(inner_atom).ndim:
            count += 1
    return count


# Questions about a whole jaxpr


def equations(jaxpr: AnyJaxpr) -> Iterator[Equation]:
    """All its equations, at any depth."""
    for equation in jaxpr.eqns:
        yield equation
        yield from equations_inside(equation)


def equations_inside(equation: Equation) -> Iterator[Equation]:
    """The equations of a call, a branch or a loop, at any depth."""
    for jaxpr in inner(equation):
        yield from equations(jaxpr)


def equations_on_cpu(jaxpr: AnyJaxpr) -> Iterator[Equation]:
    """Those of `equations` that a CPU may run."""
    for equation in jaxpr.eqns:
        yield equation
        for inner_jaxpr in inner_on_cpu(equation):
            yield from equations_on_cpu(inner_jaxpr)


def literals(part: Sequence[Equation]) -> list[Array]:
    """The arrays that are written into these equations, at any depth, leaving out scalars."""
    all_equations = list(part)
    for equation in part:
        all_equations.extend(equations_inside(equation))

    atoms: list[Atom] = []
    for equation in all_equations:
        atoms.extend(equation.invars)
    for equation in all_equations:
        for jaxpr in inner(equation):
            atoms.extend(without_constants(jaxpr).outvars)

    arrays_by_id = {}
    for atom in atoms:
        if isinstance(atom, core.Literal) and type_of(atom).ndim > 0:
            arrays_by_id[id(atom.val)] = atom.val
    return list(arrays_by_id.values())


def outputs_reached(jaxpr: Jaxpr, sources: Sequence[bool]) -> list[bool]:
    """For each output, whether it may be computed from one of the inputs that `sources` marks."""

    def apply(equation: Equation, inputs: list[bool]) -> list[bool]:
        inner_jaxpr = called(equation)
        if any(inputs) and inner_jaxpr is not None:
            return outputs_reached(inner_jaxpr, inputs)
        return [any(inputs)] * len(equation.outvars)

    return replay(jaxpr, sources, apply, constant=lambda array: False)


def work(jaxpr: AnyJaxpr) -> int:
    """Roughly how many numbers a jaxpr handles.

    It supposes that each `while` takes one iteration, and that each branch is the cheapest.
    """
    return sum(_work_of_equation(equation) for equation in jaxpr.eqns)


def _work_of_equation(equation: Equation) -> int:
    name = equation.primitive.name
    inner_work = [work(jaxpr) for jaxpr in inner(equation)]
    if name == "cond":
        return min(inner_work)
    if inner_work:
        iterations = equation.params.get("length", 1)  # a `scan` has a length
        return sum(inner_work) * iterations
    if name in _SPARSE_OPERATIONS:
        return 0
    types = input_types(equation) + output_types(equation)
    shapes = [getattr(array, "shape", ()) for array in types]  # a token has no shape
    return max(math.prod(shape) for shape in shapes)
