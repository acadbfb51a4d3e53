"""Workbooks and the files of Stata, SPSS and SAS.

Their libraries are native code, which a damaged file can crash or send after all the memory. So
they run in a process of their own, `native_worker`, with limits.
"""

from __future__ import annotations

import importlib.util
import io
import json
import re
import subprocess
import sys
import zipfile
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from dsadmm.data.messages import listed, quoted
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.contents import Places, Table
from dsadmm.data.readers.delimited import read_delimited
from dsadmm.data.readers.frames import column_of
from dsadmm.data.readers.numbers import spelled, tidy
from dsadmm.errors import InputError
from dsadmm.limits import MAX_WORKBOOK_BYTES
from dsadmm.notices import Notice

# By pyreadstat's name for the format: how a file starts, and what to call it.
STATISTICAL = {
    "dta": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\x00\x01]", "a Stata file"),
    "sav": (rb"\$FL[23]@", "an SPSS file"),
    "xport": (rb"HEADER RECORD\*{7}LIB", "a SAS transport file"),
    "sas7bdat": (rb"\x00{12}\xc2\xea\x81\x60", "a SAS file"),
}


def statistical_format(data: bytes) -> str | None:
    return next((kind for kind, (start, _) in STATISTICAL.items() if re.match(start, data)), None)


def read_workbook(data: bytes, options: ReadOptions, known_names: Collection[str] | None) -> Table:
    """One sheet, read as CSV with a line for each of its rows. Other sheets get a notice."""
    if data.startswith(b"PK"):
        _check_unpacked_size(data)
    sheet = options.sheet
    found = _run("a workbook", data, "workbook", sheet or "", options.decimal or ".")
    sheets = found["sheets"]
    if "csv" not in found:
        raise InputError(f"--sheet {quoted(sheet)} is not one of its sheets, {listed(sheets, 30)}")
    # Numbers that are stored as text decide the mark, unless the real ones were written with one.
    mark = options.decimal or ("." if found["is_marked"] else None)
    text = found["csv"].encode(errors="replace")
    table = read_delimited(text, replace(options, separator=",", decimal=mark), known_names)
    notices = table.notices
    if sheet is None and (others := [name for name in sheets if name != found["sheet"]]):
        notice = f"read the sheet {quoted(found['sheet'])}, and not {listed(others)} (see --sheet)"
        notices = (Notice.warning("other-sheets", notice), *notices)
    places = replace(table.places, word="row")
    return replace(table, places=places, separator=None, notices=notices, mark=mark or table.mark)


def read_statistical(data: bytes, kind: str, path: Path, encoding: str | None) -> Table:
    """Declared missing values are gaps. A column whose values all have labels holds the labels."""
    what = STATISTICAL[kind][1]
    if importlib.util.find_spec("pyreadstat") is None:
        raise InputError(f"it is {what}, which needs an extra: pip install 'dsadmm[stats]'")
    if kind == "xport" and len(data) % 80:
        raise _damaged(what)
    catalogues = [path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")]
    catalogue = next((str(each) for each in catalogues if each.is_file()), "")
    found = _run(what, data, kind, catalogue, encoding or "")
    columns, categories, notices = [], [], []
    for position, (name, values, pairs) in enumerate(found["columns"]):
        labels, present = dict(pairs), {value for value in values if value == value} - {None, ""}
        if present and present <= labels.keys() and len(set(labels.values())) == len(labels):
            values = [labels.get(value) for value in values]
            categories.append(position)
        elif coded := sorted(
            value for value in present & labels.keys() if not isinstance(value, str)
        ):
            text = (
                f"only some values of column {quoted(name)} have labels, so it is used as numbers. "
                f"If {spelled(float(coded[-1]))}, {quoted(labels[coded[-1]])}, is no measurement, "
                f"see --missing {name}={spelled(float(coded[-1]))}"
            )
            notices.append(Notice.warning("partly-labelled", text))
        columns.append(column_of(values))
    header, places = (
        [tidy(name) for name, *_ in found["columns"]],
        Places.of_rows(len(columns[0]) if columns else 0),
    )
    return Table(header, columns, places, notices=tuple(notices), categories=tuple(categories))


def _check_unpacked_size(data: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            # A member that is longer than it says fails its checksum.
            intact = size > MAX_WORKBOOK_BYTES or archive.testzip() is None
    except Exception:  # zipfile passes on whatever its decompressors raise
        intact = False
    if not intact:
        raise _damaged("a workbook")
    if size > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"it is a workbook that unpacks to {size / 2**20:,.0f} MiB, over the limit of "
            f"{MAX_WORKBOOK_BYTES >> 20:,} MiB; save its sheet as CSV"
        )


def _run(what: str, data: bytes, *arguments: str) -> dict[str, Any]:
    command = [sys.executable, "-P", str(Path(__file__).with_name("native_worker.py")), *arguments]
    done = subprocess.run(command, input=data, capture_output=True)
    if done.returncode:
        raise _damaged(what)
    return json.loads(done.stdout)


def _damaged(what: str) -> InputError:
    return InputError(
        f"it is {what} that is damaged, cut short, encrypted or too large; save it again, or as CSV"
    )
