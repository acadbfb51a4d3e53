"""Which of a table's columns a job uses, and how, by its options."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.messages import column_label
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.columns import cells_of
from dsadmm.data.readers.contents import Table
from dsadmm.data.readers.names import (
    column_names,
    find_columns,
    no_such_column,
    require_column,
    require_columns,
)
from dsadmm.data.readers.rules import rules_for
from dsadmm.errors import InputError


class Selection:
    """`peer` is None unless the table is one site's, which may lack a column that is ignored."""

    def __init__(self, table: Table, options: ReadOptions, peer: str | None) -> None:
        self._table, self._options, self.has_header = table, options, table.header is not None
        self.names = names = column_names(table)
        ignored = find_columns(options.ignore, names, "--ignore")
        declared = find_columns(options.categorical, names, "--categorical")
        self.absent = [
            [option, given]
            for option, found in (("--ignore", ignored), ("--categorical", declared))
            for given, name in found.items()
            if name is None
        ]
        if self.absent and peer is None:
            raise no_such_column(self.absent[0][0], self.absent[0][1], names, self.has_header)
        self.added = {names[position] for position in table.added_columns}
        self._ignored = set(ignored.values())
        self._kept = [name for name in names if name not in self._ignored | self.added]
        chosen = require_columns(options.columns, names, "--columns", self.has_header)
        self.used = [name for name in self._kept if name in chosen or not chosen]
        self.words = {*filter(None, declared.values()), *(names[j] for j in table.categories)}
        self._rules = rules_for(options, names)

    def target(self) -> str:
        """By default the last column that is not ignored, whatever --columns lists."""
        if len(self.names) < 2:
            raise InputError(
                "it is not LIBSVM, and as a table it has one column, where a target and a feature "
                "need two; if its cells are separated, name the separator with --separator"
            )
        if self._options.target is None:
            if not self._kept:
                raise InputError("--ignore leaves no column")
            return self._kept[-1]
        target = require_column(self._options.target, self.names, "--target", self.has_header)
        if target in self._ignored:
            raise InputError(f"{column_label(target)} is given to both --target and --ignore")
        return target

    def cells(
        self, names: Iterable[str], keep: NDArray[np.bool_] | None = None, mark: str | None = None
    ) -> tuple[dict[str, Cells], str | None]:
        """Of all rows or of some, and the decimal mark."""
        table = self._table if keep is None else self._table.take(keep)
        options = replace(self._options, decimal=mark) if mark else self._options
        return cells_of(table, names, self.words, options, self._rules)
