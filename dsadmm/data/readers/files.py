"""Open a file, undo its compression and text encoding, and tell its format by its content."""

from __future__ import annotations

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.arrays import read_npz
from dsadmm.data.readers.contents import Matrix, Table
from dsadmm.data.readers.delimited import read_delimited
from dsadmm.data.readers.frames import read_parquet
from dsadmm.data.readers.libsvm import looks_like_libsvm, read_libsvm
from dsadmm.data.readers.native import read_workbook
from dsadmm.data.readers.statistical import read_statistical, statistical_format
from dsadmm.data.readers.text_encodings import as_utf8
from dsadmm.errors import InputError
from dsadmm.limits import MAX_SHARD_BYTES

_COMPRESSIONS: list[tuple[bytes, str, Callable[[Any], Any]]] = [
    (rb"\x1f\x8b", "gzip", gzip.open),
    (rb"BZh[1-9](1AY&SY|\x17rE8P)", "bzip2", bz2.open),
    (rb"\xfd7zXZ\x00", "xz", lzma.open),
]
_OTHER_FORMATS = [
    (
        rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a",
        "only gz, bz2, xz and zip are read; unpack it first",
    ),
    (rb"(?s).{257}ustar[\0 ]", "it is a tar archive; unpack it first"),
    (rb"\x93NUMPY", "it holds one NumPy array; save both with numpy.savez(path, X=X, y=y)"),
    (rb"\x80[\x02-\x05]", "it is a pickle, which is never loaded; save it as CSV, Parquet or npz"),
    (rb"ARROW1", "it is an Arrow (Feather) file; save it as Parquet or CSV"),
    (rb"\x89HDF|MATLAB \d", "it is an HDF5 or MATLAB file; save it as CSV, Parquet or npz"),
    (
        rb"SQLite format",
        "it is a SQLite database; give it to a peer as --data sqlite:///FILE --query SQL",
    ),
    (rb"%PDF-", "it is a PDF document, not a table"),
]
_OTHER_TEXTS = [
    (rb"(?i)\s*<(!doctype|html|\?xml|table)", "it is HTML or XML; save the table as CSV"),
    (rb'\s*(\[\s*)?\{\s*"|\s*\[\s*\[', "it is JSON; save the table as CSV or Parquet"),
    (rb"(?i)\s*(%.*\s+)*+@relation\s", "it is an ARFF file; save the table as CSV"),
    (rb"version https://git-lfs", "it is a Git LFS pointer; fetch the data with git lfs pull"),
]


def read_file(
    path: str | os.PathLike[str], options: ReadOptions, known_names: Collection[str] | None = None
) -> Table | Matrix:
    """`known_names` are the column names of the model that the file is for, if there is one."""
    data = _decompress(_read_bytes(Path(path)))
    is_workbook = data.startswith(b"\xd0\xcf\x11\xe0")
    if data.startswith(b"PK\x03\x04"):
        kind, data = _unzip(data)
        if kind == "npz":
            return read_npz(data)
        is_workbook = kind == "workbook"
    if is_workbook:
        return read_workbook(data, options, known_names)
    words = _expected_words(options, known_names)
    if kind := statistical_format(data) or "":
        return read_statistical(data, kind, Path(path), options.encoding, words)
    if data.startswith(b"PAR1") and b"\0" in data[:4096]:
        return read_parquet(data)
    _refuse(data, _OTHER_FORMATS)
    data, notices = as_utf8(data, options.encoding, words)
    _refuse(data, _OTHER_TEXTS)
    if options.separator is None and looks_like_libsvm(data):
        return read_libsvm(data)
    table = read_delimited(data, options, known_names)
    return replace(table, notices=notices + table.notices)


def _refuse(data: bytes, formats: list[tuple[bytes, str]]) -> None:
    for start, advice in formats:
        if re.match(start, data[:16384]):
            raise InputError(advice)


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as stream:
            return _read_bounded(stream)
    except FileNotFoundError:
        raise InputError("no such file") from None
    except IsADirectoryError:
        raise InputError("it is a folder; name one data file") from None
    except OSError as error:
        raise InputError(f"it can't be read: {error.strerror}") from None


def _read_bounded(stream: Any) -> bytes:
    """A small compressed file can unpack to more than the machine holds."""
    limit = MAX_SHARD_BYTES
    if hasattr(os, "sysconf"):
        limit = min(limit, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 4)
    whole = io.BytesIO()
    while piece := stream.read(1 << 20):
        if whole.tell() + whole.write(piece) > limit:
            raise InputError(
                f"it holds over {limit / 2**30:.1f} GiB, too much for this machine; "
                "split it among peers with dsadmm-peer --data"
            )
    return whole.getvalue()


def _decompress(data: bytes) -> bytes:
    for _ in range(2):  # a download is sometimes compressed a second time on its way
        for start, name, opener in _COMPRESSIONS:
            if re.match(start, data):
                try:
                    data = _read_bounded(opener(io.BytesIO(data)))
                except (OSError, EOFError, zlib.error, lzma.LZMAError):
                    raise InputError(f"its {name} compression is damaged or cut short") from None
                break
    return data


def _unzip(data: bytes) -> tuple[str, bytes]:
    """An "npz" or a "workbook" as it is, or else the archive's one "file"."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX/", n)]
            if any(name.endswith(".npy") for name in names):
                return "npz", data
            if "[Content_Types].xml" in names or "content.xml" in names:
                return "workbook", data
            if len(names) != 1:
                raise InputError(f"it is a zip archive of {len(names)} files; unpack the data file")
            with archive.open(names[0]) as member:
                return "file", _decompress(_read_bounded(member))
    except InputError:
        raise
    except Exception:  # zipfile passes on whatever its decompressors raise
        raise InputError("it is a workbook, zip or npz file that is damaged or encrypted") from None


def _expected_words(options: ReadOptions, known_names: Collection[str] | None) -> list[str]:
    words = [options.target, options.positive_label, options.negative_label, options.event_value]
    words += options.ignore
    return [word for word in [*words, *(known_names or ())] if word and not word.isascii()]
