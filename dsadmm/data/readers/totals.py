"""Rows that sum up other rows: totals, subtotals and means, wherever they stand.

A label only raises the suspicion. It is the arithmetic that makes it certain.
"""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.messages import counted
from dsadmm.data.readers.cells import floats
from dsadmm.data.readers.contents import TEXT, Table
from dsadmm.data.readers.numbers import parse_number, tidy
from dsadmm.linalg.arrays import Array
from dsadmm.notices import Notice

_WORDS = (
    r"(grand|sub|overall)?[ -]?(totals?|sums?|averages?|avg|means?|median|min(imum)?|max(imum)?|sd"
    r"|std|count|overall|all|summe|gesamt|insgesamt|mittel(wert)?|totale?|totaal|somme|moyenne|suma"
    r"|media|итого|всего|合計|合计|总计)"
)
_HINT = re.compile(rf"(?<!\w){_WORDS}(?!\w)", re.IGNORECASE)
_PLAINLY = re.compile(
    r"(.* )?((grand|sub)[ -]?)?(totals?|averages?|means?)( ?\(.*\)|:)?", re.IGNORECASE
)
_LABEL_COLUMNS = 3
_MOST_ODD_ROWS = 1000
_FEWEST_TERMS = 4  # for a row that has no such word
_STATISTICS = (np.nanmedian, np.nanmin, np.nanmax, lambda v: np.nanstd(v, ddof=1), len)


def without_totals(table: Table, fitting: bool) -> Table:
    """For a prediction, a row that looks like any other record is kept."""
    rows = len(table.places)
    if rows < 3:
        return table
    numbers = _Numbers(table)
    labels, odd = _suspects(table)
    keep, doubtful, start = np.ones(rows, dtype=bool), [], 0
    for row in sorted({0, rows - 1, *labels, *odd}):
        label, stands_out = labels.get(row, ""), row in labels or row in odd
        blocks = [slice(start, row), slice(0, row)] if row else [slice(1, rows)]
        matched, filled = max(
            numbers.compare(row, block, keep, bool(label), stands_out) for block in blocks
        )
        if label:
            certain = 2 * matched > filled
        else:
            certain = matched == filled > 1 or (matched == filled == 1 and numbers.is_bare(row))
        if certain and (fitting or stands_out):
            keep[row], start = False, row + 1
        elif _PLAINLY.fullmatch(label) or certain or (stands_out and 0 < matched == filled):
            doubtful.append(row)
    # A label that ordinary rows have too is a category, whatever some of its rows add up to.
    categories = {labels[row] for row in labels if keep[row]}
    keep[[row for row in labels if labels[row] in categories]] = True
    notices = list(table.notices)
    if not keep.all():
        skipped = np.flatnonzero(~keep)
        first = table.places.of(skipped[0])
        text = f"skipped {counted(len(skipped), 'row')} of totals or means, from {first}"
        notices.append(Notice.info("totals-skipped", text))
    if len(doubtful) <= 3:
        notices += [
            Notice.warning(
                "possible-total",
                f"{table.places.of(row)} may be a total or a mean, and is used as data "
                f"(see --skip-line {table.places.numbers[row]})",
            )
            for row in doubtful
        ]
    return replace(table if keep.all() else table.take(keep), notices=tuple(notices))


def _suspects(table: Table) -> tuple[dict[int, str], set[int]]:
    """The rows with a telling word, and those whose first cells are blank or like no other's."""
    labels: dict[int, str] = {}
    odd: set[int] = set()
    for column in table.columns[:_LABEL_COLUMNS]:
        strange = np.isnan(column) if column.dtype != TEXT else column == ""
        if column.dtype == TEXT and floats(np.where(strange, "0", column)) is None:
            cells = column.tolist()
            counts = Counter(cells)
            hinted = set(filter(_HINT.search, counts))
            labels |= (
                {row: text for row, text in enumerate(cells) if text in hinted} if hinted else {}
            )
            alone = {text for text, count in counts.items() if count == 1}
            alone = (
                {text for text in alone if parse_number(text, ".") is None}
                if len(alone) < 10_000
                else set()
            )
            if 0 < len(alone) <= len(cells) / 3:
                strange |= np.array([text in alone for text in cells])
        if np.count_nonzero(strange) <= min(_MOST_ODD_ROWS, len(column) / 3):
            odd.update(np.flatnonzero(strange).tolist())
    return labels if len(labels) <= len(table.places) / 2 else {}, odd


class _Numbers:
    """A table's cells as numbers, a column at a time: most rows fail at the first."""

    def __init__(self, table: Table) -> None:
        self._columns = table.columns
        self._column = cache(lambda j: _as_numbers(table.columns[j], table.mark))

    def is_bare(self, row: int) -> bool:
        """Whether the row has one cell, as when one column was summed."""
        cells = [column[row] for column in self._columns]
        return sum(cell != "" and cell == cell for cell in cells) == 1 and len(cells) > 1

    def compare(
        self, row: int, block: slice, keep: NDArray[np.bool_], labelled: bool, stands_out: bool
    ) -> tuple[int, int]:
        """How many of the row's numbers sum up the block's, and how many it has."""
        matched = filled = telling = 0
        for j, column in enumerate(self._columns):
            value = _as_numbers(column[row : row + 1], None)[0]
            if np.isnan(value):
                continue
            value, filled = self._column(j)[row], filled + 1
            terms = self._column(j)[block][keep[block]]
            terms = terms[~np.isnan(terms)]
            if len(terms) >= (1 if labelled else _FEWEST_TERMS - stands_out):
                weight = _match(value, terms, labelled, stands_out)
                matched, telling = matched + (weight is not None), telling + (weight or 0)
            if matched < filled and (not labelled or filled > 2 * matched + 4):
                return 0, filled
        return matched if labelled or telling >= min(filled, 2) else 0, filled


def _match(value: float, terms: Array, labelled: bool, stands_out: bool) -> int | None:
    """None if the value is not the terms' sum or mean. 1 if that could hardly be chance, else 0."""
    digits = len(np.format_float_positional(value, trim="-").partition(".")[2])
    slack = max(0.5001 * 10.0**-digits if digits else 0.0, 1e-9 * abs(value))
    if abs(terms.sum() - value) <= max(slack, 1e-3 * abs(value) * labelled):
        return int(np.count_nonzero(terms) >= 3 and abs(value) > np.abs(terms).max())
    if abs(terms.mean() - value) <= max(slack, 0.5 * (labelled and not digits and abs(value) > 20)):
        return int(
            np.ptp(terms) > 0
            and (stands_out or slack < 1e-3 * np.ptp(terms))
            and value not in terms
        )
    if labelled and len(terms) > 2 and any(abs(of(terms) - value) <= slack for of in _STATISTICS):  # type: ignore[operator]
        return 0
    return None


def _as_numbers(column: NDArray[Any], mark: str | None) -> Array:
    if column.dtype != TEXT:
        return column
    if (values := floats(column)) is not None:
        return values
    cells, known = column.tolist(), {}
    for text in set(cells):
        number = parse_number(tidy(text), mark or ".") or parse_number(tidy(text), ",")
        known[text] = np.nan if number is None else number.value
    return np.array([known[text] for text in cells])
