"""What is made of fits, as stages of a job whose `results` go into its outcome.

`coordinates` turns the agreed rows into those that the solver sees. `inference` follows a fit with
its standard errors. `validation` precedes one, and chooses its λ: it walks a `path` on the `folds`,
by `newton_path` where that applies, and else with whole fits `side_by_side`. `scores` judges a
finished model on one site's rows, and `evaluation` combines the sites' scores.
"""
