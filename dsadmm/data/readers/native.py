"""Workbooks, and the process that reads them and the files of Stata, SPSS and SAS.

Their libraries are native code, which a damaged file can crash or send after all the memory. So
they run in a process of their own, `native_worker`, with limits.
"""

from __future__ import annotations

import io
import json
import subprocess
import sys
import zipfile
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from dsadmm.data.messages import listed, quoted
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.contents import Table
from dsadmm.data.readers.delimited import read_delimited
from dsadmm.data.readers.merged_cells import Merge, unmerged
from dsadmm.errors import InputError
from dsadmm.limits import MAX_WORKBOOK_BYTES
from dsadmm.notices import Notice


def read_workbook(data: bytes, options: ReadOptions, known_names: Collection[str] | None) -> Table:
    """One sheet, read as CSV with a line for each of its rows. Other sheets get a notice."""
    if data.startswith(b"PK"):
        _check_unpacked_size(data)
    sheet = options.sheet
    found = run_worker(data, "workbook", sheet or "", options.decimal or ".")
    if found is None:
        raise damaged("a workbook")
    sheets = found["sheets"]
    if "csv" not in found:
        raise InputError(f"--sheet {quoted(sheet)} is not one of its sheets, {listed(sheets, 30)}")
    # Numbers that are stored as text decide the mark, unless the real ones were written with one.
    mark = options.decimal or ("." if found["is_marked"] else None)
    if found["merges"]:
        found["csv"] = unmerged(found["csv"], [Merge(*corners) for corners in found["merges"]])
    text = found["csv"].encode(errors="replace")
    table = read_delimited(text, replace(options, separator=",", decimal=mark), known_names)
    notices = table.notices
    if sheet is None and (others := [name for name in sheets if name != found["sheet"]]):
        notice = f"read the sheet {quoted(found['sheet'])}, and not {listed(others)} (see --sheet)"
        notices = (Notice.warning("other-sheets", notice), *notices)
    places = replace(table.places, word="row")
    return replace(table, places=places, separator=None, notices=notices, mark=mark or table.mark)


def _check_unpacked_size(data: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(member.file_size for member in archive.infolist())
            # A member that is longer than it says fails its checksum.
            intact = size > MAX_WORKBOOK_BYTES or archive.testzip() is None
    except Exception:  # zipfile passes on whatever its decompressors raise
        intact = False
    if not intact:
        raise damaged("a workbook")
    if size > MAX_WORKBOOK_BYTES:
        raise InputError(
            f"it is a workbook that unpacks to {size / 2**20:,.0f} MiB, over the limit of "
            f"{MAX_WORKBOOK_BYTES >> 20:,} MiB; save its sheet as CSV"
        )


def run_worker(data: bytes, *arguments: str) -> dict[str, Any] | None:
    """What the worker finds in the file, or None if it fails."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("native_worker.py")), *arguments]
    done = subprocess.run(command, input=data, capture_output=True)
    return None if done.returncode else json.loads(done.stdout)


def damaged(what: str) -> InputError:
    return InputError(
        f"it is {what} that is damaged, cut short, encrypted or too large; save it again, or as CSV"
    )
