"""The numbers that steer a fit. None of them can make a certificate wrong."""

# The kind of metric.
FULL_BY_DEFAULT = 1000  # with more features, a matrix costs more than the rounds that it saves
# A column is prominent if its mean square is this many times that of any column outside the
# LARGEST_BLOCK largest. A regulariser hardly damps such columns, so they keep a matrix among
# themselves: the *block*.
PROMINENT = 100.0
LARGEST_BLOCK = 128
LARGEST_SUPPORT = 500  # the most non-zeros of a Lasso that may join it, to make the duals feasible
# For dense data, a *sketch* keeps the strongest directions among the other columns.
SKETCH_RANK = 64  # the most directions that it keeps
SKETCH_CELLS = 1 << 20  # the most numbers that it holds

# The metric's shape.
KAPPA = 0.22  # κ is this over the spectral gap. It balances agreement against the mean's progress
WIDE_STIFFNESS = 4.0  # a factor for the first penalties of sparse, wide data with a ridge
KINK_STIFFNESS = 5.0  # a factor for the curvature that stands for a kink
LEFT_ON_DIAGONAL = 1e-2  # the least part of a column's curvature that a sketch leaves unexplained
FLOOR = 1e-11  # this part of a column's mean square is added, so that the metric is definite
NORM_CURVATURE = 0.5  # times l2_norm/‖x‖. The norm has all of that across x, and none along it
OUTLYING = 0.01  # a column's largest cells are ignored if its scale without them is below this part
STRAIGHT = 0.25  # a row on a straight part of the loss has this part of the secant as its curvature

# When the metric is reviewed. The waits are in iterations, or in parts of the run so far.
SHORTEST_WAIT = 4
WAIT_OF_A_MATRIX = 0.8  # a review ends the extrapolation, and may send a whole matrix
WAIT_OF_PENALTIES = 0.15  # these learn all that they know from the travel, and so need more reviews
WAIT_WHILE_SOFTENING = 0.1
SOFTENED = 3.0  # a curvature that fell by this factor is likely to go on falling
STEEP_FALL = 0.7  # the curvature is measured once the objective is this part of what it was
MAX_CHANGES = 100  # the metric then stays fixed

# What a review changes.
KEPT = 0.1  # this part of the old curvature stays, since a sudden softening would blow up M⁻¹λ
KEPT_AT_KINKS = 0.4  # more stays there, since the rows on a kink come and go
# A candidate is wild if its objective is this many times the best. The loss is flat there, and its
# curvature would make the next candidate wilder.
WILD = 1.5
SHRINKAGE = 0.1  # see `Travel.factors`
MATRIX_BIAS = 1.4  # extrapolation mends a matrix that is too stiff sooner than one that is too soft
LEAST_RESCALING = 1.5  # a matrix ignores a smaller factor than this
ROUNDING = 1e-16  # a squared travel below this part of the objective says nothing

# DS-ADMM's iterations.
LEEWAY = 0.07  # a prox of the loss may stop at this share of the error that it began with
WIDE_PAUSE = 4  # the fewest rounds between sums if there is no full matrix, since those are long
# Beyond so many peers, the bytes on all the edges outweigh the rounds that it saves over L-BFGS.
FEW_PEERS = 10

# Stopping.
TIGHT = 1e-6  # the default tolerance
LOOSE = 1e-4  # the default for a loss with a kink, and for wide data without the full metric
ITERATIONS_PER_PAUSE = 12  # the pause between two sums grows by a round in so many iterations
YOUNG = 300  # for so many iterations, extrapolated DS-ADMM pauses only half as long
# Once a squared step is below this part of the objective, there is little left to steer or to stop.
SETTLED = 1e-12
ITERATIONS_PER_SETTLED_PAUSE = 3
LONG_PAUSE = 200  # a pause of this many rounds grows no further until the next rate catches up
ITERATIONS_PER_LONG_PAUSE = 50
KINK_WIDTH = 0.2  # a step towards a dual point spreads a kink over this part of a typical residual
REACH = 1e3  # a stop without a proof assumes the optimum to be within so many typical residuals

# Methods that take one sum a step.
NEARLY_THERE = 100.0  # the dual search begins once a sum gains fewer tolerances than this
LEAST_GAIN = 1e-3  # a step is idle unless it narrows the gap by this part of the tolerance
IDLE_STEPS = 10  # a method has stalled after so many idle steps in a row
NEWTON_STEPS = 80  # after so many, DS-ADMM takes over in any case
MATRIX_COST = 0.05  # after so many iterations for each feature, the whole matrix is worth its bytes

# Paths of λ.
# After a Newton step that gains less than this times √tol·objective, the next would gain under tol.
PATH_SETTLED = 0.01
PATH_SHARE = 0.75  # a path may use this part of the round limit, so that the last fit has room
WARM_BARRIER = 0.1  # a fit's first barrier is this part of the mean loss at the λ before
