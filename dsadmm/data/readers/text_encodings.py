"""From bytes to text: by a byte-order mark, by --encoding, or else by a guess."""

from __future__ import annotations

import codecs
import re

from dsadmm.errors import InputError
from dsadmm.notices import Notice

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


def as_utf8(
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
            notices = (_guessed(encoding),)
        # Files that were joined carry a mark where each began.
        data = text.replace("\ufeff", "").replace("\u200b", "").encode(errors="replace")
    data = data.removesuffix(b"\x1a")  # the end-of-file mark of DOS
    if (nul := data.find(b"\0")) >= 0:
        line = data.count(b"\n", 0, nul) + 1
        raise InputError(_BINARY if line == 1 else f"line {line} holds a NUL byte; remove it")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, notices


def decode_texts(
    texts: list[bytes], encoding: str | None, words: list[str]
) -> tuple[list[str], list[Notice]]:
    """The texts of a binary file that are not ASCII, and a notice if their encoding was a guess."""
    if encoding is not None and b"az".decode(encoding, errors="replace") != "az":
        encoding = None  # no such file holds UTF-16, so the option is meant for another site's
    decoded = _decoded_fields(texts, encoding or "utf-8")
    if decoded is not None:
        return decoded, []
    joined = b"\n".join(texts)
    if encoding is not None or _is_mostly_utf8(joined):
        raise InputError(
            f"its text is not valid {encoding or 'utf-8'}; name its encoding with --encoding"
        )
    encoding = _code_page(joined, words)
    return [text.decode(encoding, errors="replace") for text in texts], [_guessed(encoding)]


def _decoded_fields(texts: list[bytes], encoding: str) -> list[str] | None:
    """A field of fixed width may cut its last character short. That character is dropped."""
    try:
        decoded = [codecs.getincrementaldecoder(encoding)().decode(text) for text in texts]
    except UnicodeError:
        return None
    # With no whole character to show for it, the last byte of `café` is rather a code page's.
    return None if texts and all(map(str.isascii, decoded)) else decoded


def _guessed(encoding: str) -> Notice:
    text = f"the file is not UTF-8 and was read as {encoding} (see --encoding)"
    return Notice.warning("encoding-guessed", text)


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
