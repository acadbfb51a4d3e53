"""Run a query on a SQLite file, without letting it write, and read its rows as a table."""

from __future__ import annotations

import contextlib
import sqlite3
from dataclasses import replace
from typing import Any
from urllib.parse import quote, unquote

from dsadmm.data.readers.contents import Table, Unusable
from dsadmm.data.readers.typed import TypedColumn, column_of, table_of
from dsadmm.errors import InputError

_LOCK_SECONDS = 10
_READING_ACTIONS = (
    sqlite3.SQLITE_SELECT,
    sqlite3.SQLITE_READ,
    sqlite3.SQLITE_FUNCTION,
    sqlite3.SQLITE_RECURSIVE,
)
# Table functions and virtual tables prepare such statements internally, even when they are only
# read. So these are allowed within a SELECT. The connection still can't write.
_INTERNAL_ACTIONS = (
    sqlite3.SQLITE_INSERT,
    sqlite3.SQLITE_UPDATE,
    sqlite3.SQLITE_DELETE,
    sqlite3.SQLITE_PRAGMA,
)
_FUNCTIONS_THAT_LOAD_CODE = ("load_extension", "fts3_tokenizer")
_BLOBS = Unusable(
    "blobs, or text that is not UTF-8", "select hex(COLUMN), or CAST(COLUMN AS TEXT) if it is UTF-8"
)


def read_sqlite(url: str, query: str) -> Table:
    # Three slashes start a relative path and four an absolute one, as in SQLAlchemy.
    path = unquote(url.partition("://")[2].partition("?")[0]).removeprefix("/")
    try:
        connection = sqlite3.connect(
            f"file:{quote(path)}?mode=ro", timeout=_LOCK_SECONDS, isolation_level=None, uri=True
        )
        with contextlib.closing(connection):
            connection.text_factory = _text_or_bytes
            connection.execute("PRAGMA query_only = ON")
            connection.set_authorizer(_OnlySelect())
            cursor = connection.execute(query.rstrip("; \t\r\n"))
            rows = cursor.fetchall()
            names = [each[0] for each in cursor.description or ()]
    except (sqlite3.Error, ValueError) as error:
        is_denied = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_AUTH
        cause = "it may only read" if is_denied else error
        raise InputError(f"the SQLite database can't be queried: {cause}") from None
    return table_of(names, [_column([row[j] for row in rows]) for j in range(len(names))])


class _OnlySelect:
    """An authorizer that lets one SELECT through, with what its tables need in order to open.

    The read-only connection stops any write. This also stops what such a connection would allow,
    such as ATTACH and VACUUM INTO, which reach other files.
    """

    def __init__(self) -> None:
        self._is_selecting = False

    def __call__(self, action: int, _: str | None, function: str | None, *__: str | None) -> int:
        """SQLite asks this about each action of a statement, while it prepares the statement."""
        if action == sqlite3.SQLITE_SELECT:
            self._is_selecting = True
        if action == sqlite3.SQLITE_FUNCTION and function in _FUNCTIONS_THAT_LOAD_CODE:
            return sqlite3.SQLITE_DENY
        if self._is_selecting and action in _READING_ACTIONS + _INTERNAL_ACTIONS:
            return sqlite3.SQLITE_OK
        return sqlite3.SQLITE_DENY


def _text_or_bytes(data: bytes) -> str | bytes:
    """Keep text that is not UTF-8 as bytes, so that it spoils only its own column."""
    try:
        return data.decode()
    except UnicodeError:
        return data


def _column(values: list[Any]) -> TypedColumn:
    column = column_of(values)
    if column.unusable is None:
        return column
    return replace(column, unusable=_BLOBS)  # bytes are the only unusable type that SQLite has
