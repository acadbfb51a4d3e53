"""A fit: DS-ADMM or a baseline, steered through network-wide sums whose types are in `sums`.

`start` is the stage before the first iteration, and gives each peer its `peer.PeerSolver`. That
makes the peer's term of each progress sum. At the tree's root, `root` answers the sum: it forms a
model, has `certificate` judge it, and has `adaptation` revise the metric. `choices` settles what
the settings leave open, and `tuning` holds every number that steers.

State that lasts from one sum to the next must be `Lasting`, or a restart changes the fit's course.
"""
