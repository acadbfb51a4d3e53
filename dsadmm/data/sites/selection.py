"""Which of a table's columns a job uses, and how, by its options."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.roles import WORDS
from dsadmm.data.messages import column_label, quoted
from dsadmm.data.options import ReadOptions, flag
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
        self.hidden = {names[position] for position in table.hidden}
        self.roles = {
            role: require_column(given, names, flag(role), self.has_header)
            for role, given in options.roles.items()
        }
        left_out = self._ignored | self.added | self.hidden
        no_features = left_out | set(self.roles.values())
        self._kept = [name for name in names if name not in no_features]
        chosen = require_columns(options.columns, names, "--columns", self.has_header)
        self.interactions = list(dict.fromkeys(map(self._factors, options.interaction)))
        self.alone = (chosen - left_out) if chosen else set(self._kept)
        factors = {name for term in self.interactions for name in term}
        self.used = [name for name in names if name in self.alone or name in factors]
        self.typed = {names[position] for position in table.categories}
        self.words = {*filter(None, declared.values()), *self.typed}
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
            target = self._kept[-1]
        else:
            target = require_column(self._options.target, self.names, "--target", self.has_header)
        others = [flag(role) for role, name in self.roles.items() if name == target]
        others += ["--ignore"] * (target in self._ignored)
        others += ["--interaction" for term in self.interactions if target in term]
        if others:
            raise InputError(f"{column_label(target)} is given to both --target and {others[0]}")
        return target

    def cells(
        self, names: Iterable[str], keep: NDArray[np.bool_] | None = None, mark: str | None = None
    ) -> tuple[dict[str, Cells], str | None]:
        """Of all rows or of some, and the decimal mark."""
        table = self._table if keep is None else self._table.take(keep)
        options = replace(self._options, decimal=mark) if mark else self._options
        words = self.words | {name for role, name in self.roles.items() if role in WORDS}
        return cells_of(table, names, words - (set(self.used) - self.words), options, self._rules)

    def _factors(self, interaction: str) -> tuple[str, ...]:
        if ":" not in interaction:
            raise InputError(f"--interaction {quoted(interaction)} must be A:B, two columns")
        parts = interaction.split(":")
        return tuple(require_column(p, self.names, "--interaction", self.has_header) for p in parts)
