"""The numbers that steer a fit. None of them can make a certificate wrong."""

# The kind of metric.
FULL_BY_DEFAULT = 1000  # features. Beyond, a matrix costs more than the rounds that it saves
LARGEST_BLOCK = 128  # columns that then keep a matrix among themselves: those whose mean square
PROMINENT = 100.0  # is this many times the median one's, so that a regulariser hardly damps them
LARGEST_SUPPORT = 500  # non-zeros of a Lasso that join that block, to make its duals feasible
SKETCH_RANK = 64  # strong directions that are kept of the other columns,
SKETCH_CELLS = 1 << 20  # within this many numbers,
SKETCH_DENSITY = 0.1  # unless the data is sparser, and the factor would outweigh the shard

# Its shape.
KAPPA = 0.16  # over the spectral gap: it balances agreement against the progress of the mean
STIFFENING = 3.0  # a column that few peers hold is far stiffer there than on average
LEFT_ON_DIAGONAL = 1e-2  # of a column's curvature, however much of it a sketch explains
FLOOR = 1e-11  # of a column's mean square, so that the metric is definite
NORM_CURVATURE = 0.5  # of l2_norm/‖x‖: the norm has all of that across x, and none along it
OUTLYING = 0.01  # a column's scale without its largest cells over that with them, to ignore those
KINK_WIDTH = 0.2  # of a typical residual, over which a kink's curvature is spread at first
SHARPENING = 10  # iterations, after which it is spread half as wide
STRAIGHT = 0.25  # of the secant, as the curvature of a row on a straight part of the loss

# When the curvature is measured again.
KEPT = 0.1  # of the old one: a direction that suddenly softened would blow up M⁻¹λ
STEEP_FALL = 0.7  # of the objective since the last time
SLOW_FALL = 0.998  # or this, once the run is twice as long
SOFTENED = 3.0  # a curvature that fell by this factor is likely to go on falling
DRIFT = 20  # iterations beyond a longer run: the rows at a kink change after the objective settles
DRIFT_GROWTH = 1.3
WILD = 1.5  # times the best objective. There the loss is flat, and would make the next wilder
MAX_CHANGES = 100  # of the metric. After that the paper's theorems apply

# Its scale, and restarts from the mean of a window of iterations.
SHORTEST_WINDOW = 4  # iterations
LONGEST_WINDOW = 0.2  # of the run
CIRCLING = 0.5  # the distance covered in a window over that of its steps, below which to restart
WATCHED = 0.12  # of the run, before the scale is judged
BALANCED = 2.0  # a ratio of dual to primal travel within this factor of 1 changes nothing
LARGEST_RATIO = 1e4  # that one window counts for

# Stopping.
TIGHT, LOOSE = 1e-6, 1e-4  # the default tolerances
ITERATIONS_PER_PAUSE = 12  # the run's length for each round of pause between two sums
LONG_PAUSE = 200  # rounds, from which the run takes this many iterations to add another
ITERATIONS_PER_LONG_PAUSE = 50
REACH = 1e3  # typical residuals: how far off the optimum may be, for a stop without a proof

# Methods that take one sum a step.
NEARLY_THERE = 100.0  # tolerances gained in one sum, below which DS-ADMM's dual search begins
LEAST_GAIN = 1e-3  # tolerances by which a step must narrow the gap, or it is idle
IDLE_STEPS = 10  # in a row, after which a method has stalled
NEWTON_STEPS = 80  # after which DS-ADMM takes over in any case
MATRIX_COST = 0.05  # iterations for each feature, after which a wider matrix is worth its bytes

# Paths.
PATH_SETTLED = 0.01  # of √tol·objective: after a Newton step that gains less, the next gains no tol
PATH_SHARE = 0.75  # of the round limit, so that the last fit has room
WARM_BARRIER = 0.1  # of the last λ's objective
