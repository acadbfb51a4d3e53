"""A program for `native`: a file on standard input, and its contents as JSON on standard output."""

import contextlib
import csv
import datetime
import io
import json
import os
import resource
import sys
from collections.abc import Callable
from typing import Any

_MEMORY = 1 << 31  # beside what grows with the file
_SECONDS = 20
_DAY = 24 * 60 * 60  # in seconds
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"


def workbook(data: bytes, wanted: str, mark: str) -> dict[str, Any]:
    """The sheet of that name or number, or else the first with a table. Numbers get `mark`."""
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    names = book.sheet_names
    choices = [
        each.name for each in book.sheets_metadata if each.visible == SheetVisibleEnum.Visible
    ]
    if wanted:
        choices = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        choices += [name for number, name in enumerate(names, 1) if str(number) == wanted]
    name, sheet, columns = "", None, -1
    for choice in choices:
        other = book.get_sheet_by_name(choice)
        if (width := 0 if other.start is None else other.width) > columns:
            name, sheet, columns = choice, other, width
        if wanted or columns > 1:  # a sheet of one column holds notes, if another has more
            break
    if sheet is None:
        return {"sheets": names}
    text, rows = io.StringIO(), sheet.to_python()
    text.write("\n" * (sheet.start[0] if sheet.start else 0))
    csv.writer(text, lineterminator="\n").writerows([_text(c, mark) for c in row] for row in rows)
    is_marked = any(isinstance(c, float) and "." in _text(c, ".") for row in rows for c in row)
    ranges = sheet.merged_cell_ranges
    if ranges is None:
        ranges = _merged_in_ods(data, name)
    first = sheet.start[1] if sheet.start else 0  # the text has no empty columns on the left
    return {
        "sheets": names,
        "sheet": name,
        "csv": text.getvalue(),
        "is_marked": is_marked,
        "merges": [(start[0], start[1] - first, end[0], end[1] - first) for start, end in ranges],
    }


def _merged_in_ods(data: bytes, name: str) -> list[tuple[tuple[int, int], tuple[int, int]]]:
    """Return the corners of an OpenDocument sheet's merged cells, which calamine does not give."""
    import zipfile
    from xml.etree import ElementTree

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        content = archive.read("content.xml") if "content.xml" in archive.namelist() else b""
    if b"-spanned" not in content:
        return []

    def count(element: ElementTree.Element, what: str) -> int:
        return max(1, int(element.get(f"{_ODS}number-{what}", 1)))  # pandas writes 0 for 1

    ranges, top = [], 0
    sheets = ElementTree.fromstring(content).iter(f"{_ODS}table")
    sheet = next(each for each in sheets if each.get(f"{_ODS}name") == name)
    for row in sheet.iter(f"{_ODS}table-row"):
        left = 0
        for cell in row:
            height, width = count(cell, "rows-spanned"), count(cell, "columns-spanned")
            if height * width > 1:
                ranges.append(((top, left), (top + height - 1, left + width - 1)))
            left += count(cell, "columns-repeated")
        top += count(row, "rows-repeated")
    return ranges


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", mark)
    return " ".join(str(cell).split())


def statistical(data: bytes, kind: str, encoding: str) -> dict[str, Any]:
    """The columns and the sets of value labels. A SAS catalogue has only the labels."""
    import pyreadstat

    def read(**options: Any) -> Any:
        reader = getattr(pyreadstat, f"read_{kind}")
        return reader(io.BytesIO(data), output_format="dict", encoding=encoding or None, **options)

    values, meta, dates = _with_dates(read, ticks_per_second=1000 if kind == "dta" else 1)
    columns = []
    for name, column in values.items():
        if kind == "dta" and encoding and not meta.variable_storage_width[name]:
            # The library takes Stata's long strings for UTF-8, whatever the encoding.
            column = [text and text.encode().decode(encoding) for text in column]
        labels, is_date = meta.variable_to_label.get(name), name in dates
        columns.append({"name": name, "values": list(column), "labels": labels, "is_date": is_date})
    label_sets = [[name, list(labels.items())] for name, labels in meta.value_labels.items()]
    return {"columns": columns, "label_sets": label_sets}


def _with_dates(
    read: Callable[..., Any], ticks_per_second: int
) -> tuple[dict[str, Any], Any, set[str]]:
    """The columns, the metadata, and the names of the columns that hold dates or times."""
    dates = set()
    try:
        values, meta = read()
    except (OverflowError, ValueError):  # a date beyond the calendar must spoil only its column
        values, meta = read(disable_datetime_conversion=True)
        for name in [name for name in values if meta.original_variable_types[name]]:
            try:
                values |= read(usecols=[name])[0]
            except (OverflowError, ValueError):
                values[name] = [None if v is None or v != v else str(v) for v in values[name]]
                dates.add(name)
    dates |= {name for name, column in values.items() if _holds(column, datetime.date)}
    times = [name for name, column in values.items() if _holds(column, datetime.time)]
    if times:
        # The library wraps a duration of 25 hours round to one o'clock.
        for name, ticks in read(usecols=times, disable_datetime_conversion=True)[0].items():
            seconds = [tick and tick / ticks_per_second for tick in ticks]
            values[name] = [
                time if time is None or time != time or 0 <= s < _DAY else f"{s} seconds"
                for time, s in zip(values[name], seconds, strict=True)
            ]
    return values, meta, dates | set(times)


def _holds(column: list[Any], kind: type) -> bool:
    return any(isinstance(value, kind) for value in column)


if __name__ == "__main__":
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    contents = sys.stdin.buffer.read()
    for limit, most in (
        (resource.RLIMIT_AS, _MEMORY + 100 * len(contents)),
        (resource.RLIMIT_CPU, _SECONDS + len(contents) // 100_000),
        (resource.RLIMIT_CORE, 0),
    ):
        with contextlib.suppress(ValueError, OSError):
            resource.setrlimit(limit, (most, most))
    if sys.argv[1] == "workbook":
        print(json.dumps(workbook(contents, *sys.argv[2:])))
    else:
        print(json.dumps(statistical(contents, *sys.argv[1:]), default=str))
