"""Online convex optimisation in the Stochastically Extended Adversarial model, in JAX.

Names are imported on first use, so that `sea-jax --help` does not wait for JAX.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sea_jax import envs, plots
    from sea_jax._pytree import static
    from sea_jax.bridge.from_optax import from_optax
    from sea_jax.bridge.to_optax import averaged_params, optax_status, to_optax
    from sea_jax.geometry.curvature import Sketch
    from sea_jax.geometry.domains import Ball, Box, Projection, Simplex, WholeSpace
    from sea_jax.learners.accelerated import Accelerated
    from sea_jax.learners.anytime import AnytimeCAOONS
    from sea_jax.learners.auto.learner import Auto
    from sea_jax.learners.base import Learner
    from sea_jax.learners.caoons import CAOONS
    from sea_jax.learners.claoons import CLAOONS
    from sea_jax.learners.descent import OGD, AdaGradNorm
    from sea_jax.learners.freegrad import FreeGrad
    from sea_jax.learners.kt import KT
    from sea_jax.learners.leashed import Leashed
    from sea_jax.learners.master import MsMwCMaster
    from sea_jax.learners.msmwc import MsMwC
    from sea_jax.learners.oftrl import OFTRL
    from sea_jax.learners.omd import ImplicitOMD, OptimisticOMD, SachsOMD, StronglyConvexOMD
    from sea_jax.learners.ons import ONS
    from sea_jax.learners.oons import OONS
    from sea_jax.learners.pfmd import ParameterFreeMD, VariationMD
    from sea_jax.losses import linear
    from sea_jax.readers.files import read_data
    from sea_jax.results.comparison import Comparison
    from sea_jax.results.files import load, save
    from sea_jax.results.result import Result
    from sea_jax.results.sweep import Sweep
    from sea_jax.simulation.experiments import compare, sweep
    from sea_jax.simulation.simulate import simulate
    from sea_jax.status import DataNotice, SimulationWarning, Status

__version__ = "0.1.0"

__all__ = [
    "CAOONS",
    "CLAOONS",
    "KT",
    "OFTRL",
    "OGD",
    "ONS",
    "OONS",
    "Accelerated",
    "AdaGradNorm",
    "AnytimeCAOONS",
    "Auto",
    "Ball",
    "Box",
    "Comparison",
    "DataNotice",
    "FreeGrad",
    "ImplicitOMD",
    "Learner",
    "Leashed",
    "MsMwC",
    "MsMwCMaster",
    "OptimisticOMD",
    "ParameterFreeMD",
    "Projection",
    "Result",
    "SachsOMD",
    "Simplex",
    "SimulationWarning",
    "Sketch",
    "Status",
    "StronglyConvexOMD",
    "Sweep",
    "VariationMD",
    "WholeSpace",
    "averaged_params",
    "compare",
    "envs",
    "from_optax",
    "linear",
    "load",
    "optax_status",
    "plots",
    "read_data",
    "save",
    "simulate",
    "static",
    "sweep",
    "to_optax",
]

_HOMES = {
    "_pytree": ("static",),
    "bridge.from_optax": ("from_optax",),
    "bridge.to_optax": ("averaged_params", "optax_status", "to_optax"),
    "geometry.curvature": ("Sketch",),
    "geometry.domains": ("Ball", "Box", "Projection", "Simplex", "WholeSpace"),
    "learners.accelerated": ("Accelerated",),
    "learners.anytime": ("AnytimeCAOONS",),
    "learners.auto.learner": ("Auto",),
    "learners.base": ("Learner",),
    "learners.caoons": ("CAOONS",),
    "learners.claoons": ("CLAOONS",),
    "learners.descent": ("AdaGradNorm", "OGD"),
    "learners.freegrad": ("FreeGrad",),
    "learners.kt": ("KT",),
    "learners.leashed": ("Leashed",),
    "learners.master": ("MsMwCMaster",),
    "learners.msmwc": ("MsMwC",),
    "learners.oftrl": ("OFTRL",),
    "learners.omd": ("ImplicitOMD", "OptimisticOMD", "SachsOMD", "StronglyConvexOMD"),
    "learners.ons": ("ONS",),
    "learners.oons": ("OONS",),
    "learners.pfmd": ("ParameterFreeMD", "VariationMD"),
    "losses": ("linear",),
    "readers.files": ("read_data",),
    "results.comparison": ("Comparison",),
    "results.files": ("load", "save"),
    "results.result": ("Result",),
    "results.sweep": ("Sweep",),
    "simulation.experiments": ("compare", "sweep"),
    "simulation.simulate": ("simulate",),
    "status": ("DataNotice", "SimulationWarning", "Status"),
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
