"""What a job does. An analysis is a stage that every peer runs, and the `catalogue` names them.

`fitting` is the analysis that fits a model, in these steps. `preparation` agrees on the data, and
`coordinates` turns the rows into those that the solver sees. `validation` chooses λ: it walks a
`path` on the `folds`, by `newton_path` where that applies. `inference` gives standard errors, from
each peer's `information`.

`observations` says what the rows stand for, given their weights, their clusters and their `trials`.

`scores` judges a finished model on one site's rows, and `evaluation` combines the sites' scores.
"""
