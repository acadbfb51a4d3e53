"""From a file's bytes to a `Table` or a `Matrix` (`contents`), with nothing yet agreed or encoded.

`files` opens a file and tells its format: `libsvm`, `binary` or `delimited`. The last has
`separated` cut the text, `margins` trim it and `header` name the columns. `columns`, `cells` and
`numbers` then read the cells.
"""
