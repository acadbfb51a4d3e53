"""Tables whose columns have types: Parquet files and data frames."""

from __future__ import annotations

import contextlib
from dataclasses import replace
from typing import Any

import numpy as np

from dsadmm.data.messages import counted, quoted
from dsadmm.data.readers.arrow import arrow_column
from dsadmm.data.readers.contents import Places, Table
from dsadmm.data.readers.typed import TypedColumn, column_of, table_of, with_categories
from dsadmm.errors import InputError
from dsadmm.limits import MAX_SHARD_BYTES
from dsadmm.notices import Notice

_SPANS = ("interval", "period")  # types of pandas whose categories are named, as by pandas.cut


def is_frame(data: Any) -> bool:
    return hasattr(data, "columns")


def read_parquet(data: bytes) -> Table:
    import pyarrow as pa
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(pa.BufferReader(data))
        if 8 * file.metadata.num_rows * file.metadata.num_columns > MAX_SHARD_BYTES:
            raise InputError("it holds too many cells; split it among peers with --data")
        return read_arrow(file.read(use_threads=False))
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError):
        raise InputError("it is a Parquet file that is damaged or cut short") from None


def read_frame(frame: Any) -> Table:
    """A pandas, Polars or Arrow table."""
    import pyarrow as pa

    try:
        if not hasattr(frame, "iloc"):
            return read_arrow(pa.table(_without_wide_integers(frame)))
        # Column by column, since one of pandas may mix types, be sparse, or repeat a name.
        series = [frame.iloc[:, j] for j in range(frame.shape[1])]
        table = table_of([str(each.name) for each in series], list(map(_pandas_column, series)))
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"the data frame can't be read: {error}") from None
    declared = [j for j, each in enumerate(series) if _is_categorical(each)]
    return with_categories(replace(table, places=Places.of_rows(len(frame))), declared)


def with_column(table: Table, values: Any, role: str = "target") -> Table:
    """The table with the values of the target, or of another role, as its last column."""
    if is_frame(values):
        extra = read_frame(values)
    else:
        extra = table_of([str(getattr(values, "name", None) or role)], [_lone_column(values)])
    if (len(extra.columns), len(extra.places)) != (1, len(table.places)):
        raise InputError(
            f"X has {counted(len(table.places), 'row')}, and the {role} needs a value for each"
        )
    names, (name,) = table.header or [], extra.header or [""]
    while name.casefold() in map(str.casefold, names):
        name = f"{role} {name}"
    last = len(table.columns)
    return replace(
        table,
        header=[*names, name],
        columns=[*table.columns, *extra.columns],
        stored_numbers=table.stored_numbers
        | {last + j: n for j, n in extra.stored_numbers.items()},
        unusable=table.unusable | {last + j: why for j, why in extra.unusable.items()},
        facts=table.facts | {last + j: facts for j, facts in extra.facts.items()},
    )


def read_arrow(table: Any) -> Table:
    import pyarrow as pa

    names, metadata = table.column_names, table.schema.pandas_metadata or {}
    added = tuple(j for j, name in enumerate(names) if name in metadata.get("index_columns", []))
    categorical = {
        c["field_name"] for c in metadata.get("columns", []) if c["pandas_type"] == "categorical"
    }
    columns, declared = [], []
    for j, field in enumerate(table.schema):
        extension = (field.metadata or {}).get(b"ARROW:extension:name", b"")
        columns.append(arrow_column(table.column(j), extension.decode(errors="replace")))
        if field.name in categorical or pa.types.is_dictionary(field.type):
            declared.append(j)
    notices = tuple(
        Notice.info("index-left-out", f"left out the data frame's index, {quoted(names[j])}")
        for j in added
    )
    read = replace(table_of(names, columns), added_columns=added, notices=notices)
    return with_categories(replace(read, places=Places.of_rows(table.num_rows)), declared)


def _without_wide_integers(frame: Any) -> Any:
    """Arrow lacks the 128-bit integers of Polars. Their digits are exact under any decimal mark."""
    wide = [kind for kind in getattr(frame, "dtypes", ()) if str(kind).endswith("Int128")]
    return frame.cast(dict.fromkeys(wide, str)) if wide else frame


def _is_categorical(series: Any) -> bool:
    return series.dtype.name == "category" or series.dtype.name.startswith("dictionary<")


def _lone_column(values: Any) -> TypedColumn:
    import pyarrow as pa

    if hasattr(values, "iloc"):
        return _pandas_column(values)
    if isinstance(values, pa.Array | pa.ChunkedArray):
        return arrow_column(values)
    if hasattr(values, "ordered"):  # a pandas Categorical, whose order NumPy would drop
        import pandas as pd

        return _pandas_column(pd.Series(values))
    if hasattr(values, "to_arrow") and hasattr(values.dtype, "categories"):  # a Polars Enum
        return arrow_column(values.to_arrow())
    # NumPy would turn a list's numbers into text if one item were text.
    array = np.asarray(values, dtype=object if isinstance(values, list | tuple) else None)
    array = array[:, 0] if array.shape[1:] == (1,) else np.atleast_1d(array)
    # `tolist` would turn dates and durations into whole numbers.
    return column_of(list(array) if array.dtype.kind in "mM" else array.tolist())


def _pandas_column(series: Any) -> TypedColumn:
    import pyarrow as pa

    if series.dtype.name == "category" and series.cat.categories.dtype.name.startswith(_SPANS):
        series = series.cat.rename_categories(str)
    # Arrow would give all of a column's objects one type, and so make a date of a number.
    if series.dtype != object or len(set(map(type, series.dropna()))) == 1:
        with contextlib.suppress(pa.ArrowException, TypeError, OverflowError):
            return arrow_column(pa.array(series, from_pandas=True))
    gaps = series.isna().tolist()
    return column_of([None if gap else v for v, gap in zip(series.tolist(), gaps, strict=True)])
