"""Playing a learner against an environment for many seeds, as a compiled loop.

`simulation/` describes a run as a `task.Task` and hands it to `schedule/`, which calls the programs
that are made here. Imports point one way: `schedule/`, then these modules, then `compiler/`.

The modules, in a good order for reading:

- `carry`, `scoring`: what one seed keeps between rounds, and what is recorded of it.
- `single_seed`, `sparse_round`: one seed's round, in ordinary JAX.
- `forms`: the ways in which the loop can be compiled, and the choice among them.
- `loops`: the loop over rounds for a block of seeds, in each of those forms.
- `programs`, `xla_options`, `store`: compiling that loop, once.
- `schedule/reruns`: running rounds again for the seeds that needed the exact solver.
- `scans`: a much smaller loop, for the estimators.

Words that are used throughout:

- A *block* is the seeds that run together, in one program on one device.
- A *seed group* is the seeds of a block that go through a round together, on the last axis.
- A *checkpoint* is a round at which the result records its curves. The files from which a killed
  run resumes are called *checkpoint files*.
- A *snapshot round* is a round after which the compiled loop records a snapshot. Every checkpoint
  is one, and the host drops the snapshots of the others.
- A *chunk* is the rounds that run between two times that the host waits for the device.
- The *full round* is the round as it is written. The *fast path* is that round without the work
  that is seldom needed, such as the exact proximal solver. A seed that did need that work *needs a
  rerun*, and its numbers from the fast path are *discarded*.
- A *segment* is the rounds that are run again together. Segments end at fixed rounds.
"""
