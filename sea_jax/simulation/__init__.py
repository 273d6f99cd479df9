"""Planning a run, running it and reporting it. Nothing here knows any one loss or learner.

Users call `simulate.simulate`, and `compare` and `sweep` of `experiments`. Each takes three steps:

1. `plan` checks the arguments, which `options` lists, and settles them in a `Plan`.
2. `runner` has the engine run each learner under its plan. It takes some `shortcuts`, such as
   leaving a costly expected loss to a `second_pass`.
3. `report` makes a `Result` of what the engine found.

`games.play` takes the same steps with two `players`. `worst_case/` searches for a learner's worst
losses.
"""
