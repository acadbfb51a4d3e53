"""The methods that fit a model. Each is one stage, and one of them runs at a time.

`auto.solve` chooses. `newton` and `lbfgs` need only sums, and share the loop in `descent`.
`ds_admm` and the `baseline`s iterate between neighbours, while the sums in `progress` watch them.
Beside those, `dual_search` looks for a proof. For DS-ADMM, `steering` extrapolates, and has
`adaptation` revise the metric from the loss's `curvature` and the iterates' travel.

A `fit.Fit` holds the problem from one method to the next. At the root it has a `judge`, which
keeps the best model and asks the `certificate` whether that is good enough. `choices` settles what
the settings leave open, `tuning` holds the numbers that steer, and `sums` the shared records.
For standard errors, `aliasing` first zeroes the columns that follow from those before them.

Every peer runs all of this code, but only the root of the spanning tree answers a sum. So a class
called `_Root` may be made at every peer, but has its answers called for only there.

The notation is that of docs/internals/algorithm.md: A holds the m rows, f is the mean loss, g is
the regulariser, p holds the rows' predictions, and θ their slopes or dual variables.
"""
