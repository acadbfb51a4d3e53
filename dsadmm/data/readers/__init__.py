"""From a source's bytes to a `Table` or a `Matrix` (`contents`), with nothing yet agreed.

`files` opens a file and tells its format: `libsvm`, `arrays`, `frames`, `native`, `statistical` or
`delimited`. The last has `separated` cut the text or `numeric_csv` parse it, `margins` and `totals`
trim it, and `header` name the columns. `databases` has `sqlite` or `postgresql` run a query.
`typed` and `arrow` keep the types of the sources that have them, and `text_encodings` decodes the
others. `merged_cells` and `value_labels` undo two ways of storing less than each cell's value.
`names`, `rules`, `columns`, `cells`, `codes`, `numbers` and `durations` then read the cells.
"""
