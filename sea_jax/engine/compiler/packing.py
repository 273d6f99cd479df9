"""A state's small arrays as one. In a loop on a GPU, each array of the state can cost a kernel to copy it."""

import math

import jax.numpy as jnp
from jax import Array, lax

_SMALL = 256  # numbers of one seed. A larger array is better updated in place.


class Packing:
    """For arrays with the seeds last, of the shapes of `leaves`. `last` says which ones have them there."""

    def __init__(self, leaves: list[Array], last: list[bool]) -> None:
        self._kinds = [(leaf.shape, leaf.dtype) for leaf in leaves]
        self._groups: dict[int, list[int]] = {}  # places among the leaves, by the bytes of a number
        for place, leaf in enumerate(leaves):
            fits = last[place] and 0 < math.prod(leaf.shape[:-1]) <= _SMALL
            if fits and leaf.dtype in (jnp.bool_, jnp.int32, jnp.uint32, jnp.float32, jnp.float64):
                self._groups.setdefault(max(4, leaf.dtype.itemsize), []).append(place)
        self._loose = [
            i for i in range(len(leaves)) if not any(i in group for group in self._groups.values())
        ]

    def pack(self, leaves: list[Array]) -> list[Array]:
        def rows(leaf: Array) -> Array:
            leaf = leaf.reshape(-1, leaf.shape[-1])
            if leaf.dtype == jnp.float64:
                return leaf
            return (
                leaf.astype(jnp.uint32)
                if leaf.dtype == bool
                else lax.bitcast_convert_type(leaf, jnp.uint32)
            )

        packed = [
            jnp.concatenate([rows(leaves[i]) for i in group]) for group in self._groups.values()
        ]
        return packed + [leaves[i] for i in self._loose]

    def unpack(self, packed: list[Array]) -> list[Array]:
        leaves = dict(zip(self._loose, packed[len(self._groups) :], strict=True))
        for array, group in zip(packed, self._groups.values(), strict=False):
            start = 0
            for place in group:
                shape, dtype = self._kinds[place]
                part = array[start : (start := start + math.prod(shape[:-1]))].reshape(shape)
                leaves[place] = (
                    part != 0 if dtype == jnp.bool_ else lax.bitcast_convert_type(part, dtype)
                )
        return [leaves[place] for place in range(len(self._kinds))]
