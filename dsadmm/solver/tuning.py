"""The numbers that steer a fit. None of them can make a certificate wrong.

`solver.adaptation` defines the metric's terms: block, sketch, penalty, review and travel.
"""

# The kind of metric.
FULL_BY_DEFAULT = 1000  # with more features, a matrix costs more than the rounds that it saves
# Take the LARGEST_BLOCK columns with the largest mean squares. One of them is prominent if its mean
# square is over PROMINENT times the least among them. A regulariser hardly damps such columns, so
# the metric keeps a full matrix among them: the *block*.
PROMINENT = 100.0
LARGEST_BLOCK = 128
# A Lasso's non-zeros join the block, to make the dual point feasible, if they are at most so many.
LARGEST_SUPPORT = 500
# For dense data, a *sketch* keeps the strongest directions among the other columns.
SKETCH_RANK = 64  # the most directions that it keeps
SKETCH_CELLS = 1 << 20  # the most numbers that it holds

# The metric's shape.
KAPPA = 0.22  # κ is this over the spectral gap. It balances agreement against the mean's progress
WIDE_STIFFNESS = 4.0  # a factor for the first penalties of sparse, wide data with a ridge
KINK_STIFFNESS = 5.0  # a factor for the weights that replace the curvature of a loss with a kink
LEFT_ON_DIAGONAL = 1e-2  # the least part of a column's curvature that a sketch leaves unexplained
FLOOR = 1e-11  # this part of a column's mean square is added, so that the metric is definite
# The term l2_norm·‖x‖ has the curvature l2_norm/‖x‖ at right angles to x, and none along x. The
# metric uses this part of that curvature in every direction.
NORM_CURVATURE = 0.5
# A column's largest cells are ignored if leaving them out shrinks its scale below this part.
OUTLYING = 0.01
STRAIGHT = 0.25  # a row's curvature counts as at least this part of its slope over its residual

# When the metric is reviewed. The waits are in iterations, or in parts of the run so far.
SHORTEST_WAIT = 4
# This wait is long, because a review may restart the extrapolation and send a whole matrix.
WAIT_OF_A_MATRIX = 0.8
WAIT_OF_PENALTIES = 0.15  # separate penalties adapt only by the travel, and so need more reviews
WAIT_WHILE_SOFTENING = 0.1  # after a review at which a curvature has fallen by the factor SOFTENED
SOFTENED = 3.0  # a curvature that fell by this factor is likely to go on falling
STEEP_FALL = 0.7  # the curvature is measured once the objective is this part of what it was
MAX_CHANGES = 100  # the metric then stays fixed

# What a review changes.
KEPT = 0.1  # this part of the old curvature stays, since a sudden fall would make M⁻¹λ huge
LARGEST_GROWTH = 10.0  # of the curvature at kinks, in one review
KEPT_AT_KINKS = 0.4  # more stays for a loss with a kink, since the rows on the kink keep changing
# A candidate is wild if its objective is this many times the best. The loss is flat there, and its
# curvature would make the next candidate wilder.
WILD = 1.5
SHRINKAGE = 0.1  # see `Travel.factors`
# The factor that the travel gives for the matrix is multiplied by this, because extrapolation makes
# up for too large a metric sooner than for too small a one.
MATRIX_BIAS = 1.4
LEAST_RESCALING = 1.5  # the matrix is not rescaled, up or down, by less than this factor
ROUNDING = 1e-16  # a squared travel below this part of the objective is taken for rounding error

# DS-ADMM's iterations.
LEEWAY = 0.07  # a prox of the loss may stop at this share of the error that it began with
WIDE_PAUSE = 4  # the fewest rounds between sums without the full metric, where sums are large
# With more peers than this, DS-ADMM's extra bytes outweigh the rounds that it saves over L-BFGS.
FEW_PEERS = 10

# Stopping.
TIGHT = 1e-6  # the default tolerance
LOOSE = 1e-4  # the default for a loss with a kink, and for wide data without the full metric
ITERATIONS_PER_PAUSE = 12  # the pause between two sums grows by a round in so many iterations
YOUNG = 300  # for so many iterations, extrapolated DS-ADMM pauses only half as long
# A run has settled once a cycle's squared residual is below this part of the objective. Sums then
# gain little, so the pause grows faster: by a round in ITERATIONS_PER_SETTLED_PAUSE iterations.
SETTLED = 1e-12
ITERATIONS_PER_SETTLED_PAUSE = 3
# A pause is at most LONG_PAUSE rounds, or one round for each ITERATIONS_PER_LONG_PAUSE iterations
# so far if that is more.
LONG_PAUSE = 200
ITERATIONS_PER_LONG_PAUSE = 50
KINK_WIDTH = 0.2  # a step towards a dual point spreads a kink over this part of a typical residual
REACH = 1e3  # a stop without a proof assumes the optimum to be within so many typical residuals

# Methods that take one sum a step.
NEARLY_THERE = 100.0  # the dual search begins once a sum gains less than this times the tolerance
LEAST_GAIN = 1e-3  # a step is idle unless it narrows the gap by this part of the tolerance
IDLE_STEPS = 10  # a method has stalled after so many idle steps in a row
NEWTON_STEPS = 80  # after so many, DS-ADMM takes over in any case
# The dual search may sum the whole matrix once the run has taken so many iterations per feature.
MATRIX_COST = 0.05

# Paths of λ.
# After a Newton step that gains less than this times √tol·objective, the next would gain under tol.
PATH_SETTLED = 0.01
PATH_SHARE = 0.75  # a path may use this part of the round limit, so that the last fit has room
WARM_BARRIER = 0.1  # a fit's first barrier is this part of the mean loss at the λ before
