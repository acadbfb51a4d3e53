"""The rows of a site's own query, from SQLite or PostgreSQL. Nothing is ever written."""

from __future__ import annotations

import contextlib
import logging
import re
from dataclasses import dataclass, field
from urllib.parse import quote, unquote

from dsadmm.data.readers.contents import Places, Table
from dsadmm.data.readers.frames import column_of, read_arrow
from dsadmm.data.readers.numbers import tidy
from dsadmm.errors import InputError

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
# SQLSTATE classes whose messages tell of the query or the server. Others may quote a cell.
_DISCREET_STATES = ("08", "0A", "25", "28", "3D", "3F", "42", "53", "57")


@dataclass(frozen=True)
class Database:
    """A URL and a query, as the site's own options give them."""

    url: str = field(repr=False)
    query: str

    def read(self) -> Table:
        return self._sqlite() if self.url.startswith("sqlite:") else self._postgresql()

    def _sqlite(self) -> Table:
        import sqlite3

        # Three slashes start a relative path and four an absolute one, as in SQLAlchemy.
        path = unquote(self.url.partition("://")[2].partition("?")[0]).removeprefix("/")
        reading = (
            sqlite3.SQLITE_SELECT,
            sqlite3.SQLITE_READ,
            sqlite3.SQLITE_FUNCTION,
            sqlite3.SQLITE_RECURSIVE,
        )
        try:
            connection = sqlite3.connect(f"file:{quote(path)}?mode=ro", _CONNECT_SECONDS, uri=True)
            with contextlib.closing(connection):
                connection.set_authorizer(lambda action, *_: action not in reading)
                cursor = connection.execute(self.query)
                rows, names = cursor.fetchall(), [each[0] for each in cursor.description or ()]
        except (sqlite3.Error, ValueError) as error:
            cause = str(error).partition(" with text")[0]  # what follows is a cell
            cause = "it may only read" if "authoriz" in cause else cause
            raise InputError(f"the SQLite database can't be queried: {cause}") from None
        columns = [column_of([row[j] for row in rows]) for j in range(len(names))]
        return Table([tidy(name) for name in names], columns, Places.of_rows(len(rows)))

    def _postgresql(self) -> Table:
        try:
            from adbc_driver_postgresql import dbapi
        except ImportError:
            raise InputError(
                "PostgreSQL needs an extra: pip install 'dsadmm[postgresql]'"
            ) from None
        url = "postgresql://" + self.url.partition("://")[2]
        if "connect_timeout=" not in url:
            url += f"{'&' if '?' in url else '?'}connect_timeout={_CONNECT_SECONDS}"
        try:
            connection = dbapi.connect(url)
        except dbapi.Error as error:
            raise InputError(f"the database can't be reached: {self._scrubbed(error)}") from None
        try:
            with connection, connection.cursor() as cursor:
                cursor.execute("SET TRANSACTION READ ONLY")
                cursor.execute(self.query.strip().rstrip(";"))
                return read_arrow(cursor.fetch_arrow_table())
        except (dbapi.Error, OSError, ValueError) as error:
            cause = self._scrubbed(error)
            if not (getattr(error, "sqlstate", None) or "").startswith(_DISCREET_STATES):
                log.warning("the query failed: %s", cause)
                cause = "the peer's log says why"
            raise InputError(f"its query failed: {cause}") from None

    def _scrubbed(self, error: Exception) -> str:
        """A password with an unescaped sign is misread in parts, and each may be quoted back."""
        text = re.split(r"\n(?:Query|LINE)|Query was", str(error))[0]
        login = self.url.partition("://")[2].rpartition("@")[0].partition(":")[2]
        secrets = [login, *re.findall(r"password=([^&]*)", self.url)]
        parts = {
            p
            for s in secrets
            for form in (s, unquote(s))
            for p in (form, *re.split("[@/:?#%&=]", form))
        }
        for part in sorted(filter(None, parts), key=len, reverse=True):
            text = text.replace(part, "***")
        return " ".join(text.split())[:300]
