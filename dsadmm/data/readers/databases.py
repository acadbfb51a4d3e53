"""The rows of a site's own query, from SQLite or PostgreSQL. Nothing is ever written."""

from __future__ import annotations

from dataclasses import dataclass, field

from dsadmm.data.readers.contents import Table
from dsadmm.data.readers.postgresql import read_postgresql
from dsadmm.errors import InputError


@dataclass(frozen=True)
class Database:
    """A URL and a query, as the site's own options give them."""

    url: str = field(repr=False)
    query: str

    def read(self) -> Table:
        if self.url.startswith("sqlite:"):
            from dsadmm.data.readers.sqlite import read_sqlite  # Python may be built without it

            table = read_sqlite(self.url, self.query)
        else:
            table = read_postgresql(self.url, self.query)
        if not table.columns:
            raise InputError("its query gives no columns; it must be a SELECT, and may only read")
        return table
