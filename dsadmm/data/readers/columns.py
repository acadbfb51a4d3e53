"""A table's columns, ready to be read as numbers or words."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from dsadmm.data.messages import column_label
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.contents import Table
from dsadmm.data.readers.decimal_mark import find_decimal_mark
from dsadmm.data.readers.names import column_names
from dsadmm.data.readers.rules import Rules
from dsadmm.errors import InputError


def cells_of(
    table: Table,
    used: Iterable[str],
    words: Iterable[str],
    options: ReadOptions,
    rules: Mapping[str, Rules],
    usual_mark: str | None = None,
) -> tuple[dict[str, Cells], str | None]:
    """The used columns by name, and the decimal mark if it is known. `words` are categories."""
    everything = dict(zip(column_names(table), table.columns, strict=True))
    columns = {name: everything[name] for name in used}
    for name, raw in columns.items():
        if raw.dtype == object:
            raise InputError(
                f"{column_label(name)} holds lists, records or bytes; leave it out with --ignore"
            )
    words = set(words)
    numeric = {name: raw for name, raw in columns.items() if name not in words}
    mark = (
        table.mark
        or options.decimal
        or find_decimal_mark(numeric, table.places, table.separator, usual_mark)
    )
    return {
        name: Cells(name, raw, table.places, mark or ".", rules.get(name))
        for name, raw in columns.items()
    }, mark
