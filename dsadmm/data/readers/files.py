"""Open a file, undo its compression and text encoding, and tell its format by its content."""

from __future__ import annotations

import bz2
import codecs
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
from dsadmm.data.readers.native import read_statistical, read_workbook, statistical_format
from dsadmm.errors import InputError
from dsadmm.limits import MAX_SHARD_BYTES
from dsadmm.notices import Notice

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
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
]
_CODE_PAGES = [f"cp{page}" for page in (1252, 1250, 1251, *range(1253, 1259), 874, 932, 949, 950)]
_CODE_PAGES.append("gbk")
_NOT_WESTERN = re.compile(r"[£¥³¹¾¼Ÿì][^\W\d]|[^\W\d][£¥¹¾¼¿Ÿ]")
_BINARY = "it is in no format that dsadmm reads; if it is text, name its encoding with --encoding"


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
    if kind := statistical_format(data) or "":
        return read_statistical(data, kind, Path(path), options.encoding)
    if data.startswith(b"PAR1") and b"\0" in data[:4096]:
        return read_parquet(data)
    _refuse(data, _OTHER_FORMATS)
    data, notices = _as_utf8(data, options.encoding, _expected_words(options, known_names))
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
    words = [options.target, options.positive_label, options.negative_label, *options.ignore]
    return [word for word in [*words, *(known_names or ())] if word and not word.isascii()]


def _as_utf8(
    data: bytes, encoding: str | None, words: list[str]
) -> tuple[bytes, tuple[Notice, ...]]:
    """The text as UTF-8 with \\n line ends, and a notice if its encoding was a guess."""
    notices: tuple[Notice, ...] = ()
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    encoding = marked or encoding or _unmarked_utf16(data[:4096])
    if encoding is not None or not data.isascii():
        try:
            text = data.decode(encoding or "utf-8")
        except UnicodeError as error:
            if encoding is not None or _is_mostly_utf8(data):
                line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
                raise InputError(
                    f"line {line} is not valid {encoding or 'utf-8'}; save the file as UTF-8, or "
                    "name its encoding with --encoding"
                ) from None
            encoding = _code_page(data, words)
            text = data.decode(encoding, errors="replace")
            guess = f"the file is not UTF-8 and was read as {encoding} (see --encoding)"
            notices = (Notice.warning("encoding-guessed", guess),)
        # Files that were joined carry a mark where each began.
        data = text.replace("\ufeff", "").replace("\u200b", "").encode(errors="replace")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if (nul := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, nul) + 1
        raise InputError(_BINARY if line == 1 else f"line {line} holds a NUL byte; remove it")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, notices


def _is_mostly_utf8(data: bytes) -> bool:
    """Read in a code page, such a file would have every accent garbled for a few stray bytes."""
    text = data.decode(errors="replace")
    stray = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", errors="ignore")) - stray > 2 * stray


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) <= len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _code_page(data: bytes, words: list[str]) -> str:
    """The Windows code page that spells the expected words, or else gives the likeliest text."""
    from charset_normalizer import from_bytes

    if b"\0" in data[:4096]:
        raise InputError(_BINARY)
    # The detector takes digits and separators for noise, so it is shown only the words.
    found = re.findall(rb"[^\0-@|]+", b" ".join(re.findall(rb"(?m)^.*[\x80-\xff].*", data)[:500]))
    sample = b" ".join(word for word in dict.fromkeys(found) if not word.isascii())
    texts = {page: sample.decode(page, errors="replace") for page in _CODE_PAGES}
    pages = [page for page, text in texts.items() if "\ufffd" not in text] or ["cp1252"]
    parts = [part for word in words[:100] for part in re.findall(r"[^\0-@|]+", word)]
    hits = {page: sum(part in texts[page] for part in parts) for page in pages}
    pages = [page for page in pages if hits[page] == max(hits.values())]
    # A few accents among plain letters are too little for statistics, and mostly Western.
    runs = re.findall(rb"[\x80-\xff]+", sample)
    is_western = sum(map(len, runs)) < 2 * len(runs) and not _NOT_WESTERN.search(texts["cp1252"])
    if is_western and "cp1252" in pages:
        return "cp1252"
    best = from_bytes(sample, cp_isolation=pages).best()
    return best.encoding if best else pages[0]
