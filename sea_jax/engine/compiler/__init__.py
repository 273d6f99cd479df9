"""Jaxprs in, faster jaxprs out. Nothing here knows of learners, or of the rest of the engine.

The engine traces one round for one seed, and passes that jaxpr through up to three rewrites:

1. `fast_path.attempt` leaves out what is seldom needed, and says when that was too little.
2. `seeds_last.run` batches it, with the seeds on the last axis. Its rules for single operations
   are in `operations` and `writes`.
3. On a CPU, `kernels.call` has XLA compile the loop around it as one function, or as a few.
   `one_kernel.fits` says beforehand whether that can be done. On an accelerator, `packing` joins
   the small arrays of the loop's carry instead.

`parameters` guards the rewrites against parameters that a later version of JAX may add.
"""
