"""Build a table from typed values, such as those of a database, a data frame or a Parquet file.

A value that is stored as a number keeps that value: no decimal mark applies to it. A value that is
neither a number nor text makes its column unusable. That is an error only if a job uses the column.
"""

from __future__ import annotations

import contextlib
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
from dsadmm.data.readers.durations import spelled_duration
from dsadmm.data.readers.facts import NO_FACTS, ColumnFacts
from dsadmm.data.readers.numbers import is_number, spelled, tidy

# A float64 holds every whole number up to this one. Larger ones, such as ids, are kept as text.
EXACT = 2**53
_CELLS_SAMPLED = 100  # of a text column, to see whether it holds numbers

DATES = Unusable(
    "dates or times",
    "turn them into numbers, such as the days since a start",
    may_be_categories=True,
    may_be_times=True,
)
DURATIONS = Unusable(
    "durations",
    "turn them into numbers in one unit, as with .dt.total_seconds() in a data frame",
    may_be_times=True,
)
NESTED = Unusable("lists or records", "give each of their parts a column of its own")
BYTES = Unusable("bytes that are not UTF-8 text", "turn them into numbers or text")


@dataclass(frozen=True)
class TypedColumn:
    """One column of a `Table`, with what its source knows about it."""

    cells: NDArray[Any]
    # In a column of text, which cells the source stores as numbers.
    stored_numbers: NDArray[np.bool_] | None = None
    unusable: Unusable | None = None
    facts: ColumnFacts = NO_FACTS


def table_of(names: Sequence[str], columns: Sequence[TypedColumn]) -> Table:
    """Put named columns together as a table."""
    stored_numbers, unusable, facts = {}, {}, {}
    for position, column in enumerate(columns):
        if column.stored_numbers is not None:
            stored_numbers[position] = column.stored_numbers
        if column.unusable is not None:
            unusable[position] = column.unusable
        if column.facts != NO_FACTS:
            facts[position] = column.facts
    return Table(
        [tidy(name) for name in names],
        [column.cells for column in columns],
        Places.of_rows(len(columns[0].cells) if columns else 0),
        stored_numbers=stored_numbers,
        unusable=unusable,
        facts=facts,
    )


def with_categories(table: Table, declared: Iterable[int]) -> Table:
    """Mark the columns that the source declares to be categories, if they look like numbers.

    A column of words becomes categories anyway. It is left unmarked, because only an unmarked
    column is checked for holding ids.
    """
    categories = []
    for position in declared:
        cells = table.columns[position]
        if cells.dtype != TEXT or any(map(is_number, cells[:_CELLS_SAMPLED].tolist())):
            categories.append(position)
    return replace(table, categories=tuple(categories))


def with_order(column: TypedColumn, categories: TypedColumn) -> TypedColumn:
    """Record the order of a column's categories. `categories` holds each once, lowest first."""
    spell = tidy if categories.cells.dtype == TEXT else spelled
    codes = {spell(cell): float(place) for place, cell in enumerate(categories.cells.tolist())}
    return replace(column, facts=replace(column.facts, codes=codes))


def text_column(texts: Sequence[str]) -> TypedColumn:
    return TypedColumn(np.strings.strip(np.array(texts, dtype=TEXT)))


def unusable_column(is_filled: Sequence[bool], why: Unusable) -> TypedColumn:
    """Make a column that can't be used. Each filled cell holds a placeholder, not its value."""
    texts = [f"<{why.contents}>" if filled else "" for filled in is_filled]
    if why.may_be_times:
        why = replace(why, may_be_times=False)
    return replace(text_column(texts), unusable=why)


def duration_column(seconds: Iterable[float | None]) -> TypedColumn:
    """Make a column of durations, which only a Cox model can use. None and NaN are missing."""
    return replace(text_column(list(map(spelled_duration, seconds))), unusable=DURATIONS)


def other_type(name: str) -> Unusable:
    """Say that values of the named type can't be used, where there is no better advice."""
    return Unusable(
        f"values of the type {name}", "turn them into numbers, or text with astype(str)"
    )


def column_of(values: Sequence[Any]) -> TypedColumn:
    """Make a column from Python values. None and NaN are missing cells."""
    types = set(map(type, values)) - {type(None)}
    problems = {kind: why for kind in types if (why := _why_unusable(kind))}
    if not problems:
        return _numbers_or_text(values, types)
    if all(problems.get(kind) is DURATIONS for kind in types):
        with contextlib.suppress(TypeError):  # NumPy's months and years have no one length
            return duration_column([_seconds(value) for value in values])
    for value in values:
        why = problems.get(type(value))
        if why is not None and not why.may_be_categories:
            return unusable_column([type(each) is type(value) for each in values], why)
    # The only problem is dates. They keep their text, since a job may use them as categories.
    return replace(_numbers_or_text(values, types), unusable=DATES)


def _seconds(duration: datetime.timedelta | np.timedelta64 | None) -> float | None:
    if isinstance(duration, np.timedelta64):
        return float(duration / np.timedelta64(1, "s"))
    return None if duration is None else duration.total_seconds()


def _numbers_or_text(values: Sequence[Any], types: set[type]) -> TypedColumn:
    """Make a column of floats if that loses nothing, and otherwise a column of text."""
    numeric = {kind for kind in types if issubclass(kind, Real | Decimal) and kind is not bool}
    if types <= {float} or (types == numeric and not any(map(_is_too_long_for_float, values))):
        return TypedColumn(np.array(values, dtype=float))
    if not numeric:
        return text_column(["" if value is None else str(value) for value in values])
    is_numeric = [type(value) in numeric for value in values]
    texts = list(map(_text, values, is_numeric))
    return replace(text_column(texts), stored_numbers=np.array(is_numeric))


def _why_unusable(kind: type) -> Unusable | None:
    """Return why values of this type can't be used, or None if they can."""
    # Durations come first, because np.timedelta64 would pass for a number below.
    if issubclass(kind, datetime.timedelta | np.timedelta64):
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


def _is_too_long_for_float(number: Any) -> bool:
    """Return whether this is a whole number whose last digits a float would lose."""
    if isinstance(number, Decimal):
        return number.is_finite() and abs(number) > EXACT and number == number.to_integral_value()
    return isinstance(number, int | np.integer) and abs(int(number)) > EXACT


def _text(value: Any, is_numeric: bool) -> str:
    if value is None or value != value:  # only NaN and its like differ from themselves
        return ""
    if not is_numeric:
        return str(value)
    if _is_too_long_for_float(value):
        return f"{Decimal(int(value)):f}"  # str() refuses an int of thousands of digits
    return spelled(float(value))
