"""The modules of a release that have since moved.

A pickle names the module and the class of what it holds, and so may a user's import. These names
still open.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# From the old module to its successor, and from the old names of classes to the new ones.
MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "_checks": ("_core.checks", {}),
    "_control": ("_core.control", {}),
    "_migrations": ("_compat.migrations", {}),
    "_moved": ("_compat.moved", {}),
    "_numerics": ("_core.numerics", {}),
    "_pytree": ("_core.pytree", {}),
    "_random": ("_core.random_streams", {}),
    "_retrace": ("_tracing.retrace", {}),
    "_types": ("_core.types", {}),
    "_varying": ("_core.varying", {}),
    "data.arff": ("data.formats.arff", {}),
    "data.binary": ("data.formats.numpy_arrays", {}),
    "data.blocks": ("data.encoding.encoder", {}),
    "data.cells": ("data.encoding.cells", {}),
    "data.content": ("data.formats.content", {}),
    "data.delimited": ("data.formats.delimited", {}),
    "data.entries": ("data.formats.lines", {}),
    "data.foreign": ("data.formats.unsupported", {}),
    "data.frames": ("data.encoding.frames", {}),
    "data.headers": ("data.formats.headers", {}),
    "data.libsvm": ("data.formats.libsvm", {}),
    "data.new_rows": ("data.encoding.matching", {}),
    "data.quoting": ("data.formats.splitting", {}),
    "data.relations": ("data.formats.arff", {}),
    "data.splitting": ("data.formats.splitting", {}),
    "data.tokens": ("data.formats.tokens", {}),
    "data.vowpal": ("data.formats.vowpal", {}),
    "data.workbooks": ("data.formats.workbooks", {}),
    "engine.blas": ("engine.schedule.blas", {}),
    "engine.blocks": ("engine.schedule.blocks", {}),
    "engine.devices": ("engine.schedule.devices", {}),
    "engine.driver": ("engine.single_seed", {}),
    "engine.hosts": ("engine.schedule.hosts", {}),
    "engine.kernels": ("engine.compiler.kernels", {}),
    "engine.layout": ("engine.schedule.layout", {}),
    "engine.one_kernel": ("engine.compiler.one_kernel", {}),
    "engine.operations": ("engine.compiler.operations", {}),
    "engine.packing": ("engine.compiler.packing", {}),
    "engine.progress": ("engine.schedule.progress", {}),
    "engine.replays": ("engine.schedule.replays", {}),
    "engine.seeds_last": ("engine.compiler.seeds_last", {}),
    "engine.stretches": ("engine.schedule.chunks", {}),
    "engine.trees": ("engine.schedule.trees", {}),
    "engine.usual": ("engine.compiler.fast_path", {}),
    "engine.workers": ("engine.schedule.workers", {}),
    "engine.jaxprs": ("_tracing.jaxprs", {}),
    "envs.sparse": ("data.sparse", {}),
    "geometry.factor": ("geometry.matrices", {}),
    "geometry.lagrangian": ("geometry.exact", {}),
    "geometry.secular": ("geometry.exact", {}),
    "geometry.support": ("geometry.region", {}),
    "learners.accelerated": ("learners.reductions.accelerated", {"Memory": "AcceleratedState"}),
    "learners.anytime": ("learners.newton.anytime", {}),
    "learners.auto.gauge": ("learners.auto.scales", {"Gauge": "ScaleEstimates"}),
    "learners.auto.ladders": ("learners.auto.preconditioned", {"Ladders": "PreconditionedMembers"}),
    "learners.auto.learner": ("learners.auto.ensemble", {"Memory": "AutoState"}),
    "learners.auto.metrics": (
        "learners.auto.inverses",
        {"Root": "FullInverse", "Diagonal": "DiagonalInverse", "Sketched": "SketchedInverse"},
    ),
    "learners.auto.mixing": (
        "learners.auto.aggregation",
        {"Polynomial": "MLPoly", "Hedge": "AdaHedge"},
    ),
    "learners.auto.scouts": ("learners.auto.first_order", {"Scouts": "FirstOrderMembers"}),
    "learners.caoons": ("learners.newton.caoons", {"Memory": "CAOONSState"}),
    "learners.claoons": ("learners.newton.claoons", {"Memory": "CLAOONSState"}),
    "learners.core": ("learners.newton.oons", {"Core": "OONSState"}),
    "learners.descent": ("learners.gradient.descent", {"Memory": "DescentState"}),
    "learners.freegrad": ("learners.parameter_free.freegrad", {"Memory": "FreeGradState"}),
    "learners.kt": ("learners.parameter_free.kt", {"Memory": "KTState"}),
    "learners.leashed": ("learners.parameter_free.leashed", {"Memory": "LeashedState"}),
    "learners.master": ("learners.experts.master", {"Master": "MasterState"}),
    "learners.msmwc": ("learners.experts.msmwc", {"Memory": "MsMwCState"}),
    "learners.oftrl": ("learners.gradient.oftrl", {"Memory": "OFTRLState"}),
    "learners.omd": ("learners.gradient.omd", {"Memory": "OMDState"}),
    "learners.ons": ("learners.newton.ons", {"Memory": "ONSState"}),
    "learners.oons": ("learners.newton.oons", {}),
    "learners.pfmd": ("learners.parameter_free.pfmd", {"Memory": "MirrorState"}),
    "bridge.from_optax": ("bridge.optax_learner", {"Memory": "OptimiserState"}),
    "readers": ("data", {}),
    "readers.files": ("data.files", {}),
    "results.latex": ("results.table", {}),
}


class _Importer:
    """Makes an old module on demand. Python asks it last, so it never hides a real one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old_name = name.partition(".")
        if package != "sea_jax" or old_name not in MOVED:
            return None
        is_package = any(other.startswith(f"{old_name}.") for other in MOVED)
        return ModuleSpec(name, self, is_package=is_package)  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        """None asks Python for an ordinary empty module."""

    def exec_module(self, module: ModuleType) -> None:
        """Fill the old module with the names of its successor, and with its classes' old names."""
        successor_name, renamed = MOVED[module.__name__.removeprefix("sea_jax.")]
        successor = importlib.import_module(f"sea_jax.{successor_name}")
        for name, value in vars(successor).items():
            if not name.startswith("__"):
                setattr(module, name, value)
        for old_name, new_name in renamed.items():
            setattr(module, old_name, getattr(successor, new_name))


def install() -> None:
    """Make the old modules importable. The package calls this when it is imported."""
    sys.meta_path.append(_Importer())
