"""Whether a file writes one and a half as 1.5 or as 1,5, and so what it means by 1,234."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.messages import BadValue, column_label
from dsadmm.data.readers.cells import holds
from dsadmm.data.readers.contents import TEXT, Places
from dsadmm.data.readers.numbers import parse_number, tidy

_VOTES = 2000


def find_decimal_mark(
    columns: dict[str, NDArray[Any]], places: Places, separator: str | None, usual: str | None
) -> str | None:
    """The vote of the cells that can be read in one way only; without any, the `usual` mark."""

    def doubt(name: str, row: int) -> BadValue:
        return BadValue(
            f"{places.of(row)}, {column_label(name)}",
            columns[name][row],
            "may hold a decimal mark or a thousands separator; correct it, or give the file's "
            "decimal mark with --decimal . or --decimal ,",
        )

    texts = {name: raw for name, raw in columns.items() if raw.dtype == TEXT}
    marked = {name: {mark: holds(raw, mark) for mark in ".,"} for name, raw in texts.items()}
    votes = {".": 0, ",": 0}
    doubtful: dict[str, tuple[str, int]] = {}  # by the mark in it, a cell such as 1,234
    for name, raw in texts.items():
        for sign, has_sign in marked[name].items():
            for row in _some(has_sign, max(3, _VOTES // max(10, len(texts)))):
                readings = _readings(raw[row])
                if len(readings) == 2:
                    doubtful.setdefault(sign, (name, row))
                elif readings:
                    votes[next(iter(readings))] += 1

    if not any(votes.values()):
        cell = doubtful.get(",") or (doubtful.get(".") if separator == ";" else None)
        if cell and usual is None:
            raise doubt(*cell)
        return usual
    mark, other = ",." if votes[","] > votes["."] else ".,"
    if other in doubtful:
        # One stray cell must not turn the others' decimals into thousands.
        if votes[mark] < 2 and separator != other and mark != usual:
            raise doubt(*doubtful[other])
        for name, raw in texts.items():
            if _is_slip(raw, marked[name][other], marked[name][mark], mark):
                raise doubt(name, int(marked[name][other].argmax()))
    return mark


def _some(mask: NDArray[np.bool_], count: int) -> list[int]:
    rows = np.flatnonzero(mask)
    return rows[:: max(1, len(rows) // count)].tolist()


def _readings(text: str) -> dict[str, float]:
    text = tidy(text)
    return {mark: number.value for mark in ".," if (number := parse_number(text, mark))}


def _is_slip(
    raw: NDArray[Any], grouped: NDArray[np.bool_], decimal: NDArray[np.bool_], mark: str
) -> bool:
    """Whether a column's few cells like 1,001 stand among numbers like 0.998, as typos would."""
    if not 0 < np.count_nonzero(grouped) < np.count_nonzero(decimal):
        return False
    suspects = [_readings(raw[row]) for row in _some(grouped, 20)]
    if any(len(readings) < 2 for readings in suspects):
        return False
    largest = max(abs(_readings(raw[row]).get(mark, 0)) for row in _some(~grouped, 200))
    return all(abs(readings[mark]) > 20 * largest for readings in suspects)
