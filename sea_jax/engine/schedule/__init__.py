"""Sharing a run out: blocks of seeds, worker threads, devices and hosts.

All of this runs on the host, and calls the programs of `engine/programs.py`. The words that it uses
are in the glossary of docs/architecture.md. `simulation/runner.py` starts with `layout`, which cuts
each run into blocks, and then hands over to `workers`. From there, each module calls the next:

- `workers` gives the blocks of all runs to threads, and joins what they find.
- `blocks` takes one block from its comparators (`replays`) to its last round, and saves it.
- `reruns` runs a segment again for the seeds that the fast path was not enough for.
- `chunks` calls the compiled loop, for about 0.2 s at a time.

`devices`, `hosts`, `compiling`, `blas`, `progress` and `trees` serve those.
"""
