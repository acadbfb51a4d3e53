"""The quick way through a large CSV file that holds only plain numbers and gaps.

It gives the columns that the careful reader would, or nothing if anything is out of the ordinary.
"""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.readers.contents import TEXT
from dsadmm.data.readers.numbers import parse_number, spelled
from dsadmm.data.readers.separated import Row

SMALLEST = 1 << 21  # bytes. Below, loading Arrow would take longer than it saves
_GAPS = ["", "?", "NA", "N/A", "NaN", "nan", "null", "NULL"]
_PLAIN = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?")


def read_numeric(
    data: bytes, separator: str, sample: list[Row], width: int, labels: Collection[int]
) -> tuple[list[NDArray[Any]], str | None] | None:
    """The columns from the sample's first line on, and the decimal mark if any cell has one.

    The columns `labels` may be classes, so they keep their spelling if it is not the usual one.
    """
    if len(data) < SMALLEST or separator == " " or any(len(row.cells) != width for row in sample):
        return None
    cells = {cell for row in sample for cell in row.cells}.difference(_GAPS)
    start = 0
    for _ in range(sample[0].line - 1):
        start = data.index(b"\n", start) + 1
    has_point = data.find(b".", start) >= 0
    is_sure = any(parse_number(cell, ",") is None for cell in cells if "." in cell)
    if not all(map(_PLAIN.fullmatch, cells)) or has_point != is_sure or data.find(b'"', start) >= 0:
        return None

    def is_spelled_oddly(j: int) -> bool:
        texts = {row.cells[j] for row in sample}.difference(_GAPS)
        return len(texts) <= len(sample) / 4 and any(spelled(float(t)) != t for t in texts)

    columns = _parse(data, start, separator, width, set(filter(is_spelled_oddly, labels)))
    return None if columns is None else (columns, "." if has_point else None)


def _parse(
    data: bytes, start: int, separator: str, width: int, texts: set[int]
) -> list[NDArray[Any]] | None:
    import pyarrow as pa
    from pyarrow import csv

    end = len(data)
    while data[end - 1 : end] == b"\n":
        end -= 1
    rows, names = data.count(b"\n", start, end) + 1, [str(j) for j in range(width)]
    columns = [np.empty(rows, TEXT if j in texts else float) for j in range(width)]
    types = {name: pa.string() if j in texts else pa.float64() for j, name in enumerate(names)}
    done = 0
    try:
        # Batch by batch, so that no second copy of the numbers is held.
        for batch in csv.open_csv(
            pa.BufferReader(pa.py_buffer(data)[start:end]),
            csv.ReadOptions(column_names=names, block_size=1 << 22, use_threads=False),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(column_types=types, null_values=_GAPS),
        ):
            for column, part in zip(columns, batch.columns, strict=True):
                column[done : done + len(part)] = part.to_numpy(zero_copy_only=False)
            done += len(batch)
    except pa.ArrowException:
        return None
    blank = np.arange(rows)
    for j, column in enumerate(columns):
        if j in texts:
            columns[j] = column = np.strings.strip(column)
        blank = blank[column[blank] == ""] if j in texts else blank[np.isnan(column[blank])]
    # Empty lines would shift the line numbers, and empty rows and columns have rules of their own.
    is_empty = any(c.dtype != TEXT and np.isnan(c[0]) and np.isnan(c).all() for c in columns)
    # So large a number may be a code, whose last digits count.
    is_huge = any(c.dtype != TEXT and (np.abs(c) >= 2**53).any() for c in columns)
    return columns if done == rows and not (len(blank) or is_empty or is_huge) else None
