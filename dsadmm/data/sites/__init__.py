"""How several files come to be one data set.

Each `site` is `describing` its file in a `summary`. The merged summaries give the `agreement` on
one encoding. `partition` goes the other way, and cuts one file into shards.
"""
