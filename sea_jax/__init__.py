"""Online convex optimisation in the Stochastically Extended Adversarial model, in JAX.

The exports are listed in `__init__.pyi`. Each is imported on first use, so that `sea-jax --help`
does not wait for JAX.
"""

import lazy_loader

from sea_jax._compat import moved

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)

moved.install()
