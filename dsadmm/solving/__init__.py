"""The paper's own problem: minimise Σ f_i(x) + g_i(x), where each site has a private `Part`.

`layout` lets the sites agree on x, the vector of all shared variables. Each number in x is called
an *entry*. `method` is the stage that runs DS-ADMM, with the `agent` at each peer.

The iterations are cut into *cycles*. A cycle is one iteration that is measured, and those that run
while the measures are summed. The measures are the `residuals`. The root's `steering` answers each
sum: it extrapolates, adapts the `penalties`, or asks for a check that may end the job.

There are three such checks. `bounds` may prove a solution, `conflicts` shows that there is none,
and `runaway` shows that the problem is unbounded.

A *term* is what one peer adds to a sum over all peers. Its `merge` adds two of them up.

A *slope* is a subgradient of a site's function, which every prox gives along with its point. A
*position* is an agent's six vectors as one array: see `Variables.position` in `algorithms.ds_admm`.
"""
