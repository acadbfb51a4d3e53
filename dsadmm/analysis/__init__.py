"""What a job does. An analysis is a stage that every peer runs, and the `catalogue` names them.

`fitting` is the analysis that fits a model, in these steps. `preparation` agrees on the data, and
`coordinates` turns the rows into those that the solver sees. `validation` chooses λ: it walks a
`path` on the `folds`, by `newton_path` where that applies. `caveats` holds the warnings about the
model that comes of it.

Four files give the standard errors. `observations` says what a peer's rows stand for, given their
weights and their clusters, and `trials` splits grouped binomial rows into rows of two classes.
`information` is what each peer adds to a sum, and `inference` turns that sum into the errors.

`scores` judges a finished model on one site's rows, and `evaluation` combines the sites' scores.
"""
