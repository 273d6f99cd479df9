"""Online convex optimisation in the Stochastically Extended Adversarial model, in JAX.

Names are imported on first use, so that `sea-jax --help` does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sea_jax import envs
    from sea_jax._pytree import static
    from sea_jax.geometry.domains import Ball, Box, Projection, Simplex, WholeSpace
    from sea_jax.learners.base import Learner
    from sea_jax.learners.caoons import CAOONS
    from sea_jax.learners.claoons import CLAOONS
    from sea_jax.learners.master import MsMwCMaster
    from sea_jax.learners.msmwc import MsMwC
    from sea_jax.learners.oons import OONS
    from sea_jax.losses import linear
    from sea_jax.results.result import Result
    from sea_jax.simulation.simulate import simulate
    from sea_jax.status import SimulationWarning, Status

__version__ = "0.1.0"

__all__ = [
    "CAOONS",
    "CLAOONS",
    "OONS",
    "Ball",
    "Box",
    "Learner",
    "MsMwC",
    "MsMwCMaster",
    "Projection",
    "Result",
    "Simplex",
    "SimulationWarning",
    "Status",
    "WholeSpace",
    "envs",
    "linear",
    "simulate",
    "static",
]

_HOMES = {
    "_pytree": ("static",),
    "geometry.domains": ("Ball", "Box", "Projection", "Simplex", "WholeSpace"),
    "learners.base": ("Learner",),
    "learners.caoons": ("CAOONS",),
    "learners.claoons": ("CLAOONS",),
    "learners.master": ("MsMwCMaster",),
    "learners.msmwc": ("MsMwC",),
    "learners.oons": ("OONS",),
    "losses": ("linear",),
    "results.result": ("Result",),
    "simulation.simulate": ("simulate",),
    "status": ("SimulationWarning", "Status"),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'sea_jax' has no attribute {name!r}")
    home = next((home for home, names in _HOMES.items() if name in names), None)
    module = importlib.import_module(f"sea_jax.{home or name}")
    globals()[name] = getattr(module, name) if home else module
    return globals()[name]


def __dir__() -> list[str]:
    return list(__all__)
