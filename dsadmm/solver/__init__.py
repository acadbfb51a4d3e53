"""The methods that fit a model. Each is one stage, and one of them runs at a time.

`auto.solve` chooses. `newton` and `lbfgs` need only sums, and share the loop in `descent`.
`ds_admm` and the `baseline`s iterate between neighbours, while the sums in `progress` watch them.
DS-ADMM also has `adaptation` revise its metric, and `dual_search` look for its proof.

A `fit.Fit` holds the problem from one method to the next. At the root it has a `judge`, which
keeps the best model and asks the `certificate` whether that is good enough. `choices` settles what
the settings leave open, and `tuning` holds every number that steers.
"""
