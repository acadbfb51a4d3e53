"""Standard output and standard error, whose encoding may lack some of the characters to print."""

from __future__ import annotations

import codecs
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress

_HANDLER = "dsadmm-readable"
# The signs in dsadmm's own messages, and the frames of its spinner.
_STAND_INS = {"²": "^2", "±": "+/-", "–": "-", "λ": "lambda", "β": "beta", "…": "..."}
_STAND_INS |= dict.fromkeys("⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏", "*")


def escape_what_cannot_be_encoded() -> None:
    """From now on, a character that a stream lacks is printed as a stand-in or as its code."""
    codecs.register_error(_HANDLER, _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # It fails in a forked local peer, where a pipe has taken the place of a file.
            with suppress(OSError):
                stream.reconfigure(errors=_HANDLER)


@contextmanager
def exact_output() -> Iterator[None]:
    """For a block that prints data, in which a stand-in would be a wrong value.

    If the encoding of standard output can't hold all of the data, all of it is written in UTF-8,
    and a note on standard error says so.
    """
    stream = sys.stdout
    if not isinstance(stream, io.TextIOWrapper) or codecs.lookup(stream.encoding).name == "utf-8":
        yield
        return
    with redirect_stdout(io.StringIO()) as held:
        try:
            yield
        finally:
            _write_exactly(stream, held.getvalue())


def _write_exactly(stream: io.TextIOWrapper, text: str) -> None:
    if text.encode(stream.encoding, "replace").decode(stream.encoding) != text:
        note = f"note: the output is in UTF-8, since {stream.encoding} lacks some of its characters"
        print(note, file=sys.stderr)
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    stream.write(text)
    stream.flush()


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    character = error.object[error.start]
    escaped = character.encode("unicode_escape").decode()
    return _STAND_INS.get(character, escaped), error.start + 1
