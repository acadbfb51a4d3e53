"""Give the value of a sheet's merged cell to the cells that it covers.

A workbook stores the value in the top left cell alone, and leaves the others empty.
"""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from typing import NamedTuple

from dsadmm.data.readers.numbers import is_number
from dsadmm.errors import InputError


class Merge(NamedTuple):
    """The first and last rows and columns of a merged cell, counted from 0."""

    top: int
    left: int
    bottom: int
    right: int


def unmerged(sheet: str, merges: Sequence[Merge]) -> str:
    """Return the sheet with its merged cells taken apart. It is CSV with a line for each row.

    Among the data, each covered cell gets the value. Above the data, the value moves down to its
    last row, so that a name which spans two header rows stands beside the other columns' names.
    A row that holds nothing else is a title or a note, and is left alone.
    """
    rows = [next(csv.reader([line])) for line in sheet.split("\n")]
    filled = [sum(map(bool, row)) for row in rows]  # before any value is copied
    data_start = _start_of_data(rows)
    merges = [merge for merge in merges if _starts_in(rows, merge)]
    _check_merges_fit(rows, merges)
    for merge in merges:
        if merge.bottom < data_start:
            _move_down(rows, merge)
        else:
            _fill(rows, merge, filled)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


def _starts_in(rows: list[list[str]], merge: Merge) -> bool:
    """Return whether the rows have the cell that holds a merge's value."""
    if not 0 <= merge.top <= merge.bottom or merge.top >= len(rows):
        return False
    return 0 <= merge.left < len(rows[merge.top])


def _covered_columns(rows: list[list[str]], merge: Merge) -> range:
    return range(merge.left, min(merge.right + 1, len(rows[merge.top])))


def _check_merges_fit(rows: list[list[str]], merges: Sequence[Merge]) -> None:
    """Refuse merges that cover more cells than the sheet has. This also limits the work."""
    cells_left = sum(map(len, rows))
    for merge in merges:
        height = sum(1 for row in rows[merge.top : merge.bottom + 1] if row)
        cells_left -= height * len(_covered_columns(rows, merge))
        if cells_left < 0:
            raise InputError("its merged cells overlap; save it again, or as CSV")


def _move_down(rows: list[list[str]], merge: Merge) -> None:
    """Move the value of a merge from its first row to its last."""
    value = rows[merge.top][merge.left]
    rows[merge.top][merge.left] = ""
    rows[merge.bottom][merge.left] = value


def _fill(rows: list[list[str]], merge: Merge, filled: Sequence[int]) -> None:
    """Copy the value of a merge to its cells, in those rows that hold something else too.

    `filled` has the number of each row's cells that are not empty.
    """
    value = rows[merge.top][merge.left]
    columns = _covered_columns(rows, merge)
    for number, row in enumerate(rows[merge.top : merge.bottom + 1], merge.top):
        own_cells = 1 if number == merge.top else 0
        if filled[number] > own_cells:
            row[columns.start : columns.stop] = [value] * len(columns)


def _start_of_data(rows: list[list[str]]) -> int:
    """Return the first of two successive rows that hold numbers, or 0 if there are none.

    One such row is not enough, since it may be a header of years.
    """
    previous = None
    for number, row in enumerate(rows):
        if any(map(is_number, row)):
            if previous is not None:
                return previous
            previous = number
        elif any(row):
            previous = None
    return 0
