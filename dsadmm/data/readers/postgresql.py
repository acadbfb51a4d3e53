"""Run a query on a PostgreSQL server, and read its rows as a table.

The driver hands over some types as they are stored: money as cents, and many as bare bytes. So this
module first asks the server for the types of the query's columns. It then wraps the query in one
that casts each column to a type that arrives intact.
"""

from __future__ import annotations

import logging
import re
from dataclasses import dataclass, replace
from typing import Any
from urllib.parse import unquote

from dsadmm.data.readers.arrow import arrow_column, decimal_column, json_column
from dsadmm.data.readers.contents import Table, Unusable
from dsadmm.data.readers.typed import BYTES, TypedColumn, table_of, with_categories
from dsadmm.errors import InputError
from dsadmm.notices import Notice

log = logging.getLogger(__name__)

_CONNECT_SECONDS = 10
# The SQLSTATE classes whose messages are only about the query or the server. Any other message may
# quote a cell, so it goes to the peer's log and not to the caller.
_STATES_SAFE_TO_SHOW = ("08", "0A", "25", "28", "3D", "3F", "42", "53", "57")
_UNTRANSLATABLE = "22P05"  # the SQLSTATE for a character that an encoding lacks

# Values of pg_type.typname.
_NUMBERS = ("bool", "int2", "int4", "int8", "float4", "float8")
_DECIMALS = ("numeric", "money", "oid")
_DATES = ("date", "time", "timestamp", "timestamptz")
_JSON = ("json", "jsonb")
_TEXTS = ("char", "uuid")  # types that are text too, though not strings or enums
_STRING, _ENUM, _DATE = "S", "E", "D"  # values of pg_type.typcategory
# For each category that can't be used, what it holds and what to select in its place.
_ADVICE = {
    "A": ("lists", "one element, as in {}[1]"),
    "C": ("records", "one field, as in ({}).name"),
    "D": ("dates or times", "a number, such as the days in extract(epoch FROM {}) / 86400"),
    "R": ("ranges", "one end, as in lower({})"),
    "T": ("intervals", "a number, such as the days in extract(epoch FROM {}) / 86400"),
}
_FROM_LATIN1 = "convert_from(convert(convert_to({}, 'SQL_ASCII'), 'LATIN1', 'UTF8'), 'UTF8')"

# One token of SQL: a blank, the start of a block comment, a quoted text or name, a word, or any
# other character. Line comments and semicolons count as blanks. `tag` opens a text like $a$...$a$.
_TOKEN = re.compile(
    r"""(?P<blank>\s+|--[^\n\r]*|;)|(?P<comment>/\*)
    |[eE]'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|(?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?P=tag)|\w[\w$]*|.""",
    re.VERBOSE | re.DOTALL,
)
_COMMENT_EDGE = re.compile(r"/\*|\*/")


@dataclass(frozen=True)
class _Field:
    """A column of the query, with its PostgreSQL type. For a domain, that is the base type."""

    name: str
    type: str
    category: str

    def in_query(self, template: str) -> str:
        """Put the column's name into a piece of SQL, in quotes if it needs them."""
        if re.fullmatch(r"[a-z_][a-z0-9_]*", self.name):
            return template.format(self.name)
        escaped = self.name.replace('"', '""')
        return template.format(f'"{escaped}"')


def read_postgresql(url: str, query: str) -> Table:
    try:
        from adbc_driver_postgresql import dbapi
    except ImportError:
        raise InputError("PostgreSQL needs an extra: pip install 'dsadmm[postgresql]'") from None
    try:
        connection = dbapi.connect(_with_settings(url))
    except dbapi.Error as error:
        cause = _message_without_password(error, url)
        raise InputError(f"the database can't be reached: {cause}") from None
    try:
        with connection, connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION READ ONLY")
            return _read(cursor, _without_ending(query))
    except (dbapi.Error, OSError, ValueError) as error:
        cause = _message_without_password(error, url)
        state = getattr(error, "sqlstate", None) or ""
        if not state.startswith(_STATES_SAFE_TO_SHOW):
            log.warning("the query failed: %s", cause)
            cause = "the peer's log says why"
        if state == _UNTRANSLATABLE:
            cause = f"it has a character that the database's encoding lacks; {cause}"
        raise InputError(f"its query failed: {cause}") from None


def _with_settings(url: str) -> str:
    """Add UTF-8, which the driver needs, to the URL, and a timeout if it has none.

    They go at the end, where they override any other setting of the same name.
    """
    address = url.partition("://")[2].rstrip("?&")
    settings = "client_encoding=UTF8"
    if "connect_timeout=" not in address:
        settings += f"&connect_timeout={_CONNECT_SECONDS}"
    without_login = re.sub(r"^[^@/]*@", "", address)  # a password may hold a question mark
    separator = "&" if "?" in without_login else "?"
    return f"postgresql://{address}{separator}{settings}"


def _without_ending(query: str) -> str:
    """Cut the semicolons and comments off a query's end, so that it can stand in brackets."""
    position = 0
    end = 0  # of the last token that is neither a blank nor a comment
    while token := _TOKEN.match(query, position):
        position = token.end()
        if token["comment"]:
            depth = 1  # comments nest
            while depth and (edge := _COMMENT_EDGE.search(query, position)):
                position = edge.end()
                depth += 1 if edge[0] == "/*" else -1
            if depth:
                return query  # the comment is never closed, which the server will report
        elif not token["blank"]:
            end = position
    return query[:end]


def _read(cursor: Any, query: str) -> Table:
    """Find the types of the query's columns, and then run it with each column cast."""
    # This also has the server check that the query is one whole statement, without running it.
    names = cursor.adbc_execute_schema(query).names if query else []
    if not names:
        return table_of([], [])
    aliases = [f"c{j}" for j in range(len(names))]
    with_clause = f"WITH site_query ({', '.join(aliases)}) AS ({query}\n)"
    fields = _fields(cursor, with_clause, aliases, names)
    cursor.execute("SELECT current_setting('server_encoding')")
    has_encoding = cursor.fetchall() != [("SQL_ASCII",)]

    casts = [_cast(f, alias, has_encoding) for f, alias in zip(fields, aliases, strict=True)]
    cursor.execute(f"{with_clause} SELECT {', '.join(casts)} FROM site_query")
    arrays = cursor.fetch_arrow_table().columns
    columns = [_column(field, array) for field, array in zip(fields, arrays, strict=True)]
    enums = [j for j, field in enumerate(fields) if field.category == _ENUM]
    table = with_categories(table_of(names, columns), enums)
    if has_encoding or query.isascii():
        return table
    text = (
        "the database declares no encoding (SQL_ASCII), so the letters in the query match only "
        "text that was stored as UTF-8"
    )
    return replace(table, notices=(Notice.warning("database-without-encoding", text),))


def _fields(cursor: Any, with_clause: str, aliases: list[str], names: list[str]) -> list[_Field]:
    """Ask the server for the type of each of the query's columns, without running the query."""
    # The join on false gives one row of nulls, which have the columns' types. COALESCE turns a
    # domain into its base type.
    types = ", ".join(f"pg_typeof(COALESCE({alias}, NULL))::oid" for alias in aliases)
    cursor.execute(
        f"{with_clause} SELECT typname::text AS name, typcategory::text AS category "
        "FROM (SELECT) AS one LEFT JOIN site_query ON false "
        f"CROSS JOIN unnest(ARRAY[{types}]) WITH ORDINALITY AS found (id, place) "
        "JOIN pg_catalog.pg_type ON pg_type.oid = found.id ORDER BY place"
    )
    return [_Field(name, *row) for name, row in zip(names, cursor.fetchall(), strict=True)]


def _cast(field: _Field, alias: str, has_encoding: bool) -> str:
    """Return the SQL that selects a column. All but plain numbers and dates are sent as text."""
    if field.type in _NUMBERS + _DATES:
        return f"{alias}::pg_catalog.{field.type} AS {alias}"
    text = f"{alias}::numeric::text" if field.type == "money" else f"{alias}::text"
    if not has_encoding:
        text = f"convert_to({text}, 'SQL_ASCII')"  # or one stray byte would fail the whole query
    return f"{text} AS {alias}"


def _column(field: _Field, array: Any) -> TypedColumn:
    """Turn the Arrow array of a column, as `_cast` selected it, into a column of the table."""
    if field.type in _DECIMALS:
        return decimal_column(array)
    column = arrow_column(array)
    if column.unusable is BYTES:
        advice = f"if they are Latin-1, select {field.in_query(_FROM_LATIN1)}"
        return replace(column, unusable=replace(BYTES, advice=advice))
    if field.type in _JSON:
        column = json_column(array)
        if column.unusable is None:
            return column
    elif field.type in _NUMBERS + _TEXTS or field.category in (_STRING, _ENUM):
        return column
    return replace(column, unusable=_why_unusable(field))


def _why_unusable(field: _Field) -> Unusable:
    """Say what an unusable column holds, and what the query should select in its place."""
    if field.type in _JSON:
        contents, instead = "JSON lists or records", "one value, as in {} -> 'name'"
    elif field.category in _ADVICE:
        contents, instead = _ADVICE[field.category]
    else:
        contents, instead = f"values of the type {field.type}", "a number, or text as in {}::text"
    advice = f"select {field.in_query(instead)}"
    return Unusable(contents, advice, may_be_categories=field.category == _DATE)


def _message_without_password(error: Exception, url: str) -> str:
    """Return the error's message on one line, without the query and with the password hidden."""
    text = re.split(r"\n(?:Query|LINE)|Query was", str(error))[0]
    for part in sorted(_password_parts(url), key=len, reverse=True):
        text = text.replace(part, "***")
    return " ".join(text.split())[:300]


def _password_parts(url: str) -> set[str]:
    """Return each form in which an error may quote the URL's password, or a piece of it.

    If a password has an unescaped sign such as @ or /, the driver takes its pieces for a host, a
    port and so on, and may quote any of them.
    """
    login = url.partition("://")[2].rpartition("@")[0]
    passwords = [login.partition(":")[2], *re.findall(r"password=([^&]*)", url)]
    parts = set()
    for password in passwords:
        for form in (password, unquote(password)):
            parts.add(form)
            parts.update(re.split("[@/:?#%&=]", form))
    return parts - {""}
