"""A column in Arrow's memory format, in which Parquet, data frames and PostgreSQL all arrive."""

from __future__ import annotations

import json
from dataclasses import replace
from decimal import Decimal
from typing import Any

import numpy as np

from dsadmm.data.readers.typed import (
    BYTES,
    DATES,
    DURATIONS,
    EXACT,
    NESTED,
    TypedColumn,
    column_of,
    duration_column,
    other_type,
    text_column,
    unusable_column,
    with_order,
)

_TICKS_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def arrow_column(column: Any, extension: str = "") -> TypedColumn:
    """`extension` is the name that the column's field gives to a type that Arrow does not know."""
    import pyarrow as pa
    from pyarrow import compute, types

    if isinstance(column, pa.Array):
        column = pa.chunked_array([column])
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        storage = pa.chunked_array([chunk.storage for chunk in column.chunks], kind.storage_type)
        if kind.extension_name == "arrow.uuid":
            return column_of(column.to_pylist())
        if kind.extension_name == "arrow.opaque" and kind.type_name == "numeric":
            return decimal_column(storage)  # as PostgreSQL's driver hands over a NUMERIC
        return arrow_column(storage, kind.extension_name)
    if extension == "arrow.json":
        return json_column(column)
    if extension not in ("", "arrow.bool8"):  # what is stored need not be the value
        return unusable_column(column.is_valid().to_pylist(), other_type(extension))

    if types.is_dictionary(kind):
        return _dictionary_column(column)
    if types.is_run_end_encoded(kind):
        return arrow_column(compute.run_end_decode(column))
    if types.is_integer(kind) or types.is_floating(kind):
        values = column.cast(pa.float64(), safe=False).to_numpy()
        if types.is_floating(kind) or not (np.abs(values) >= EXACT).any():
            return TypedColumn(values)
    if types.is_decimal(kind):
        return decimal_column(column)
    if types.is_duration(kind):
        ticks = column.cast(pa.int64()).cast(pa.float64(), safe=False).to_numpy()
        return duration_column((ticks / _TICKS_PER_SECOND[kind.unit]).tolist())
    if types.is_interval(kind):
        return _interval_column(column)
    if types.is_union(kind):
        return column_of(column.to_pylist())
    if types.is_nested(kind):
        return unusable_column(column.is_valid().to_pylist(), NESTED)
    return _as_text(column)


def decimal_column(column: Any) -> TypedColumn:
    """A column of Arrow's decimals, or of their texts with a decimal point."""
    import pyarrow as pa

    # Arrow's direct cast to a float can miss the nearest one.
    texts = column.cast(pa.large_string())
    values = texts.cast(pa.float64()).to_numpy()
    if (np.abs(values) >= EXACT).any():
        return column_of([None if text is None else Decimal(text) for text in texts.to_pylist()])
    return TypedColumn(values)


def json_column(column: Any) -> TypedColumn:
    """JSON's numbers, strings and truth values are typed too."""
    try:
        return column_of([None if t is None else json.loads(t) for t in column.to_pylist()])
    except (ValueError, RecursionError):
        return unusable_column(column.is_valid().to_pylist(), NESTED)


def _interval_column(column: Any) -> TypedColumn:
    """Read intervals as durations, unless some count months, which have no one length."""
    intervals = column.to_pylist()
    if any(each is not None and getattr(each, "months", 1) for each in intervals):
        return unusable_column(column.is_valid().to_pylist(), DURATIONS)
    return duration_column(
        None if each is None else 86_400 * each.days + each.nanoseconds / 1e9 for each in intervals
    )


def _dictionary_column(column: Any) -> TypedColumn:
    """Read a categorical column, and the order of its categories if it has one."""
    import pyarrow as pa

    def decoded(values: Any) -> TypedColumn:
        if pa.types.is_primitive(column.type.value_type):
            return arrow_column(values.cast(column.type.value_type))
        return column_of(values.to_pylist())

    if not column.type.ordered or not column.num_chunks:
        return decoded(column)
    # Each chunk has its own list of categories. Only a list that they share gives an order.
    categories = column.chunk(0).dictionary
    if not all(chunk.dictionary.equals(categories) for chunk in column.chunks):
        return decoded(column)
    return with_order(decoded(column), decoded(categories))


def _as_text(column: Any) -> TypedColumn:
    """Strings, truth values, codes, dates, and the bytes in which old Parquet files keep text."""
    import pyarrow as pa

    is_date = pa.types.is_temporal(column.type)
    try:
        texts = text_column(column.cast(pa.large_string()).fill_null("").to_pylist())
    except pa.ArrowNotImplementedError:
        return column_of(column.to_pylist())
    except pa.ArrowException:
        why = replace(DATES, may_be_categories=False) if is_date else BYTES
        return unusable_column(column.is_valid().to_pylist(), why)
    return replace(texts, unusable=DATES) if is_date else texts
