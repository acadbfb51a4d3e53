"""From a source's bytes to a `Table` or a `Matrix` (`contents`), with nothing yet agreed.

`files` opens a file and tells its format: `libsvm`, `arrays`, `frames`, `native`, `statistical` or
`delimited`. The last has `separated` cut the text or `numeric_csv` parse it, `margins` and `totals`
trim it, and `header` name the columns. `databases` has `sqlite` or `postgresql` run a query.
`typed` and `arrow` keep the types of the sources that have them, and `text_encodings` decodes the
others. `names`, `rules`, `columns`, `cells` and `numbers` then read the cells.
"""
