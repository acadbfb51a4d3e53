"""Sum up a file's features, and refuse the columns that should not be features."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np

from dsadmm.data.encoding.features import category_texts
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.contents import Matrix
from dsadmm.data.sites.agreement import id_error, looks_like_id
from dsadmm.data.sites.summary import MAX_CATEGORIES, ColumnSummary, Indices
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array

_ADVICE = (
    "correct it, count it as missing with --missing, "
    "or read the column as categories with --categorical"
)
_ID_NAME = re.compile(r"(?i:(.*[ _.-])?id|index|row ?(number|no\.?)?)|.*[a-z]I[dD]")


def describe_indices(matrix: Matrix, peer: str | None) -> Indices:
    X: Any = matrix.X

    def place(index: int) -> str:
        row = np.searchsorted(X.indptr, np.argmax(X.indices == index), side="right") - 1
        return matrix.places.of(row) + ("" if peer is None else f" at peer {peer}")

    if not X.nnz:
        return Indices([], "", 0, 0, "")
    top = int(X.indices.max())
    second = int(X.indices.max(where=X.indices < top, initial=-1))
    has_zero = bool(X.indices.min() == 0)
    highest = [top] if second < 0 else [top, second]
    return Indices(highest, place(top), int(X.nnz), int(has_zero), place(0) if has_zero else "")


def describe_column(
    name: str, cells: Cells, declared: bool, peer: str | None, notices: list[str]
) -> ColumnSummary:
    """`declared` is by --categorical. `peer` is None if the summary stays on this machine."""
    if not declared and not cells.holds_text():
        numbers = cells.numbers(_ADVICE)
        values = numbers.values[~np.isnan(numbers.values)]
        if disguise := _disguise(name, values):
            notices.append(
                f"{cells.label} looks like {disguise} but is used as a number (see --ignore)"
            )
        with np.errstate(over="ignore", invalid="ignore"):
            return ColumnSummary(name, peer or "", len(values), float(values.sum()), numbers.unit)

    if not declared and cells.holds_dates():
        raise cells.error(
            cells.words.texts[0],
            "looks like a date or a time; leave the column out with --ignore, turn it into "
            "numbers, or keep it with --categorical",
        )
    categories: Counter[str] = Counter()
    for text, count in zip(category_texts(cells), cells.words.counts, strict=True):
        categories[text] += count
    distinct, filled = len(categories), categories.total()
    if looks_like_id(distinct, filled):
        if peer is not None:
            raise InputError(
                f"{cells.label} looks like an id or free text, with {distinct:,} different "
                "values, and a peer sends no such values to others; leave it out with --ignore"
            )
        if not declared:
            raise id_error(name, distinct, filled)
    if distinct > MAX_CATEGORIES:
        raise InputError(
            f"{cells.label} has {distinct:,} categories, over the limit of "
            f"{MAX_CATEGORIES:,}; leave it out with --ignore"
        )
    # Sorted, since the order in which they first occur would spell out the first row.
    return ColumnSummary(
        name, peer or "", categories=dict(sorted(categories.items())), declared=declared
    )


def _disguise(name: str, values: Array) -> str | None:
    """What a column of whole numbers may be, other than a quantity."""
    if len(values) < 8 or (values != np.floor(values)).any():
        return None
    if values.min() > 1900_00_00 and values.max() < 2100_00_00:
        months, days = np.divmod(values % 1_00_00, 100)
        if months.max() <= 12 and days.max() <= 31 and min(months.min(), days.min()) >= 1:
            return "a date"
    if _ID_NAME.fullmatch(name) or (name == "column 1" and len(values) >= 100):
        return "an id" if len(np.unique(values)) > 0.99 * len(values) else None
    return "an id" if (values[1:] == values[:-1] + 1).all() else None
