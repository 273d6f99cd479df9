"""The modules of a release that have since moved.

A pickle names the module and the class of what it holds, and so may a user's import. These names still open.
"""

import importlib
import sys
from importlib.machinery import ModuleSpec
from types import ModuleType

# From the old module to its successor, and from the old names of classes to the new ones.
MOVED: dict[str, tuple[str, dict[str, str]]] = {
    "engine.jaxprs": ("_tracing.jaxprs", {}),
    "envs.sparse": ("data.sparse", {}),
    "learners.accelerated": ("learners.reductions.accelerated", {"Memory": "AcceleratedState"}),
    "learners.anytime": ("learners.newton.anytime", {}),
    "learners.auto.gauge": ("learners.auto.scales", {"Gauge": "ScaleEstimates"}),
    "learners.auto.ladders": ("learners.auto.preconditioned", {"Ladders": "PreconditionedMembers"}),
    "learners.auto.learner": ("learners.auto.ensemble", {"Memory": "AutoState"}),
    "learners.auto.metrics": (
        "learners.auto.inverses",
        {"Root": "FullInverse", "Diagonal": "DiagonalInverse", "Sketched": "SketchedInverse"},
    ),
    "learners.auto.mixing": ("learners.auto.aggregation", {"Polynomial": "MLPoly", "Hedge": "AdaHedge"}),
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
}


class _Importer:
    """Makes an old module on demand. Python asks it last, so it never hides a real one."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        package, _, old = name.partition(".")
        if package != "sea_jax" or old not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=any(other.startswith(f"{old}.") for other in MOVED))  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        home, renamed = MOVED[module.__name__.removeprefix("sea_jax.")]
        names = vars(importlib.import_module(f"sea_jax.{home}"))
        vars(module).update({name: value for name, value in names.items() if not name.startswith("__")})
        vars(module).update({old: names[new] for old, new in renamed.items()})


def install() -> None:
    sys.meta_path.append(_Importer())
