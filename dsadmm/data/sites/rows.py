"""Recode a file's cells, filter its rows, and form the variables.

These are the first three steps of a fit and of `describe`. They hand `Rows` on to each other.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.calculator import Calculator
from dsadmm.data.encoding.roles import WORDS
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.columns import cells_of
from dsadmm.data.readers.contents import Matrix, Places, Table
from dsadmm.data.readers.names import column_names
from dsadmm.data.readers.rules import given_rules, rules_for
from dsadmm.data.sites.design import Design


@dataclass(frozen=True)
class Rows:
    """Some of a file's rows, in the columns and variables that a job uses."""

    cells: dict[str, Cells]
    places: Places
    positions: NDArray[np.intp]  # of these rows among all of the file's, from 0
    categories: frozenset[str] = frozenset()  # the names that are read so, whatever they hold
    X: Any = None  # the features, if the file is no table
    style: str | None = None  # the table's separator and decimal mark, if it has both

    def __len__(self) -> int:
        return len(self.places)

    def take(self, keep: NDArray[np.bool_]) -> Rows:
        if keep.all():
            return self
        return replace(
            self,
            cells={name: cells.take(keep) for name, cells in self.cells.items()},
            places=self.places.take(keep),
            positions=self.positions[keep],
            X=None if self.X is None else self.X[keep],
        )

    def sources(self, design: Design) -> dict[str, Cells]:
        """Return the columns that expressions are computed from, by their typed names."""
        names = design.sources.items()
        return {typed: self.cells[name] for typed, name in names if name in self.cells}

    def calculator(self, design: Design, fewest_told: int = 0) -> Calculator:
        return Calculator(lambda typed: self.cells[design.sources[typed]], self.places, fewest_told)

    @property
    def matched(self) -> set[str]:
        """The options, such as --missing, that some cell has answered to so far."""
        return set().union(*(cells.matched for cells in self.cells.values()))


@dataclass(frozen=True)
class Filtered:
    """The rows that --where keeps, and the numbers of those that it does not."""

    rows: Rows
    failing: int = 0
    unknown: int = 0  # a cell that the condition needs is missing


def recode(
    contents: Table | Matrix,
    design: Design,
    options: ReadOptions,
    variables: Collection[str] | None = None,
) -> Rows:
    """Return all rows, read by the rules of --recode, --missing and --not-missing.

    They have the columns that the filter and the variables need. The default is all variables.
    """
    if isinstance(contents, Matrix):
        rows = _of_matrix(contents, options)
    else:
        columns = design.columns_for(design.variables if variables is None else variables)
        rows = _of_table(contents, design, options, columns + design.columns_in(design.where))
    if given_rules(options):
        # Read every cell before any row is dropped, since an option may match only in those.
        for name, cells in rows.cells.items():
            cells.gaps(name in rows.categories)
    return rows


def filter_rows(rows: Rows, design: Design) -> Filtered:
    """Keep the rows that meet --where. As in R, a row for which that is unknown is left out."""
    if design.where is None:
        return Filtered(rows)
    meets = rows.calculator(design).condition(design.where)
    return Filtered(
        rows=rows.take(meets == 1),
        failing=int((meets == 0).sum()),
        unknown=int(np.isnan(meets).sum()),
    )


def form_variables(
    rows: Rows,
    design: Design,
    variables: Collection[str],
    fewest_told: int = 0,
    is_strict: bool = True,
) -> Rows:
    """Return the rows with those of the variables added that are computed.

    With `is_strict`, a value outside a function's domain is an error, and otherwise a missing cell.
    The error withholds a count of rows that is below `fewest_told`.
    """
    calculator = rows.calculator(design, fewest_told)
    cells, categories = dict(rows.cells), set(rows.categories)
    for name in variables:
        if name in design.derived:
            cells[name], is_category = calculator.cells(design.derived[name], is_strict)
            if is_category:
                categories.add(name)
    return replace(rows, cells=cells, categories=frozenset(categories))


def _of_matrix(matrix: Matrix, options: ReadOptions) -> Rows:
    assert matrix.target is not None
    rules = rules_for(options, ["target"])  # options by column can name the target, as `target`
    cells = {role: Cells(role, column, matrix.places) for role, column in matrix.roles.items()}
    cells["target"] = Cells(None, matrix.target, matrix.places, rules=rules["target"])
    return Rows(cells, matrix.places, np.arange(len(matrix.places)), X=matrix.X)


def _of_table(table: Table, design: Design, options: ReadOptions, columns: list[str]) -> Rows:
    categories = design.declared | design.typed
    # A role such as the strata reads its column as words, and so does factor(x) or x == "a".
    # That does not hold for a column that is also the target or a feature by itself.
    words = {name for role, name in design.roles.items() if role in WORDS}
    words |= {design.sources[typed] for typed in options.word_columns}
    words -= {design.target, *design.features}
    rules = rules_for(options, column_names(table))
    cells, mark = cells_of(table, columns, categories | words, options, rules)
    style = table.separator + mark if table.separator and mark else None
    return Rows(cells, table.places, np.arange(len(table.places)), categories, style=style)
