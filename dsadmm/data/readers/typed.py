"""Columns whose values have types, from a database, a data frame or a file that stores them so.

A number stays the number that it is, whatever the decimal mark. A value that is neither a number
nor text makes its column unusable, which is an error only if a job uses the column.
"""

from __future__ import annotations

import datetime
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import Enum
from numbers import Real
from typing import Any
from uuid import UUID

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.readers.contents import TEXT, Places, Table, Unusable
from dsadmm.data.readers.numbers import is_number, spelled, tidy

EXACT = 2**53  # larger whole numbers are codes, which float64 would run together

DATES = Unusable(
    "dates or times",
    "turn them into numbers, such as the days since a start",
    may_be_categories=True,
)
DURATIONS = Unusable(
    "durations", "turn them into numbers in one unit, as with .dt.total_seconds() in a data frame"
)
NESTED = Unusable("lists or records", "give each of their parts a column of its own")
BYTES = Unusable("bytes that are not UTF-8 text", "turn them into numbers or text")


@dataclass(frozen=True)
class TypedColumn:
    """One column of a `Table`, with what its source knows about it."""

    cells: NDArray[Any]
    stored_numbers: NDArray[np.bool_] | None = None  # which cells, if they stand among text
    unusable: Unusable | None = None


def table_of(names: Sequence[str], columns: Sequence[TypedColumn]) -> Table:
    return Table(
        [tidy(name) for name in names],
        [column.cells for column in columns],
        Places.of_rows(len(columns[0].cells) if columns else 0),
        stored_numbers={
            j: c.stored_numbers for j, c in enumerate(columns) if c.stored_numbers is not None
        },
        unusable={j: c.unusable for j, c in enumerate(columns) if c.unusable is not None},
    )


def with_categories(table: Table, declared: Iterable[int]) -> Table:
    """The table with these columns as categories.

    Words are categories anyway. Left undeclared, they are still checked for being ids.
    """
    categories = tuple(
        j
        for j in declared
        if table.columns[j].dtype != TEXT or any(map(is_number, table.columns[j][:100].tolist()))
    )
    return replace(table, categories=categories)


def text_column(texts: Sequence[str]) -> TypedColumn:
    return TypedColumn(np.strings.strip(np.array(texts, dtype=TEXT)))


def unusable_column(is_filled: Sequence[bool], why: Unusable) -> TypedColumn:
    """The cells say only which rows hold such a value."""
    texts = [f"<{why.contents}>" if filled else "" for filled in is_filled]
    return replace(text_column(texts), unusable=why)


def other_type(name: str) -> Unusable:
    return Unusable(
        f"values of the type {name}", "turn them into numbers, or text with astype(str)"
    )


def column_of(values: Sequence[Any]) -> TypedColumn:
    """A column from Python's values, of which None and NaN are gaps."""
    types = set(map(type, values)) - {type(None)}
    problems = {each: why for each in types if (why := _why_unusable(each))}
    for value in values if problems else ():
        why = problems.get(type(value))
        if why is not None and not why.may_be_categories:
            return unusable_column([type(each) is type(value) for each in values], why)

    numeric = {each for each in types if issubclass(each, Real | Decimal) and each is not bool}
    if types <= {float} or (types == numeric and not any(map(_is_code, values))):
        return TypedColumn(np.array(values, dtype=float))
    if not numeric:
        column = text_column(["" if value is None else str(value) for value in values])
    else:
        stored = [type(value) in numeric for value in values]
        texts = list(map(_text, values, stored))
        column = replace(text_column(texts), stored_numbers=np.array(stored))
    return replace(column, unusable=DATES) if problems else column


def _why_unusable(kind: type) -> Unusable | None:
    if issubclass(kind, datetime.timedelta | np.timedelta64):  # NumPy's counts as a whole number
        return DURATIONS
    if issubclass(kind, str | Real | Decimal | np.bool_ | UUID | Enum):
        return None
    if issubclass(kind, datetime.date | datetime.time | np.datetime64):
        return DATES
    if issubclass(kind, bytes):
        return BYTES
    if issubclass(kind, list | tuple | set | dict | np.ndarray):
        return NESTED
    return other_type(kind.__name__)


def _is_code(number: Any) -> bool:
    """Whether this is a whole number whose last digits a float would lose."""
    if isinstance(number, Decimal):
        return number.is_finite() and abs(number) > EXACT and number == number.to_integral_value()
    return isinstance(number, int | np.integer) and abs(int(number)) > EXACT


def _text(value: Any, is_numeric: bool) -> str:
    if value is None or value != value:
        return ""
    if not is_numeric:
        return str(value)
    return f"{Decimal(int(value)):f}" if _is_code(value) else spelled(float(value))
