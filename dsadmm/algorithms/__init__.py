"""One peer's mathematics: its problem, its rows' answers to Newton's method, and its agents.

An agent is one peer's part of DS-ADMM or of a baseline. `solver` makes whole fits of these.
"""
