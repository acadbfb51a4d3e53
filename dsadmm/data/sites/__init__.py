"""How several files come to be one data set.

A `site` sends its file once through the `pipeline`. The `design` says which columns the job uses.
`rows` recodes and filters them and forms the variables, and `kept_rows` drops what a fit can't use.
The site checks its `usage` for `disclosure`, and against the `restrictions` of its policy. Last
comes `summarising`, which gives the `summary` that the site sends.

The merged summaries give the `agreement` on one encoding, which settles the `table_columns`, the
`levels` and the `events`, and compares the sites' `profiles`. `survey` describes a file outside a
job. `partition` goes the other way, and cuts one file into shards.

A site reads its target in `target_column`, which checks Cox `times` too. It reads its weights,
clusters and the like in `role_columns`. `disguises` and `label_notices` warn of features that may
not be what they are used as.

Four files settle which value is the event. Each site describes its column in `outcomes`. `events`
chooses from those, with the help of `event_words`. Then `event_shares` warns of a site whose share
of events suggests that its codes are reversed.
"""
