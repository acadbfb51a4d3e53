"""Cut text into rows of cells, and find the separator that does it best."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import Literal, NamedTuple

from dsadmm.data.options import SEPARATORS
from dsadmm.data.readers.numbers import is_number, tidy
from dsadmm.errors import InputError

_SAMPLE_ROWS = 200
_SAMPLE_CELLS = 20_000
# What a cell holds when its row was cut at the wrong character.
_MISCUT = re.compile(r'[;|\t]|,\S| "|^\d+ ')
_ENCLOSED = re.compile(rb"(?m)(?:^|(?<=[,;|\t ]))'[^'\n]*'(?=[,;|\t ]|$)")


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def filled(self) -> list[str]:
        return [tidy(cell) for cell in self.cells if cell.strip()]

    @property
    def is_comment(self) -> bool:
        return self.cells[0].lstrip().startswith("#")


def read_rows(data: bytes, separator: str, blanks: bool = False) -> Iterator[Row]:
    """The rows that hold anything, or all with `blanks`, each with the line on which it starts."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    elif b'"' in data and b'" ' in data:  # the csv module allows no space after a closing quote
        padded = re.compile(rf'(?<=[^"{separator} ]") +(?=[{separator}\n]|$)')
        lines = (padded.sub("", line) for line in lines)
    reader = csv.reader(
        lines, delimiter=separator, quotechar=_quote(data), skipinitialspace=True, strict=True
    )
    line = 1
    try:
        for cells in reader:
            if blanks or (cells and (cells[0].strip() or "".join(cells).strip())):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error):
            cause = "a cell is too long, or its opening quote is never closed"
        else:
            cause = 'a quoted cell does not end at its closing quote; write a quote inside it as ""'
        raise InputError(f"line {line}: {cause}") from None


def _quote(data: bytes) -> Literal['"', "'"]:
    """The single quote, if at the file's start it only ever encloses whole cells."""
    head = data[: data.rfind(b"\n", 0, 1 << 16) + 1 or 1 << 16]
    count = head.count(b"'")
    is_single = count > 3 and b'"' not in head and count == 2 * len(_ENCLOSED.findall(head))
    return "'" if is_single else '"'


def sample_rows(data: bytes, separator: str, forgiving: bool = False) -> list[Row]:
    rows: list[Row] = []
    cells = 0
    try:
        for row in islice(read_rows(data, separator), _SAMPLE_ROWS):
            rows.append(row)
            cells += len(row.cells)
            if cells > _SAMPLE_CELLS and len(rows) >= 10:
                break
    except InputError:
        if not forgiving:
            raise
    return rows


def find_separator(data: bytes) -> str:
    """The one that cuts most rows into as many cells, and leaves no other separator in numbers."""
    samples = {mark: sample_rows(data, mark, forgiving=True) for mark in SEPARATORS.values()}
    most = max(map(len, samples.values()))

    def merit(separator: str) -> float:
        rows = samples[separator]
        width = usual_width(rows) if rows else 0
        if width < 2:
            return 0.0
        regular = [row for row in rows if len(row.cells) == width]
        cells = [cell.strip() for row in regular[-20:] for cell in row.cells[:50]]
        clean = sum(is_number(cell) or not _MISCUT.search(cell) for cell in cells)
        # Commas stand in numbers and spaces in words, so each is weaker evidence than a semicolon.
        prior = {",": 0.8, " ": 0.5}.get(separator, 1.0)
        numeric = sum(map(is_number, cells))
        return len(regular) / most * (prior + (clean + numeric) / len(cells))

    merits = {separator: merit(separator) for separator in samples}
    best = max(merits, key=merits.__getitem__)
    # A file of one column has no separator; its commas are then decimal marks or errors.
    return best if merits[best] > 0.4 else ","


def usual_width(rows: list[Row]) -> int:
    rows = [row for row in rows if not row.is_comment] or rows
    widths = Counter(len(row.cells) for row in rows)
    if len(widths) > 1 and any(len(r.cells) > 1 and any(map(is_number, r.filled)) for r in rows):
        widths.pop(1, None)  # titles and notes may outnumber the rows of a short table
    return max(widths, key=lambda width: (widths[width], width))
