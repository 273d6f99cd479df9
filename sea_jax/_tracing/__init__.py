"""Reading, editing and comparing jaxprs, JAX's traced programs. Nothing here knows of learners.

- `jaxprs` has the evaluator that all interpreters are built on, and questions about a jaxpr.
- `edits` replaces some operations of a function. `lapack` and `callbacks` each define one edit.
- `retrace` traces users' code afresh for each experiment, and keys JAX's caches by its `digest`.
- `fingerprint` is a looser hash, by which a checkpoint knows whether that code has changed.
"""
