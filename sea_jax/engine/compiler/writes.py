"""Writing a few entries of a vector without a scatter, which a kernel cannot hold.

`x.at[i].set(y)` and `x.at[i].add(y)` are traced as scatters, as in a shuffle or a count. If
`is_few_writes` says that one is small and simple, `seeds_last.py` runs it by `write_seed_by_seed`.
"""

import jax.numpy as jnp
from jax import Array, lax

from sea_jax._tracing import jaxprs
from sea_jax._tracing.jaxprs import Equation
from sea_jax.engine.compiler import parameters

_MOST_WRITES = 4
_MODES_THAT_NEVER_CLIP = (
    lax.GatherScatterMode.FILL_OR_DROP,
    lax.GatherScatterMode.PROMISE_IN_BOUNDS,
)
_ENTRIES_OF_A_VECTOR = lax.ScatterDimensionNumbers(
    update_window_dims=(), inserted_window_dims=(0,), scatter_dims_to_operand_dims=(0,)
)


def is_few_writes(equation: Equation) -> bool:
    """Whether the equation sets, or adds to, a few single entries of a vector."""
    name = equation.primitive.name
    if name not in ("scatter", "scatter-add"):
        return False
    if not parameters.are_understood(equation) or jaxprs.involves_keys(equation):
        return False
    # `x.at[i].apply(f)` is a scatter too, with f in place of the new values.
    if name == "scatter" and equation.params["update_jaxpr"] is not None:
        return False
    if equation.params["mode"] not in _MODES_THAT_NEVER_CLIP:
        return False
    if equation.params["dimension_numbers"] != _ENTRIES_OF_A_VECTOR:
        return False
    vector, _, updates = jaxprs.input_types(equation)
    return vector.size > 0 and 0 < updates.size <= _MOST_WRITES


def write_seed_by_seed(equation: Equation, vectors: Array, indices: Array, updates: Array) -> Array:
    """Do such a scatter in a loop over the seeds. An index outside the vector writes nothing.

    Args:
        equation: One seed's scatter, which `is_few_writes` has accepted.
        vectors: Shape (seeds, length). Unlike elsewhere in this package, the seeds are first.
        indices: Shape (seeds, ...), with an entry for each write.
        updates: Shape (seeds, ...), likewise.

    Returns:
        The new vectors.
    """
    seed_count, length = vectors.shape

    def is_inside(index: Array) -> Array:
        return (index >= 0) & (index < length)

    if indices.dtype.itemsize > 4:
        # Cut to 32 bits, an index far past the end could land inside.
        indices = jnp.where(is_inside(indices), indices, length)
    indices = indices.astype(jnp.int32).reshape(seed_count, -1)
    updates = updates.reshape(seed_count, -1)

    def write_for_seed(seed: Array, vectors: Array) -> Array:
        seed = jnp.asarray(seed, indices.dtype)  # a counter has 64 bits under x64
        for index, update in zip(indices[seed], updates[seed], strict=True):
            position = (seed, index)
            old = lax.dynamic_slice(vectors, position, (1, 1), allow_negative_indices=False)
            new = old + update if equation.primitive.name == "scatter-add" else update
            # An index outside is clamped, so the entry that it reaches must keep its value.
            new = jnp.where(is_inside(index), new, old)
            vectors = lax.dynamic_update_slice(vectors, new, position, allow_negative_indices=False)
        return vectors

    return lax.fori_loop(0, seed_count, write_for_seed, vectors)
