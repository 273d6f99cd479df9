"""Whatever depends on a version: of JAX, of this package, or of a user's classes.

- `jax_internals` and `numpy_arrays` hold the uses of private and experimental parts of JAX.
- `installation` tells one installation of this package from another.
- `moved` keeps the module names of earlier releases importable.
- `migrations` lets a class declare how it has changed, so that old checkpoints resume.
"""
