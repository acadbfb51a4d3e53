"""The numbers that steer a fit. None of them can make a certificate wrong."""

# The kind of metric.
FULL_BY_DEFAULT = 1000  # with more features, a matrix costs more than the rounds that it saves
# A column is prominent if its mean square is this many times the median one's. A regulariser hardly
# damps such columns, so they keep a matrix among themselves: the *block*.
PROMINENT = 100.0
LARGEST_BLOCK = 128  # the most prominent columns that the block may have
LARGEST_SUPPORT = 500  # the most non-zeros of a Lasso that may join it, to make the duals feasible
# A *sketch* keeps the strongest directions among the other columns.
SKETCH_RANK = 64  # the most directions that it keeps
SKETCH_CELLS = 1 << 20  # the most numbers that it holds
SKETCH_DENSITY = 0.1  # sparser data has no sketch, which would be larger than the shard

# The metric's shape.
KAPPA = 0.16  # κ is this over the spectral gap. It balances agreement against the mean's progress
STIFFENING = 3.0  # a column that few peers hold is far stiffer there than on average
LEFT_ON_DIAGONAL = 1e-2  # the least part of a column's curvature that a sketch leaves unexplained
FLOOR = 1e-11  # this part of a column's mean square is added, so that the metric is definite
NORM_CURVATURE = 0.5  # times l2_norm/‖x‖. The norm has all of that across x, and none along it
OUTLYING = 0.01  # a column's largest cells are ignored if its scale without them is below this part
KINK_WIDTH = 0.2  # a kink's curvature is at first spread over this part of a typical residual
SHARPENING = 10  # after this many iterations it is spread half as wide
STRAIGHT = 0.25  # a row on a straight part of the loss has this part of the secant as its curvature

# When the curvature is measured again.
KEPT = 0.1  # this part of the old one stays, since a sudden softening would blow up M⁻¹λ
STEEP_FALL = 0.7  # it is measured once the objective is this part of what it was the last time
SLOW_FALL = 0.998  # this part is enough once the run is twice as long as it was then
SOFTENED = 3.0  # a curvature that fell by this factor is likely to go on falling
# The rows at a kink change even after the objective has settled. So a curvature from iteration k is
# measured again by DRIFT + DRIFT_GROWTH·k, or for a smooth loss by DRIFT + 2k.
DRIFT = 20
DRIFT_GROWTH = 1.3
# A candidate is wild if its objective is this many times the best. The loss is flat there, and its
# curvature would make the next candidate wilder.
WILD = 1.5
MAX_CHANGES = 100  # the metric then stays fixed, so that the paper's theorems apply

# The metric's scale, and restarts from the mean of a window of iterations.
SHORTEST_WINDOW = 4  # in iterations
LONGEST_WINDOW = 0.2  # as a part of the run so far
CIRCLING = 0.5  # a window that covers less than this part of its steps' length causes a restart
WATCHED = 0.12  # the scale is judged once windows have covered this part of the run
BALANCED = 2.0  # a ratio of dual to primal travel within this factor of 1 changes nothing
LARGEST_RATIO = 1e4  # one window's ratio counts for no more than this

# Stopping.
TIGHT = 1e-6  # the default tolerance
LOOSE = 1e-4  # the default for a loss with a kink, and for wide data without the full metric
ITERATIONS_PER_PAUSE = 12  # the pause between two sums grows by a round in so many iterations
LONG_PAUSE = 200  # a pause of this many rounds grows no further until the next rate catches up
ITERATIONS_PER_LONG_PAUSE = 50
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
