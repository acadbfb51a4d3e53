"""How several files come to be one data set.

Each `site` is `describing` its file in a `summary`. The merged summaries give the `agreement` on
one encoding, which compares the sites' `profiles`. `selection` picks the columns, `sentinels` finds
codes for "not known", and `survey` describes a file outside a job. `partition` goes the other way,
and cuts one file into shards.
"""
