"""What a run returns, and how that is shown, saved and resumed.

The objects that users get:
    result       `Result`, the outcome of one learner on one environment. Start here.
    comparison   `Comparison`, the results of several learners.
    sweep        `Sweep`, the results over a grid of settings.
    model        `LinearModel`, what a run on a data set has learned.
    merging      `merge`, which joins results over different seeds.

What a result holds:
    curves       The table of curves. A new recorded curve is added there.
    deferred     Curves that are worked out when they are first read.
    caveats      The notes that say when a regret could mislead.
    config       A learner or an environment as plain data.

Showing results:
    statistics   Means and confidence intervals over seeds.
    table        Tables, as plain text and as LaTeX.
    intervals    The table of the worst regret on intervals.
    summaries    What comparisons and sweeps share in their tables and frames.
    weights      A model's weights for JSON.

Storing them:
    archive      The file format.
    files        `save` and `load`.
    checkpoints  The folder from which a killed run resumes.
    own_code     Whether the user's code has changed since a checkpoint was saved.
    version1     What it takes to recognise the first release's checkpoints.
"""
