"""Playing a learner against an environment for many seeds, as a compiled loop.

`simulation/` describes a run as a `task.Task` and hands it to `schedule/`, which calls the programs
that are made here. Imports point one way: `schedule/`, then these modules, then `compiler/`.

The modules, in a good order for reading:

- `carry`, `scoring`: what one seed keeps between rounds, and what is recorded of it.
- `single_seed`, `sparse_round`: one seed's round, in ordinary JAX.
- `state_types`, `traces`: the types of its state, and that round as a jaxpr.
- `forms`: the ways in which the loop can be compiled, and the choice among them.
- `loops`: the loop over rounds for a block of seeds, in each of those forms.
- `programs`, `xla_options`, `store`: compiling that loop, once.
- `schedule/reruns`: running rounds again for the seeds that needed the exact solver.
- `draws`, `kept_losses`: keeping a stream's losses, for the search for its comparators.
- `scans`: a much smaller loop, for the estimators.

docs/architecture.md has a diagram of one call, and a glossary of the words that are used here, such
as block, chunk, segment and fast path.
"""
