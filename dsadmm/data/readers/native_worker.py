"""A program for `native`: a file on standard input, and its contents as JSON on standard output."""

import contextlib
import csv
import io
import json
import os
import resource
import sys
from typing import Any

_MEMORY = 1 << 31  # beside what grows with the file
_SECONDS = 20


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
    is_marked = any(isinstance(c, float) and not c.is_integer() for row in rows for c in row)
    return {"sheets": names, "sheet": name, "csv": text.getvalue(), "is_marked": is_marked}


def _text(cell: Any, mark: str) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", mark)
    return " ".join(str(cell).split())


def statistical(data: bytes, kind: str, catalogue: str, encoding: str) -> dict[str, Any]:
    import pyreadstat

    options: dict[str, Any] = {"output_format": "dict", "encoding": encoding or None}
    values, meta = getattr(pyreadstat, f"read_{kind}")(io.BytesIO(data), **options)
    labels = meta.variable_value_labels
    if catalogue and kind in ("sas7bdat", "xport"):
        formats = pyreadstat.read_sas7bcat(catalogue, output_format="dict")[1].value_labels
        labels = {name: formats.get(own, {}) for name, own in meta.variable_to_label.items()}
    columns = [
        [name, list(column), list(labels.get(name, {}).items())] for name, column in values.items()
    ]
    return {"columns": columns}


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
