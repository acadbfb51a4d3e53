"""From a source's bytes to a `Table` or a `Matrix` (`contents`), with nothing yet agreed.

`files` opens a file and tells its format: `libsvm`, `arrays`, `frames`, `native`, `statistical` or
`delimited`. The last has `separated` cut the text or `numeric_csv` parse it, `margins` and `totals`
trim it, and `header` name the columns. `databases` has `sqlite` or `postgresql` run a query.
`typed` and `arrow` keep the types of the sources that have them, and `text_encodings` decodes the
others. `merged_cells` fills the cells that a workbook leaves empty under a merged one.

`names`, `rules`, `columns`, `cells`, `numbers` and `durations` then read the cells.

Stata, SPSS and SAS files store numbers and give them labels. `value_labels` puts the labels in the
cells, and keeps the numbers among the column's `facts`. `codes` leads back from a label to its
number, for an option that names it or a use that needs it.
"""
