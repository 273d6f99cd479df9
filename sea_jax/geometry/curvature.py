"""The `curvature=` argument, which chooses how a learner keeps its matrix M.

A learner validates the argument with `check` when it is built, and calls `zero_matrix` for its
first state. The matrices themselves are in `matrices.py`.
"""

import dataclasses
import os

import jax

from sea_jax._core import checks
from sea_jax.geometry.matrices import DiagonalMatrix, FullMatrix, Matrix, SketchedMatrix

LARGEST_FULL = 256  # "auto" keeps the full matrix up to this dimension

_MATRICES_PER_STEP = 4  # the old matrix, the new one, and two for a factorisation
_ASSUMED_MEMORY = 2**35  # in bytes, where neither the device nor the system reports any


@dataclasses.dataclass(frozen=True)
class Sketch:
    """For `curvature=`: a Frequent Directions sketch, which keeps an array of shape (2 rank, d).

    It equals the full matrix while `rank` exceeds the rank of the gradients.

    >>> learner = sea.CLAOONS(curvature=sea.Sketch(rank=4))
    >>> learner.decide(learner.init(jnp.zeros(10_000))).shape
    (10000,)
    """

    rank: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "rank", checks.count("rank", self.rank))


Curvature = str | Sketch


def check(curvature: object) -> None:
    """Raise unless `curvature` is "auto", "full", "diagonal" or a `Sketch`."""
    if isinstance(curvature, Sketch):
        return
    if curvature == "sketch":
        raise ValueError("curvature needs the sketch's rank: pass sea.Sketch(rank)")
    names = ("auto", "full", "diagonal")
    checks.choice("curvature, unless it is a sea.Sketch,", curvature, names)


def resolve(curvature: Curvature, dim: int) -> Curvature:
    """Return the form that is kept in `dim` dimensions: "full", "diagonal" or a `Sketch`."""
    if isinstance(curvature, Sketch):
        return Sketch(min(curvature.rank, dim + 1))  # a rank of dim + 1 is already exact
    if curvature != "auto":
        return curvature
    if dim <= LARGEST_FULL:
        return "full"
    return "diagonal"


def zero_matrix(curvature: Curvature, start: jax.Array, copies: int = 1) -> Matrix:
    """Return M = 0 in the chosen form.

    Args:
        curvature: The user's choice.
        start: A point of shape (d,), which gives the dimension and the dtype.
        copies: How many such matrices the learner keeps.

    Raises:
        ValueError: If that many full or sketched matrices cannot fit on the device.
    """
    dim = len(start)
    form = resolve(curvature, dim)
    if form == "diagonal":
        return DiagonalMatrix.zero(dim, start.dtype)
    if isinstance(form, Sketch):
        rows = 2 * form.rank
        _require_memory(curvature, rows, start, copies)
        return SketchedMatrix.zero(rows, dim, start.dtype)
    _require_memory(curvature, dim, start, copies)
    return FullMatrix.zero(dim, start.dtype)


def _require_memory(curvature: Curvature, rows: int, start: jax.Array, copies: int) -> None:
    """Raise if the device cannot hold a step on `copies` matrices of so many rows."""
    dim = len(start)
    matrix_bytes = rows * max(dim, rows) * start.dtype.itemsize
    needed = _MATRICES_PER_STEP * copies * matrix_bytes
    available = device_memory()
    if needed > available:
        raise ValueError(
            f"curvature={curvature!r} needs about {needed / 1e9:,.0f} GB at d = {dim:,}, "
            f"and the device has {available / 1e9:,.0f} GB: "
            "use curvature='diagonal', or sea.Sketch(rank) with a small rank"
        )


def device_memory() -> int:
    """Return the first local device's memory in bytes, or the host's if it reports no limit."""
    statistics = jax.local_devices()[0].memory_stats() or {}
    limit = statistics.get("bytes_limit")
    if limit:
        return limit
    if hasattr(os, "sysconf"):
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    return _ASSUMED_MEMORY
