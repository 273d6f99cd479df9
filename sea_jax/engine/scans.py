"""One stream's loop over a batch of rows, compiled once for batches of any length up to its arrays'."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax

from sea_jax._tracing import jaxprs, retrace
from sea_jax.engine import programs, single_seed, xla_options
from sea_jax.engine.compiler import kernels, one_kernel, operations, seeds_last
from sea_jax.engine.loops import PLAIN, Form
from sea_jax.engine.schedule import devices

T = TypeVar("T")
Step = Callable[[Any, Array, T], T]
"""`step(shared, index, carry)` gives the carry after row `index`."""


def _turn(step: Step[T], shared: object, index: Array, carry: T) -> T:
    with jax.default_matmul_precision("highest"):
        return single_seed.as_before(step(shared, index, carry), carry)


def _plainly(step: Step[T], shared: object, count: Array, carry: T) -> T:
    return lax.fori_loop(0 * count, count, functools.partial(_turn, step, shared), carry)


def _in_one_kernel(one_row: jaxprs.Jaxpr, shared: object, count: Array, carry: T) -> T:
    """As the engine runs one seed: with an axis of length 1 for it."""
    leaves, structure = jax.tree.flatten(carry)
    axes = [seeds_last.axis_for(leaf.shape) for leaf in leaves]

    def turn(index: Array, state: list[Array]) -> list[Array]:
        return seeds_last.run(
            one_row, operations.SeedGroup(1, True), [*jax.tree.leaves(shared), index], state
        )

    first = [lax.expand_dims(leaf, [axis]) for leaf, axis in zip(leaves, axes, strict=True)]
    last = lax.fori_loop(0 * count, count, turn, first)
    return jax.tree.unflatten(
        structure, [lax.squeeze(a, [axis]) for a, axis in zip(last, axes, strict=True)]
    )


@functools.lru_cache(maxsize=64)
def _compile(
    step: Step,
    structure: Any,
    leaves: tuple,
    device: jax.Device,
    is_sparse: bool,
    *settings: object,
) -> Callable:
    arguments = jax.tree.unflatten(structure, leaves)
    one_row = jax.make_jaxpr(functools.partial(_turn, step))(*arguments)
    fits, plain = (
        one_kernel.fits_sparse if is_sparse else one_kernel.fits,
        functools.partial(_plainly, step),
    )
    if devices.is_cpu(device) and not one_row.effects and fits(jaxprs.equations(one_row)):
        try:
            loop = functools.partial(
                kernels.call, plain if is_sparse else functools.partial(_in_one_kernel, one_row)
            )
            return xla_options.compiled(
                jax.jit(loop).lower(*arguments), Form(1, depth=0), device, thorough=True
            )
        except Exception as error:
            programs.report(error)
    return xla_options.compiled(jax.jit(plain).lower(*arguments), PLAIN, device)


def compiled(
    step: Step[T], shared: object, carry: T, is_sparse: bool
) -> Callable[[Any, Any, T], T]:
    """The function `(shared, count, carry)` that steps through `count` rows, for arguments of these types."""
    arguments = single_seed.shapes((shared, jax.ShapeDtypeStruct((), "int32"), carry))
    leaves, structure = jax.tree.flatten(arguments)
    device, version = devices.workers(None)[0], retrace.version(_turn, arguments, step)
    with retrace.at(version):
        return _compile(
            step,
            structure,
            tuple(leaves),
            device,
            is_sparse,
            version,
            jax.dtypes.canonicalize_dtype(float),
        )
