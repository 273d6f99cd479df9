"""Auto's constants, each labelled with where it came from.

"Tuned" means a free choice, made by trial on the streams of `benchmarks/auto.py` that are not held
out, and for the trackers on other public and synthetic streams too. Judge a change to one on the
held-out tables. "Not tuned" means that it follows from a formula, or sets only a precision.
"""

# --- The units of the loss and of the coordinates (scales.py) ---

# Tuned. Round t has the weight RECENCY / (t + RECENCY) in the recent mean excess.
RECENCY = 3
# Tuned. A coordinate may move once its gradient has been non-zero in more rounds than this.
TRUSTED_AFTER = 2
# Tuned. It may move sooner if its largest squared gradient is this share of the typical one.
TRUSTED_SHARE = 0.11
# Tuned. A prior's precision grows as (largest / mean squared gradient) to this power.
OUTLIER_POWER = 0.75

# --- The line search for a loss's floor (scales.py) ---

# Not tuned. The doublings searched on either side of the guess: as many as float32 has bits.
SEARCH_OCTAVES = 24
# Not tuned. The most doublings between the first guess and the loss's value: well within those.
GUESS_OCTAVES = 16
# Not tuned. The number of loss values in each pass, which sets the search's precision and cost.
SEARCH_POINTS = (16, 8, 8)

# --- The Newton members (preconditioned.py, inverses.py) ---
# There is one for each pair of a prior's variance and a curvature divisor.

# Tuned.
PRIOR_VARIANCES = (0.1, 0.7, 5.0, 40.0, 400.0)
# A round adds g g^T / (divisor * excess) to the matrix. 2 is not tuned, since it is exact for the
# squared loss. 12 is tuned.
CURVATURE_DIVISORS = (2.0, 12.0)
# Tuned. The share of the recent mean excess that is added to the excess in that term.
EXCESS_SMOOTHING = 0.3
# Not tuned. On the squared loss, the step that ends at the floor is this times excess / slope.
STEP_LIMIT = 2
# Tuned. The share of the recent mean excess by which a step may pass that limit.
STEP_SLACK = 0.5
# Tuned. A prior is revised once it is out by this factor. Data could tie on a round number.
STALE_RATIO = 2.3
# Not tuned. The most that one revision divides a precision by, to keep the inverse definite.
LARGEST_SHRINK = 4

# --- The AdaGrad and first-order members (preconditioned.py, first_order.py). All are tuned. ---

ADAGRAD_RATES = (0.1, 0.4, 1.6, 6.0)
PRODIGY_FIRST_RATE = 1e-4
COCOB_ALPHA = 20.0
DOG_FIRST_DISTANCE = 1e-3

# --- The trackers (trackers.py) ---

# Not tuned. The rounds with a floor before they begin. Stored runs of the release pin this.
TRACK_AFTER = 24
# Tuned. The (variance, divisor) of the Newton members that the filters replace.
REPLACED_NEWTONS = ((0.1, 12.0), (5.0, 12.0))
# Tuned. The rates of the AdaGrad members that the followers replace.
REPLACED_ADAGRADS = (0.1, 1.6)
# Tuned. The (rate, focus) of each tracker's process noise.
FILTERS = ((3e-3, 1), (0.5, 2))
FOLLOWERS = ((20.0, 16), (2.0, 4))
# Tuned. The share of the way to the blend that each tracker goes in a round.
TRACKER_REVERSIONS = (5e-4, 3e-3, 0.01, 0.03)
# Tuned.
FILTER_PRIOR_VARIANCE = 20.0
# Not tuned. The share of the way to the prior that a covariance goes in a round. It is far above
# float32's rounding.
COVARIANCE_REVERSION = 1e-4
# Tuned. Like EXCESS_SMOOTHING, for a tracker's gain.
TRACKER_SMOOTHING = 0.1
# Tuned. Like EXCESS_SMOOTHING, for the moments of the gradient.
MOMENT_SMOOTHING = 2.0
# Tuned. The most rounds that the moments average over.
MOMENT_MEMORY = 700
# Tuned. The first guess at the second moment is this share of the curvature at the start.
FIRST_MOMENT_SHARE = 0.05
# Tuned. The share of the prior's precision that is added to the second moment.
LEAST_CURVATURE = 1e-4

# --- The blend (aggregation.py, update.py) ---

# Tuned. From this total weight of the trackers on, ML-Poly goes by the blend's gradient alone.
FULL_DRIFT_WEIGHT = 0.25
# Tuned. A tracker's summed squares start at this times the members' weighted mean.
NEWCOMER_SQUARES = 0.35
# Tuned. A member's regret stays above minus this times the root of its summed squares.
DEFICIT_CAP = 0.3

# --- The trust region, for gradients alone (trust_region.py) ---
# All were tuned, on least squares and on the network of benchmarks/digits.py.

# The radius binds once the gradient is below this share of the largest.
SETTLED = 0.2
# After a step that lowered the loss, the radius is TRUST_GROWTH times that step, or TRUST_MEMORY
# times the old radius if that is more.
TRUST_GROWTH = 1.25
TRUST_MEMORY = 0.9
# After a step that raised the loss, the radius is at most this times that step.
TRUST_SHRINK = 0.5
# A rise below this share of the steepest possible one is put down to the batch's noise.
TRUST_NOISE = 0.03
# A step is always allowed if it is at most this, times the distance from the start, times the
# gradient's share of the largest.
LEAST_STEP = 0.03
# The members stay within this many steps of the blend.
MEMBER_REACH = 8.0

# --- Speed (rows.py) ---

# Not tuned. The dimension from which the engine runs no round as one kernel.
LONG_ROW = 48
