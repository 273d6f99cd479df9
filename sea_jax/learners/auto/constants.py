"""Auto's constants, each marked with where it came from.

"Tuned" means a free choice, made by trial on the streams of `benchmarks/auto.py` that are not held out, and for the
trackers on other public and synthetic streams too. Judge a change to one on the held-out tables. "Not tuned" means
that it follows from a formula, or sets only a precision.
"""

# The units of the loss and the coordinates.
RECENCY = 3  # tuned: round t has the weight RECENCY / (t + RECENCY) in the recent mean excess
TRUSTED_AFTER = (
    2  # tuned: a coordinate may move once its gradient has been non-zero in more rounds than this,
)
TRUSTED_SHARE = (
    0.11  # tuned: or sooner, if its largest squared gradient is this share of the typical one
)
OUTLIER_POWER = (
    0.75  # tuned: a prior's precision grows as (largest / mean squared gradient) to this power
)

# The line search for a loss's floor.
SEARCH_OCTAVES = 24  # not tuned: doublings either side of the guess, as many as float32 has bits
GUESS_OCTAVES = (
    16  # not tuned: doublings between the first guess and the loss's value, well within that range
)
SEARCH_POINTS = (
    16,
    8,
    8,
)  # not tuned: loss values in each pass, which set the search's precision and cost

# The Newton members: one for each pair of a prior's variance and a divisor.
PRIOR_VARIANCES = (0.1, 0.7, 5.0, 40.0, 400.0)  # tuned
CURVATURE_DIVISORS = (
    2.0,
    12.0,
)  # of g g^T / excess. 2 is not tuned, being exact for the squared loss; 12 is tuned
EXCESS_SMOOTHING = 0.3  # tuned: the share of the recent mean that is added to that excess
STEP_LIMIT = 2  # not tuned: on the squared loss, the step that ends at the floor is this times excess / slope
STEP_SLACK = 0.5  # tuned: the share of the recent mean excess by which a step may pass that limit
STALE_RATIO = 2.3  # tuned: a prior is revised once it is this far out; not a round number, on which data could tie
LARGEST_SHRINK = (
    4  # not tuned: the most that one revision divides a precision by, to keep the inverse definite
)

# The other members.
ADAGRAD_RATES = (0.1, 0.4, 1.6, 6.0)  # tuned
PRODIGY_FIRST_RATE = 1e-4  # tuned
COCOB_ALPHA = 20.0  # tuned
DOG_FIRST_DISTANCE = 1e-3  # tuned

# The trackers. Each has a rate and a focus for its process noise.
TRACK_AFTER = (
    24  # not tuned: rounds with a floor before they begin, which stored runs of the release pin
)
REPLACED_NEWTONS = ((0.1, 12.0), (5.0, 12.0))  # tuned: the members whose places the filters take,
REPLACED_ADAGRADS = (0.1, 1.6)  # tuned: and the followers
FILTERS = ((3e-3, 1), (0.5, 2))  # tuned
FOLLOWERS = ((20.0, 16), (2.0, 4))  # tuned
TRACKER_REVERSIONS = (
    5e-4,
    3e-3,
    0.01,
    0.03,
)  # tuned: the share of the way to the blend that each goes in a round
FILTER_PRIOR_VARIANCE = 20.0  # tuned
COVARIANCE_REVERSION = (
    1e-4  # not tuned: its share of the way to the prior in a round, far above float32's rounding
)
TRACKER_SMOOTHING = 0.1  # tuned: as EXCESS_SMOOTHING, for a tracker's gain,
MOMENT_SMOOTHING = 2.0  # tuned: and for the moments of the gradient
MOMENT_MEMORY = 700  # tuned: the most rounds that those average over
FIRST_MOMENT_SHARE = 0.05  # tuned: their first guess is this share of the curvature at the start
LEAST_CURVATURE = 1e-4  # tuned: the share of the prior's precision that is added to their curvature
LONG_ROW = 48  # not tuned: the dimension from which the engine runs no round as one kernel; it sets only speed

# The blend.
FULL_DRIFT_WEIGHT = 0.25  # tuned: the trackers' weight from which it goes by its gradient alone
NEWCOMER_SQUARES = (
    0.35  # tuned: a tracker's summed squares start at this times the members' weighted mean
)
DEFICIT_CAP = (
    0.3  # tuned: a member's regret stays above minus this times the root of its summed squares
)

# The trust region, for gradients alone. All were tuned, on least squares and the network of benchmarks/digits.py.
SETTLED = 0.2  # it binds once the gradient is below this share of the largest
TRUST_GROWTH = 1.25  # after a step that lowered the loss, the radius is this times that step,
TRUST_MEMORY = 0.9  # or this times what it was, if that is more
TRUST_SHRINK = 0.5  # after one that raised it, this times that step
TRUST_NOISE = (
    0.03  # a rise below this share of the steepest possible one is put down to the batch's noise
)
LEAST_STEP = 0.03  # a step of this times the distance from the start times the gradient's share is always allowed
MEMBER_REACH = 8.0  # the members stay within this many steps of the blend
