"""The paper's own problem: minimise Σ f_i(x) + g_i(x), where each site has a private `Part`.

`layout` lets the sites agree on x. `method` is the stage that runs DS-ADMM, with the `agent` at
each peer. In every cycle the peers add up their `residuals`, and the root's `steering` answers: it
extrapolates, adapts the `penalties`, or checks for an end. `bounds` may prove a solution,
`conflicts` shows that there is none, and `runaway` that the problem is unbounded.
"""
