"""A site's private part of a problem, and the means to run it.

`part` says what DS-ADMM needs of one. `definition` makes one from the user's names: a `conic` part
from a CVXPY problem, with its `cone_program` and `scales`, or a `proximal` one from prox objects.
A problem file is run by a `worker`, which the peer reaches through a `process`. A `holder` is a
part as a job sees it, with the `folder` in which the site keeps its own solution.
"""
