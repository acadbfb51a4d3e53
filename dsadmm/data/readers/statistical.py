"""The files of Stata, SPSS and SAS: their text's encoding, their value labels and their types."""

from __future__ import annotations

import importlib.util
import re
import struct
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from dsadmm.data.messages import quoted
from dsadmm.data.readers.contents import Table
from dsadmm.data.readers.native import damaged, run_worker
from dsadmm.data.readers.numbers import spelled
from dsadmm.data.readers.text_encodings import decode_texts
from dsadmm.data.readers.typed import DATES, column_of, table_of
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
_SAS_UNDECLARED = (b"\x00", b"\xcc")  # "default" and "any", in byte 70 of the header
_SPSS_UNDECLARED = (2, 3)  # "ASCII", which old versions wrote whatever the text was


def statistical_format(data: bytes) -> str | None:
    return next((kind for kind, (start, _) in _FORMATS.items() if re.match(start, data)), None)


def read_statistical(
    data: bytes, kind: str, path: Path, encoding: str | None, words: list[str]
) -> Table:
    """Declared missing values are gaps. A column whose values all have labels holds the labels.

    `encoding` is for a file that declares none. `words` are expected in it, and help to guess one.
    """
    what = _FORMATS[kind][1]
    if importlib.util.find_spec("pyreadstat") is None:
        raise InputError(f"it is {what}, which needs an extra: pip install 'dsadmm[stats]'")
    if kind == "xport" and len(data) % 80:
        raise damaged(what)
    found, notices = _read(what, data, kind, encoding, words)
    label_sets = dict(found["label_sets"])
    if kind in ("sas7bdat", "xport") and (catalogue := _catalogue(path)) is not None:
        beside = "a SAS file with a catalogue of labels"
        formats, guesses = _read(beside, catalogue, "sas7bcat", encoding, words)
        notices = notices or guesses
        by_name = {_format_name(name): pairs for name, pairs in formats["label_sets"]}
        used = filter(None, (own["labels"] for own in found["columns"]))
        label_sets = {name: by_name.get(_format_name(name), ()) for name in used}

    columns, categories = [], []
    for position, own in enumerate(found["columns"]):
        name, values = own["name"], own["values"]
        labels = dict(label_sets.get(own["labels"], ()))
        present = {value for value in values if value == value} - {None, ""}
        if present and present <= labels.keys() and len(set(labels.values())) == len(labels):
            values = [labels.get(value) for value in values]
            categories.append(position)
        elif coded := [value for value in present & labels.keys() if not isinstance(value, str)]:
            code = spelled(float(max(coded)))
            text = (
                f"only some values of column {quoted(name)} have labels, so it is used as numbers. "
                f"If {code}, {quoted(labels[max(coded)])}, is no measurement, "
                f"see --missing {name}={code}"
            )
            notices.append(Notice.warning("partly-labelled", text))
        column = column_of(values)
        columns.append(replace(column, unusable=DATES) if own["is_date"] else column)
    table = table_of([own["name"] for own in found["columns"]], columns)
    return replace(table, notices=tuple(notices), categories=tuple(categories))


def _format_name(text: str) -> str:
    """A SAS format's name without the width and the point that may follow it, as in SEXF8."""
    return text.rstrip("0123456789.").upper()


def _catalogue(path: Path) -> bytes | None:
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
    """The file's contents. Its declared encoding yields only if its text proves that wrong."""
    declared = _declared_encoding(data, kind)
    if declared is not None and (found := run_worker(data, kind, declared)) is not None:
        return found, []
    # The library knows encodings by other names than Python, and can't guess one.
    found = run_worker(data, kind, _AS_BYTES)
    if found is None:
        raise damaged(what)
    if declared is not None and encoding is None:
        raise InputError(
            f"it is {what} whose text is not in the encoding that it declares; name the real one "
            "with --encoding"
        )
    undecoded: dict[str, str] = {}
    _replace_texts(found, lambda text: undecoded.setdefault(text, text))
    texts, notices = decode_texts([text.encode(_AS_BYTES) for text in undecoded], encoding, words)
    _replace_texts(found, dict(zip(undecoded, texts, strict=True)).get)
    if declared is not None and not notices:
        text = f"its text is not in the encoding that it declares, and was read as {encoding}"
        notices.append(Notice.warning("encoding-misdeclared", f"{text} (see --encoding)"))
    return found, notices


def _replace_texts(tree: Any, change: Callable[[str], str | None]) -> None:
    """Change in place each text in these lists and dicts that is not plain ASCII."""
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        if isinstance(value, list | dict):
            _replace_texts(value, change)
        elif isinstance(value, str) and not value.isascii():
            tree[key] = change(value)


def _declared_encoding(data: bytes, kind: str) -> str | None:
    if kind == "dta":  # UTF-8 from format 118 on, which came with Stata 14
        release = re.match(rb"<stata_dta><header><release>(\d{3})", data)
        return _AS_DECLARED if release and int(release[1]) >= 118 else None
    if kind == "sav":
        return _spss_encoding(data)
    if kind == "xport" or data[70:71] in _SAS_UNDECLARED:
        return None
    return _AS_DECLARED


def _spss_encoding(data: bytes) -> str | None:
    """Record 7 of subtype 20 names the encoding. That of subtype 3 ends in a code page's number."""
    order = ">" if data[64:65] == b"\0" else "<"  # of the bytes in the layout code, which is 2 or 3

    def after(*numbers: int) -> bytes:
        start = struct.pack(f"{order}{len(numbers)}i", *numbers)
        at = data.find(start)
        return b"" if at < 0 else data[at + len(start) : at + len(start) + 64]

    machine, named = after(7, 3, 4, 8), after(7, 20, 1)
    if len(machine) >= 32:
        (code_page,) = struct.unpack_from(f"{order}i", machine, 28)
        if code_page not in _SPSS_UNDECLARED:
            return _AS_DECLARED
    if len(named) >= 4:
        name = named[4:][: struct.unpack_from(f"{order}I", named)[0]]
        if re.fullmatch(rb"[\w.:-]+", name):
            return name.decode()
    return None
