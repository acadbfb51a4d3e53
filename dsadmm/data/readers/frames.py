"""Tables whose columns have types: Parquet files, data frames, and what a database returns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.messages import counted, quoted
from dsadmm.data.readers.contents import TEXT, Places, Table
from dsadmm.data.readers.numbers import is_number, tidy
from dsadmm.errors import InputError
from dsadmm.limits import MAX_SHARD_BYTES
from dsadmm.notices import Notice

_EXACT = 2**53  # larger whole numbers are codes, which float64 would run together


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
            return read_arrow(pa.table(frame))
        # Column by column, since one of pandas may mix types, be sparse, or repeat a name.
        series = [frame.iloc[:, j] for j in range(frame.shape[1])]
        arrays = [_pandas_column(each) for each in series]
        return read_arrow(pa.Table.from_arrays(arrays, [str(each.name) for each in series]))
    except (pa.ArrowException, TypeError, ValueError) as error:
        raise InputError(f"the data frame can't be read: {error}") from None


def with_column(table: Table, values: Any, role: str = "target") -> Table:
    """The table with the values of the target, or of another role, as its last column."""
    import pyarrow as pa

    if is_frame(values):
        extra = read_frame(values)
    else:
        name = str(getattr(values, "name", None) or role)
        if hasattr(values, "iloc"):
            column = _arrow_column(_pandas_column(values))
        elif isinstance(values, pa.Array | pa.ChunkedArray):
            column = _arrow_column(values)
        else:
            array = np.asarray(values)
            column = column_of(
                (array[:, 0] if array.shape[1:] == (1,) else np.atleast_1d(array)).tolist()
            )
        extra = Table([tidy(name)], [column], Places.of_rows(len(column)))
    if (len(extra.columns), len(extra.places)) != (1, len(table.places)):
        raise InputError(
            f"X has {counted(len(table.places), 'row')}, and the {role} needs a value for each"
        )
    names, (name,) = table.header or [], extra.header or [""]
    while name.casefold() in map(str.casefold, names):
        name = f"{role} {name}"
    return replace(table, header=[*names, name], columns=[*table.columns, *extra.columns])


def read_arrow(table: Any) -> Table:
    import pyarrow as pa

    names, metadata = table.column_names, table.schema.pandas_metadata or {}
    added = tuple(j for j, name in enumerate(names) if name in metadata.get("index_columns", []))
    declared = {
        c["field_name"] for c in metadata.get("columns", []) if c["pandas_type"] == "categorical"
    }
    columns = [_arrow_column(column) for column in table.columns]
    # Words are categories anyway, and left undeclared are still checked for being ids.
    categories = tuple(
        j
        for j, (name, column) in enumerate(zip(names, columns, strict=True))
        if (name in declared or pa.types.is_dictionary(table.column(j).type))
        and (column.dtype != TEXT or any(map(is_number, column[:100].tolist())))
    )
    notices = tuple(
        Notice.info("index-left-out", f"left out the data frame's index, {quoted(names[j])}")
        for j in added
    )
    places = Places.of_rows(table.num_rows)
    return Table([tidy(name) for name in names], columns, places, None, added, notices, categories)


def column_of(values: Sequence[Any]) -> NDArray[Any]:
    """A table's column from Python's values, of which None and NaN are gaps."""
    present = [value for value in values if value is not None]
    if any(isinstance(value, bytes | list | dict) for value in present):
        return np.full(len(values), None, dtype=object)  # an error only if the column is used
    if all(isinstance(v, float) or (type(v) is int and abs(v) <= _EXACT) for v in present):
        return np.array(values, dtype=float)
    return np.strings.strip(np.array(["" if v is None or v != v else str(v) for v in values], TEXT))


def _pandas_column(series: Any) -> Any:
    import pyarrow as pa

    try:
        return pa.array(series, from_pandas=True)
    except (pa.ArrowException, TypeError, OverflowError):
        gaps = series.isna().tolist()
        return pa.array(
            [None if gap else str(v) for v, gap in zip(series, gaps, strict=True)], pa.string()
        )


def _arrow_column(column: Any) -> NDArray[Any]:
    import pyarrow as pa

    if isinstance(column.type, pa.BaseExtensionType):
        column = column.cast(column.type.storage_type)
    if pa.types.is_dictionary(column.type):
        if not pa.types.is_primitive(column.type.value_type):
            return column_of(column.to_pylist())
        column = column.cast(column.type.value_type)
    if pa.types.is_integer(column.type) or pa.types.is_floating(column.type):
        values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        if pa.types.is_floating(column.type) or not (np.abs(values) >= _EXACT).any():
            return values
    if pa.types.is_decimal(column.type):
        return column.cast(pa.string()).cast(pa.float64()).to_numpy(zero_copy_only=False)
    try:
        texts = column.cast(pa.large_string()).fill_null("").to_pylist()
    except pa.ArrowException:
        return column_of(column.to_pylist())
    return np.strings.strip(np.array(texts, dtype=TEXT))
