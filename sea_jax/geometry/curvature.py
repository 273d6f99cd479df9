"""The user's choice of how to keep the matrix M."""

import dataclasses
import os

import jax

from sea_jax._core import checks
from sea_jax.geometry.matrices import DiagonalMatrix, FullMatrix, Matrix, SketchedMatrix

LARGEST_FULL = 256  # "auto" keeps the full matrix up to this dimension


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
    if not isinstance(curvature, Sketch):
        if curvature == "sketch":
            raise ValueError("curvature needs the sketch's rank: pass sea.Sketch(rank)")
        checks.choice(
            "curvature, unless it is a sea.Sketch,", curvature, ("auto", "full", "diagonal")
        )


def resolve(curvature: Curvature, dim: int) -> Curvature:
    if isinstance(curvature, Sketch):
        return Sketch(min(curvature.rank, dim + 1))  # already exact
    return ("full" if dim <= LARGEST_FULL else "diagonal") if curvature == "auto" else curvature


def zero_matrix(curvature: Curvature, start: jax.Array, copies: int = 1) -> Matrix:
    """M = 0 in the chosen form. Refuses a form of which `copies` cannot fit."""
    dim, form = len(start), resolve(curvature, len(start))
    if form == "diagonal":
        return DiagonalMatrix.zero(dim, start.dtype)
    rows = 2 * form.rank if isinstance(form, Sketch) else dim
    # A step holds the old matrix, the new one, and a factorisation's two.
    needed, memory = 4 * copies * rows * max(dim, rows) * start.dtype.itemsize, device_memory()
    if needed > memory:
        raise ValueError(
            f"curvature={curvature!r} needs about {needed / 1e9:,.0f} GB at d = {dim:,}, and the device has "
            f"{memory / 1e9:,.0f} GB: use curvature='diagonal', or sea.Sketch(rank) with a small rank"
        )
    return (
        SketchedMatrix.zero(rows, dim, start.dtype)
        if isinstance(form, Sketch)
        else FullMatrix.zero(dim, start.dtype)
    )


def device_memory() -> int:
    if limit := (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit"):
        return limit
    return (
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
        if hasattr(os, "sysconf")
        else 2**35
    )
