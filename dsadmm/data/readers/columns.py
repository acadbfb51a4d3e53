"""A table's columns, ready to be read as numbers or words."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.contents import TEXT, Table
from dsadmm.data.readers.decimal_mark import find_decimal_mark
from dsadmm.data.readers.facts import NO_FACTS
from dsadmm.data.readers.names import column_names
from dsadmm.data.readers.rules import Rules


def cells_of(
    table: Table,
    used: Iterable[str],
    words: Iterable[str],
    options: ReadOptions,
    rules: Mapping[str, Rules],
    usual_mark: str | None = None,
) -> tuple[dict[str, Cells], str | None]:
    """The used columns by name, and the decimal mark if it is known. `words` are categories."""
    everything = {name: position for position, name in enumerate(column_names(table))}
    positions = {name: everything[name] for name in used}
    words = set(words)
    written = {
        name: _written(table, j)
        for name, j in positions.items()
        if name not in words and j not in table.unusable
    }
    mark = (
        table.mark
        or options.decimal
        or find_decimal_mark(written, table.places, table.separator, usual_mark)
    )
    cells = {}
    for name, j in positions.items():
        raw, unusable = table.columns[j], table.unusable.get(j)
        if mark == "," and name not in words and (stored := _stored(table, j)) is not None:
            raw = np.where(stored, np.strings.replace(raw, ".", ","), raw)
        if unusable is not None and unusable.may_be_categories and name in words:
            unusable = None
        facts = table.facts.get(j, NO_FACTS)
        cells[name] = Cells(name, raw, table.places, mark or ".", rules.get(name), unusable, facts)
    return cells, mark


def with_time(table: Table, name: str | None) -> Table:
    """Mark the column of this name, if there is one, as the time of a Cox model."""
    names = column_names(table)
    if name not in names:
        return table
    position = names.index(name)
    facts = replace(table.facts.get(position, NO_FACTS), is_time=True)
    return replace(table, facts=table.facts | {position: facts})


def _stored(table: Table, position: int) -> NDArray[np.bool_] | None:
    """Which cells of a column of text are stored as numbers, if any are."""
    if table.columns[position].dtype != TEXT:
        return None
    return table.stored_numbers.get(position)


def _written(table: Table, position: int) -> NDArray[Any]:
    """The column without its stored numbers, which say nothing of how people wrote the others."""
    column, stored = table.columns[position], _stored(table, position)
    return column if stored is None else np.where(stored, "", column)
