"""One stream's loop over a batch of rows, for the estimators.

The entry point is `compiled`. The number of rows is a value, not a shape, so one program serves
batches of any length up to that of its arrays. On a CPU the loop is one kernel where it can be, as
the engine's is for a single seed. It runs every step in full, so it has no reruns.
"""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import Array, lax

from sea_jax._cache import loaded
from sea_jax._cache import programs as cache
from sea_jax._tracing import jaxprs, retrace
from sea_jax.engine import platforms, programs, state_types, store, xla_options
from sea_jax.engine.compiler import kernels, one_kernel, operations, seeds_last
from sea_jax.engine.forms import PLAIN, SEED_BY_SEED

T = TypeVar("T")
Step = Callable[[Any, Array, T], T]
"""`step(shared, index, carry)` gives the carry after row `index`."""


def compiled(
    step: Step[T], shared: object, carry: T, is_sparse: bool
) -> Callable[[Any, Any, T], T]:
    """Compile the loop over rows, for arguments of these types.

    Args:
        step: What is done for one row.
        shared: An example of what every step reads, such as the batch.
        carry: An example of the state.
        is_sparse: Whether a step only indexes its long arrays.

    Returns:
        A function of `(shared, count, carry)` that gives the carry after the first `count` rows.
    """
    count = jax.ShapeDtypeStruct((), "int32")
    arguments = state_types.shapes((shared, count, carry))
    version = retrace.version(_checked_step, arguments, step)
    compile_now = functools.partial(_compile, step, arguments, is_sparse)
    return _program(step, arguments, version, compile_now)


def call(function: Callable[..., T], *arguments: object) -> T:
    """`jax.jit(function)(*arguments)`, with its program kept as the loop's is."""
    types = state_types.shapes(arguments)
    version = retrace.version(function, types)

    def compile_now(device: jax.Device) -> jax.stages.Compiled:
        lowered = cache.jit(function).lower(*types)
        return cache.compiled(lowered, {}, device, use_disk=store.folder is None)

    return _program(function, types, version, compile_now)(*arguments)


def _program(
    function: Callable,
    types: tuple,
    version: retrace.Version | None,
    compile_now: Callable[[jax.Device], jax.stages.Compiled],
) -> jax.stages.Compiled:
    """The program that is held or stored for this function and these types, or else a new one."""
    leaves, structure = jax.tree.flatten(types)
    device = platforms.default_devices()[0]
    default_float = jax.dtypes.canonicalize_dtype(float)

    def recall() -> jax.stages.Compiled:
        stored_key = (function.__module__, function.__name__, types)
        with retrace.at(version):
            return store.recall_compiled(stored_key, device, lambda: compile_now(device))

    key = (function, structure, tuple(leaves), device, version, default_float)
    return loaded.program(key, recall)


def _compile(
    step: Step, arguments: tuple, is_sparse: bool, device: jax.Device
) -> jax.stages.Compiled:
    """Compile the loop as one kernel, or else plainly."""
    one_row = jax.make_jaxpr(functools.partial(_checked_step, step))(*arguments)
    plain_loop = functools.partial(_plain_loop, step)
    use_disk = store.folder is None  # or else the store keeps it

    if platforms.is_cpu(device) and _fits_one_kernel(one_row, is_sparse):
        loop = plain_loop if is_sparse else functools.partial(_seeds_last_loop, one_row)
        try:
            lowered = cache.jit(functools.partial(kernels.call, loop)).lower(*arguments)
            return xla_options.compiled(
                lowered, SEED_BY_SEED, device, thorough=True, use_disk=use_disk
            )
        except Exception as error:
            programs.log_fallback(error)

    lowered = cache.jit(plain_loop).lower(*arguments)
    return xla_options.compiled(lowered, PLAIN, device, use_disk=use_disk)


def _fits_one_kernel(one_row: jaxprs.Jaxpr, is_sparse: bool) -> bool:
    if one_row.effects:
        return False
    if is_sparse:
        return one_kernel.fits_sparse(jaxprs.equations(one_row))
    return one_kernel.fits(jaxprs.equations(one_row))


def _checked_step(step: Step[T], shared: object, index: Array, carry: T) -> T:
    with jax.default_matmul_precision("highest"):
        return state_types.as_before(step(shared, index, carry), carry)


def _plain_loop(step: Step[T], shared: object, count: Array, carry: T) -> T:
    first_index = 0 * count  # in the dtype of `count`
    step_row = functools.partial(_checked_step, step, shared)
    return lax.fori_loop(first_index, count, step_row, carry)


def _seeds_last_loop(one_row: jaxprs.Jaxpr, shared: object, count: Array, carry: T) -> T:
    """The loop as the engine runs a seed group, for a group of one."""
    leaves, structure = jax.tree.flatten(carry)
    seed_axes = [seeds_last.axis_for(leaf.shape) for leaf in leaves]
    shared_leaves = jax.tree.leaves(shared)
    is_in_kernels = True
    group = operations.SeedGroup(1, is_in_kernels)

    def step_row(index: Array, state: list[Array]) -> list[Array]:
        return seeds_last.run(one_row, group, [*shared_leaves, index], state)

    state = [lax.expand_dims(leaf, [axis]) for leaf, axis in zip(leaves, seed_axes, strict=True)]
    first_index = 0 * count  # in the dtype of `count`
    state = lax.fori_loop(first_index, count, step_row, state)
    leaves = [lax.squeeze(leaf, [axis]) for leaf, axis in zip(state, seed_axes, strict=True)]
    return jax.tree.unflatten(structure, leaves)
