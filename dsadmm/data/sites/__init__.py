"""How several files come to be one data set.

A `site` sends its file once through the `pipeline`. The `design` says which columns the job uses.
`rows` recodes and filters them and forms the variables, and `kept_rows` drops what a fit can't use.
The site checks its `usage` for `disclosure`, and against the `restrictions` of its policy. Last
comes `summarising`, which gives the `summary` that the site sends.

The merged summaries give the `agreement` on one encoding, which settles the `table_columns`, the
`levels` and the `events`, and compares the sites' `profiles`. `survey` describes a file outside a
job. `partition` goes the other way, and cuts one file into shards.
"""
