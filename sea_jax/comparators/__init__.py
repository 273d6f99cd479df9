"""The comparators that regret is measured against, and certificates of how near the best they are.

The best fixed point is found on the host, in float64, for a batch of B seeds at once:
    `tallies`: the running sums that a pass over the stream collects.
    `best`: the entry point. It makes an objective of a tally, and chooses how to minimise it.
    `prefix`: the best point up to each checkpoint.
    `fitting`, `multiclass`: the search for a linear model, which `duality` helps to certify.
    `rows`: the features of such a model, and their Gram matrices.
    `general`: the search for any other loss, which `cuts` certifies. It tries `smooth` first.
    `search`, `quadratic`: the Newton and first-order methods that those searches share.

Two measures are taken inside the compiled loop, for one seed:
    `moving`: a comparator for each round, for dynamic regret.
    `intervals`: the worst regret over intervals of each length.

A point's gap is a bound on how far its loss is above the least. A seed is `limited` if its loss
has no minimiser, so that its comparator is the best point within a fallback radius.
"""
