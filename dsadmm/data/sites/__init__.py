"""How several files come to be one data set.

Each `site` has `kept_rows`, and is `describing` them in a `summary`. The merged summaries give the
`agreement` on one encoding, which settles the `levels` and compares the sites' `profiles`. Before
anything leaves, a site checks its `usage` for `disclosure`, and against the `restrictions` of its
policy. `selection` picks the columns, `sentinels` finds codes for "not known", and `survey`
describes a file outside a job. `partition` goes the other way, and cuts one file into shards.
"""
