"""Read the data files of Stata, SPSS and SAS.

pyreadstat parses a file in a process of its own (see `native_worker.py`). This module settles the
encoding of the file's text, and finds each column's value labels. Those are the names that a file
gives to its codes, such as "female" for 2.
"""

from __future__ import annotations

import importlib.util
import re
import struct
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from dsadmm.data.readers.contents import Table
from dsadmm.data.readers.native import damaged, run_worker
from dsadmm.data.readers.text_encodings import decode_texts
from dsadmm.data.readers.typed import DATES, table_of
from dsadmm.data.readers.value_labels import labelled_column
from dsadmm.errors import InputError
from dsadmm.notices import Notice

# By pyreadstat's name for the format: how a file starts, and what to call it.
_FORMATS = {
    "dta": (rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01[\x00\x01]", "a Stata file"),
    "sav": (rb"\$FL[23]@", "an SPSS file"),
    "xport": (rb"HEADER RECORD\*{7}LIB", "a SAS transport file"),
    "sas7bdat": (rb"\x00{12}\xc2\xea\x81\x60", "a SAS file"),
}
_AS_DECLARED = ""  # the library finds the encoding in the file
_AS_BYTES = "ISO-8859-1"  # each byte becomes the character of the same number
_XPORT_RECORD_BYTES = 80  # a whole transport file is a multiple of this
_SAS_UNDECLARED = (b"\x00", b"\xcc")  # "default" and "any", in byte 70 of the header
_SPSS_UNDECLARED = (2, 3)  # "ASCII", which old versions wrote whatever the text was


def statistical_format(data: bytes) -> str | None:
    """Return pyreadstat's name for the format of these bytes, or None if it is not one of these."""
    for kind, (start, _) in _FORMATS.items():
        if re.match(start, data):
            return kind
    return None


def read_statistical(
    data: bytes, kind: str, path: Path, encoding: str | None, words: list[str]
) -> Table:
    """Read a file of the format `kind` as a table.

    Values that the file declares to be missing become missing cells.

    `encoding` is for a file that declares none, or a wrong one. `words` are texts that the file is
    expected to hold, which help to guess its encoding.
    """
    what = _FORMATS[kind][1]
    if importlib.util.find_spec("pyreadstat") is None:
        raise InputError(f"it is {what}, which needs an extra: pip install 'dsadmm[stats]'")
    if kind == "xport" and len(data) % _XPORT_RECORD_BYTES:
        raise damaged(what)
    found, notices = _read(what, data, kind, encoding, words)
    label_sets = dict(found["label_sets"])
    if kind in ("sas7bdat", "xport") and (catalogue := _catalogue(path)) is not None:
        beside = "a SAS file with a catalogue of labels"
        formats, catalogue_notices = _read(beside, catalogue, "sas7bcat", encoding, words)
        notices = notices or catalogue_notices
        label_sets = _label_sets_from_catalogue(formats, found["columns"])

    columns, categories = [], []
    for position, stored in enumerate(found["columns"]):
        labels = dict(label_sets.get(stored["labels"], ()))
        column, holds_labels = labelled_column(stored["values"], labels)
        if holds_labels:
            categories.append(position)
        if stored["is_date"]:
            column = replace(column, unusable=DATES)
        columns.append(column)
    table = table_of([stored["name"] for stored in found["columns"]], columns)
    return replace(table, notices=tuple(notices), categories=tuple(categories))


def _label_sets_from_catalogue(
    catalogue: dict[str, Any], columns: list[dict[str, Any]]
) -> dict[str, Any]:
    """Look up the pairs of value and label for each SAS format that one of the columns names."""
    by_name = {_format_name(name): pairs for name, pairs in catalogue["label_sets"]}
    used = [column["labels"] for column in columns if column["labels"]]
    return {name: by_name.get(_format_name(name), ()) for name in used}


def _format_name(text: str) -> str:
    """Strip the width and the point from a SAS format's name, so that "sexf8." becomes "SEXF"."""
    return text.rstrip("0123456789.").upper()


def _catalogue(path: Path) -> bytes | None:
    """Read the catalogue beside a SAS file, if there is one. SAS keeps its value labels there."""
    for beside in (path.with_suffix(".sas7bcat"), path.with_name("formats.sas7bcat")):
        if beside.is_file():
            try:
                return beside.read_bytes()
            except OSError as error:
                raise InputError(f"its catalogue can't be read: {error.strerror}") from None
    return None


def _read(
    what: str, data: bytes, kind: str, encoding: str | None, words: list[str]
) -> tuple[dict[str, Any], list[Notice]]:
    """Parse a file, and return its contents with any notices about their encoding.

    The encoding that the file declares is tried first. `encoding` is used only if there is none,
    or if the file can't be read with it. `what` names the file in errors.
    """
    declared = _declared_encoding(data, kind)
    if declared is not None and (found := run_worker(data, kind, declared)) is not None:
        return found, []
    # The library can't guess an encoding, and does not use Python's names for them. So it is asked
    # for the raw bytes of each text, and they are decoded here.
    found = run_worker(data, kind, _AS_BYTES)
    if found is None:
        raise damaged(what)
    if declared is not None and encoding is None:
        raise InputError(
            f"it is {what} whose text is not in the encoding that it declares; name the real one "
            "with --encoding"
        )
    notices = _decode_in_place(found, encoding, words)
    if declared is not None and not notices:
        text = f"its text is not in the encoding that it declares, and was read as {encoding}"
        notices.append(Notice.warning("encoding-misdeclared", f"{text} (see --encoding)"))
    return found, notices


def _decode_in_place(found: dict[str, Any], encoding: str | None, words: list[str]) -> list[Notice]:
    """Decode the texts of a file that was read as raw bytes. One encoding is chosen for all."""
    undecoded: dict[str, str] = {}
    _replace_texts(found, lambda text: undecoded.setdefault(text, text))  # this only collects them
    texts, notices = decode_texts([text.encode(_AS_BYTES) for text in undecoded], encoding, words)
    decoded = dict(zip(undecoded, texts, strict=True))
    _replace_texts(found, decoded.get)
    return notices


def _replace_texts(tree: Any, change: Callable[[str], str | None]) -> None:
    """Change in place each text in these lists and dicts that is not plain ASCII."""
    entries = tree.items() if isinstance(tree, dict) else enumerate(tree)
    for key, value in entries:
        if isinstance(value, list | dict):
            _replace_texts(value, change)
        elif isinstance(value, str) and not value.isascii():
            tree[key] = change(value)


def _declared_encoding(data: bytes, kind: str) -> str | None:
    """Return the encoding to give the library, or None if the file declares none."""
    if kind == "dta":  # UTF-8 from format 118 on, which came with Stata 14
        release = re.match(rb"<stata_dta><header><release>(\d{3})", data)
        return _AS_DECLARED if release and int(release[1]) >= 118 else None
    if kind == "sav":
        return _spss_encoding(data)
    if kind == "xport" or data[70:71] in _SAS_UNDECLARED:
        return None
    return _AS_DECLARED


def _spss_encoding(data: bytes) -> str | None:
    """Return the encoding to give the library for an SPSS file, or None if it declares none.

    Two of the file's records may declare it: one by a code page's number, and one by name.
    """
    # The integer at byte 64 is 2 or 3, so its first byte shows the file's byte order.
    order = ">" if data[64:65] == b"\0" else "<"

    def record_body(*header: int) -> bytes:
        """Return up to 64 bytes of the record that starts with these integers."""
        start = struct.pack(f"{order}{len(header)}i", *header)
        position = data.find(start)
        if position < 0:
            return b""
        body = position + len(start)
        return data[body : body + 64]

    # The record of type 7 and subtype 3 holds eight integers of four bytes. The last is the page.
    machine = record_body(7, 3, 4, 8)
    if len(machine) >= 32:
        (code_page,) = struct.unpack_from(f"{order}i", machine, 28)
        if code_page not in _SPSS_UNDECLARED:
            return _AS_DECLARED
    # The record of type 7 and subtype 20 holds the length of a name, and then the name.
    named = record_body(7, 20, 1)
    if len(named) >= 4:
        (length,) = struct.unpack_from(f"{order}I", named)
        name = named[4 : 4 + length]
        if re.fullmatch(rb"[\w.:-]+", name):
            return name.decode()
    return None
