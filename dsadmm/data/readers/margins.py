"""The lines around a table that are not part of it: titles above, notes and totals below."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.readers.numbers import (
    MISSING,
    PLACEHOLDERS,
    is_date,
    is_number,
    is_unit,
)
from dsadmm.data.readers.separated import Row

LONGEST_FOOTER = 20
_LONGEST_PREAMBLE = 50
_CAPTION = re.compile(r"[^\W\d][\w ]*:( |$)")  # Source: ...
_TOTAL = re.compile(
    r"((grand|sub) ?)?(totals?|sum|average|mean|summe|gesamt|totale|totaal|somme):?", re.IGNORECASE
)


def count_titles(sample: list[Row], width: int) -> int:
    """How many rows stand above the header, or above the data if there is no header."""
    regular = [row for row in sample if len(row.cells) == width and not row.is_comment]
    span = sum(any(row.cells[j].strip() for row in regular) for j in range(width))
    for count, row in enumerate(sample[:-1]):
        below = sample[count + 1 :]
        if row.is_comment and len(row.filled) - (row.filled[0] == "#") == span:
            if not below[0].is_comment and _holds_number(below[0]):
                return count  # a header, as numpy.savetxt writes it
        elif _is_prose(row, width, span) and not _recurs(row, below):
            continue
        if not _stands_above_header(row, below, width, span):
            return count
    return len(sample) - 1


def _is_prose(row: Row, width: int, span: int) -> bool:
    """Whether a row is a comment, or one text where the table has several cells."""
    filled = row.filled
    if row.is_comment and len(row.cells) != width:
        return True
    if is_number(filled[0]) or filled[0].lower() in MISSING:
        return False
    return len(filled) == 1 and (span > 2 or (span == 2 and bool(row.cells[0].strip())))


def _recurs(row: Row, below: list[Row]) -> bool:
    """Whether a row's one text is a value of its column, which makes it a row with gaps."""
    j = next(j for j, cell in enumerate(row.cells) if cell.strip())
    return any(other.cells[j : j + 1] == [row.cells[j]] and _holds_number(other) for other in below)


def _stands_above_header(row: Row, below: list[Row], width: int, span: int) -> bool:
    """A row with several cells is a title only if a header follows, so that no data is lost."""
    if not any(map(_holds_number, below[-5:])):
        return False  # in a table of words, every row looks like a header
    for later in [row, *below[:_LONGEST_PREAMBLE]]:
        if later is not row and _is_plain_header(later, span):
            break
        fits = len(later.cells) >= width and span - 1 <= len(later.filled) <= span
        is_setting = later.filled[0].endswith(":")  # such as `Year:,2024`
        if fits and _holds_number(later) and not is_setting:
            return False
    else:
        return False
    if len(row.cells) != width or not _is_plain_header(row, span) or row.is_comment:
        return True
    # Two rows of words: a sentence with commas above the header, or the header above a bad row.
    is_sentence = any(len(cell.split()) > 2 for cell in row.filled)
    is_set_off = below[0].line > row.line + 1
    return is_set_off and (is_sentence or len(row.filled) < len(later.filled) or span == 2)


def _holds_number(row: Row) -> bool:
    return any(map(is_number, row.filled))


def _is_plain_header(row: Row, span: int) -> bool:
    filled = row.filled
    return max(2, span - 1) <= len(filled) <= span and not any(
        is_number(cell) or is_date(cell) or cell.lower() in MISSING for cell in filled
    )


def continues_header(row: Row, below: list[Row]) -> bool:
    """Whether the row under a header has only units, or further names, above the number columns."""
    if _holds_number(row):
        return False
    above_numbers = [
        cell.strip()
        for j, cell in enumerate(row.cells)
        if any(is_number(other.cells[j].strip()) for other in below[:5] if j < len(other.cells))
    ]
    words = [cell for cell in above_numbers if cell not in ("", "-")]
    if not words:
        return "-" in above_numbers and set(row.filled) == {"-"}
    is_name = [cell.lower() not in MISSING | PLACEHOLDERS for cell in words]
    # One word that recurs below is a way of writing a gap.
    is_novel = len(set(words)) > 1 and not any(set(words) & set(other.filled) for other in below)
    return all(map(is_unit, words)) or (all(is_name) and is_novel)


def is_note(row: Row, width: int) -> bool:
    """Whether a row may be part of a footer."""
    filled = row.filled
    is_alone = len(row.cells) != width or width > 2 or " " in filled[0]
    if (is_alone and _is_prose(row, width, width)) or _TOTAL.fullmatch(filled[0]):
        return True
    is_sentence = " " in filled[0] and not _holds_number(row)
    return len(row.cells) != width and (is_sentence or bool(_CAPTION.match(filled[0])))


def end_of_data(table: NDArray[Any], fitting: bool) -> int:
    """Where the totals and notes begin that a spreadsheet padded to the table's width."""
    end, width = table.shape
    while end > max(1, len(table) - LONGEST_FOOTER):
        filled = np.flatnonzero(table[end - 1] != "")
        if len(filled):
            text = table[end - 1, filled[0]]
            is_alone = (
                len(filled) == 1 and ((width > 2 and fitting) or " " in text) and filled[0] == 0
            )
            is_prose = is_alone and not is_number(text) and text.lower() not in MISSING
            if not (is_prose or _TOTAL.fullmatch(text)):
                break
            if (table[: end - 1, filled[0]] == text).any():
                break  # a category that happens to be called so
        end -= 1
    return end
