"""A site's private part of a problem, and the means to run it.

- `part` says what DS-ADMM needs of a part.
- `definition` makes a part from the names that the user has defined. A CVXPY problem becomes a
  `conic` part, which rests on `cone_program` and `scales`. Prox objects become a `proximal` part.
- `worker` runs a problem file in a child process, and `process` is the peer's end of that.
- `folder` stores the site's own solution and its warm start.
- `site` puts a part together with the site's name and that store, as a job needs them.
"""
