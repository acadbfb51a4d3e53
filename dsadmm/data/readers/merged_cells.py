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
    filled = [sum(map(bool, row)) for row in rows]
    data_start = _start_of_data(rows)
    uncovered = sum(map(len, rows))
    for top, left, bottom, right in merges:
        if not (0 <= top <= bottom and top < len(rows) and 0 <= left < len(rows[top])):
            continue
        value = rows[top][left]
        covered = rows[top : bottom + 1]
        columns = range(left, min(right + 1, len(rows[top])))
        uncovered -= sum(len(columns) for row in covered if row)
        if uncovered < 0:
            raise InputError("its merged cells overlap; save it again, or as CSV")
        if bottom < data_start:
            rows[top][left] = ""
            rows[bottom][left] = value
            continue
        for number, row in enumerate(covered, top):
            holds_more = filled[number] > (1 if number == top else 0)
            if holds_more:
                row[columns.start : columns.stop] = [value] * len(columns)
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()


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
