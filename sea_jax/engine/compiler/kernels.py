"""Compiling a traced loop as one function for the CPU, or as a few.

One function runs fastest. But LLVM compiles it on one core, in a time that grows faster than its length.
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

from sea_jax._compat.jax_internals import with_xla_attributes
from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation, Jaxpr, Variable
from sea_jax.engine.compiler import parameters

T = TypeVar("T")

_PIECE = 600  # equations to a kernel, once a round is cut up


def call(
    function: Callable[..., T], *arguments: object, depth: int = 0, written: Array | None = None
) -> T:
    """Call it as one kernel, or with its nest of main loops taken apart to that `depth`.

    At 1, what comes before and after the main loop are kernels of their own. Each further level leaves one more
    loop to XLA's runtime, at some microseconds a turn. Inside the last loop, the work is cut into even pieces.
    At 0, `written` may name an argument that the function is sure to update, which it then does in place.
    """
    jaxpr, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    return jax.tree.unflatten(
        jax.tree.structure(shapes), _run(jaxpr, depth, *jax.tree.leaves(arguments), written=written)
    )


def _run(jaxpr: Jaxpr, depth: int, *arguments: Array, written: Array | None = None) -> list[Array]:
    values = dict(
        zip([*jaxpr.jaxpr.constvars, *jaxpr.jaxpr.invars], [*jaxpr.consts, *arguments], strict=True)
    )
    equations, lengths = (
        jaxpr.eqns,
        [1 + sum(map(jaxprs.length, jaxprs.inner(each))) for each in jaxpr.eqns],
    )
    last_use = {
        v: i
        for i, each in enumerate([*(e.invars for e in equations), jaxpr.jaxpr.outvars])
        for v in _variables(each)
    }
    main = next((i for i, length in enumerate(lengths) if 2 * length > sum(lengths)), None)
    if main is None or equations[main].primitive.name not in ("scan", "while"):
        main, cuts = None, _even_cuts(equations, lengths, last_use) if depth else []
    else:
        cuts = [main, main + 1] if depth else []
    for start, end in itertools.pairwise(sorted({0, *cuts, len(equations)})):
        part = equations[start:end]
        if start == main and depth > 1 and parameters.are_understood(part[0]):
            values.update(
                zip(
                    part[0].outvars,
                    _opened(part[0], depth - 1, jaxprs.read(values, part[0].invars)),
                    strict=True,
                )
            )
        else:
            wanted = [v for each in part for v in each.outvars if last_use.get(v, -1) >= end]
            values.update(zip(wanted, _kernel(part, values, wanted, written), strict=True))
    return jaxprs.read(values, jaxpr.jaxpr.outvars)


def _variables(atoms: Sequence[Variable]) -> list[Variable]:
    return [atom for atom in atoms if not hasattr(atom, "val")]


def _even_cuts(
    equations: list[Equation], lengths: list[int], last_use: dict[Variable, int]
) -> list[int]:
    """Each is near its even place, where the fewest numbers must pass from one kernel to the next."""
    passing = np.zeros(len(equations) + 1)
    for place, equation in enumerate(equations):
        for variable in equation.outvars:
            passing[place + 1 : last_use.get(variable, place) + 1] += variable.aval.size
    count = math.ceil(sum(lengths) / _PIECE)
    pieces = np.cumsum([0, *lengths]) * count / max(sum(lengths), 1)
    near = (np.flatnonzero(np.abs(pieces - cut) < 0.25) for cut in range(1, count))
    return [int(places[np.argmin(passing[places])]) for places in near if len(places)]


def _opened(loop: Equation, depth: int, inputs: list[Array]) -> list[Array]:
    params = loop.params
    if loop.primitive.name == "while":
        for_test, for_body, state = jaxprs.while_parts(loop, inputs)
        return lax.while_loop(
            lambda now: _run(params["cond_jaxpr"], 0, *for_test, *now)[0],
            lambda now: _run(params["body_jaxpr"], depth, *for_body, *now),
            state,
        )
    first, second = jaxprs.scan_parts(loop)

    def turn(state: list[Array], row: list[Array]) -> tuple[list[Array], list[Array]]:
        outputs = _run(params["jaxpr"], depth, *inputs[:first], *state, *row)
        return outputs[: len(state)], outputs[len(state) :]

    last, stacked = lax.scan(
        turn, inputs[first:second], inputs[second:], params["length"], params["reverse"]
    )
    return last + stacked


def _kernel(
    part: list[Equation],
    known: dict[Variable, Array],
    wanted: list[Variable],
    written: Array | None,
) -> list[Array]:
    """XLA aborts the process if a kernel does not use one of its arguments (`ComputationKernelEmitter`).

    So the kernel also returns an array that depends on them all, but for `written`: that read would make it a copy.
    """
    needed = [
        v for v in dict.fromkeys(v for each in part for v in _variables(each.invars)) if v in known
    ]

    def kernel(given: list[Array | None]) -> tuple[list[Array], Array]:
        inputs = [
            jnp.zeros(v.aval.shape, v.aval.dtype) if a is None else a
            for v, a in zip(needed, given, strict=True)
        ]
        values = dict(zip(needed, inputs, strict=True))
        for each in part:
            values.update(
                zip(each.outvars, jaxprs.bind(each, *jaxprs.read(values, each.invars)), strict=True)
            )
        read = [array for v, array in zip(needed, inputs, strict=True) if known[v] is not written]
        # Later versions of JAX make arguments of large literals too.
        corners = [_first(array) for array in [*read, *jaxprs.literals(part)] if array.size]
        return jaxprs.read(values, wanted), lax.concatenate([np.zeros(1, bool), *corners], 0)

    if not wanted:
        return []
    # XLA would copy a constant argument into the kernel, and so leave it unused.
    result = jax.jit(kernel)(
        lax.optimization_barrier([known[v] if v.aval.size else None for v in needed])
    )
    result = with_xla_attributes(result, xla_cpu_small_call="true", inlineable="false")
    return lax.optimization_barrier(result)[0]  # or JAX would drop that array


@functools.partial(jax.jit, inline=True)
def _first(array: Array) -> Array:
    if jax.dtypes.issubdtype(array.dtype, jax.dtypes.prng_key):
        array = jax.random.key_data(array)
    corner = lax.slice(array, (0,) * array.ndim, (1,) * array.ndim)
    return lax.ne(corner, lax.full_like(corner, 0)).reshape(1)
