"""The wording that errors and notices about data share."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from dsadmm.errors import InputError
from dsadmm.notices import Notice

NO_ROWS = Notice.warning("no-rows", "no rows")


class Revealing(InputError):
    """An error that quotes the file. `discreet` says the same without the quotation."""

    def __init__(self, text: str, discreet: str) -> None:
        super().__init__(text)
        self.discreet = discreet


class BadValue(Revealing):
    def __init__(self, where: str, value: object, problem: str) -> None:
        super().__init__(f"{where}: {quoted(value)} {problem}", f"{where}: a value {problem}")


class NoSuchColumn(InputError):
    def __init__(self, text: str, given: str) -> None:
        super().__init__(text)
        self.given = given


def told(error: InputError, discreet: bool) -> str:
    return error.discreet if discreet and isinstance(error, Revealing) else str(error)


def quoted(value: object) -> str:
    """Short, on one line, and with no control character left for a terminal to act on."""
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(values: Sequence[object], most: int = 8) -> str:
    shown = ", ".join(quoted(value) for value in values[:most])
    return shown if len(values) <= most else f"{shown} and {len(values) - most:,} more"


def column_label(name: str) -> str:
    """`column 'age'`, or `column 3` for a column that has no name of its own."""
    unnamed = name.startswith("column ") and name[7:].isdecimal()
    return name if unnamed else f"column {quoted(name)}"


@contextmanager
def naming(source: str, discreet: bool = False) -> Iterator[None]:
    """Say which data an error is about."""
    try:
        yield
    except NoSuchColumn as error:
        raise NoSuchColumn(f"{source}: {error}", error.given) from None
    except InputError as error:
        raise InputError(f"{source}: {told(error, discreet)}") from None
    except MemoryError:
        raise InputError(f"{source}: it does not fit in this machine's memory") from None
