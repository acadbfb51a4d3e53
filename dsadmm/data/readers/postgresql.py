"""The rows of a query of a PostgreSQL server.

The driver hands over some types as they are stored: money as cents, and many as bare bytes. So the
server is first asked for the query's types, and then casts each column to one that arrives intact.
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
# SQLSTATE classes whose messages tell of the query or the server. Others may quote a cell.
_DISCREET_STATES = ("08", "0A", "25", "28", "3D", "3F", "42", "53", "57")
_UNTRANSLATABLE = "22P05"

_NUMBERS = ("bool", "int2", "int4", "int8", "float4", "float8")
_DECIMALS = ("numeric", "money", "oid")
_DATES = ("date", "time", "timestamp", "timestamptz")
_JSON = ("json", "jsonb")
_TEXTS = ("char", "uuid")  # beside the strings and the enums
_STRING, _ENUM, _DATE = "S", "E", "D"  # values of pg_type.typcategory
# For each category that can't be used, what it holds and what to select in its place.
_CASTS = {
    "A": ("lists", "one element, as in {}[1]"),
    "C": ("records", "one field, as in ({}).name"),
    "D": ("dates or times", "a number, such as the days in extract(epoch FROM {}) / 86400"),
    "R": ("ranges", "one end, as in lower({})"),
    "T": ("intervals", "a number, such as the days in extract(epoch FROM {}) / 86400"),
}
_FROM_LATIN1 = "convert_from(convert(convert_to({}, 'SQL_ASCII'), 'LATIN1', 'UTF8'), 'UTF8')"

_TOKEN = re.compile(
    r"""(?P<blank>\s+|--[^\n\r]*|;)|(?P<comment>/\*)
    |[eE]'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|(?P<tag>\$(?:[^\W\d]\w*)?\$).*?(?P=tag)|\w[\w$]*|.""",
    re.VERBOSE | re.DOTALL,
)
_COMMENT_EDGE = re.compile(r"/\*|\*/")


@dataclass(frozen=True)
class _Field:
    """A column of the query. A domain has the type that it is based on."""

    name: str
    type: str
    category: str

    def in_query(self, template: str) -> str:
        is_plain = re.fullmatch(r"[a-z_][a-z0-9_]*", self.name)
        return template.format(self.name if is_plain else '"' + self.name.replace('"', '""') + '"')


def read_postgresql(url: str, query: str) -> Table:
    try:
        from adbc_driver_postgresql import dbapi
    except ImportError:
        raise InputError("PostgreSQL needs an extra: pip install 'dsadmm[postgresql]'") from None
    try:
        connection = dbapi.connect(_with_settings(url))
    except dbapi.Error as error:
        raise InputError(f"the database can't be reached: {_scrubbed(error, url)}") from None
    try:
        with connection, connection.cursor() as cursor:
            cursor.execute("SET TRANSACTION READ ONLY")
            return _read(cursor, _without_ending(query))
    except (dbapi.Error, OSError, ValueError) as error:
        cause, state = _scrubbed(error, url), getattr(error, "sqlstate", None) or ""
        if not state.startswith(_DISCREET_STATES):
            log.warning("the query failed: %s", cause)
            cause = "the peer's log says why"
        if state == _UNTRANSLATABLE:
            cause = f"it has a character that the database's encoding lacks; {cause}"
        raise InputError(f"its query failed: {cause}") from None


def _with_settings(url: str) -> str:
    """The driver speaks only UTF-8. A URL's last setting outranks all others."""
    address = url.partition("://")[2].rstrip("?&")
    settings = "client_encoding=UTF8"
    if "connect_timeout=" not in address:
        settings += f"&connect_timeout={_CONNECT_SECONDS}"
    has_settings = "?" in re.sub(r"^[^@/]*@", "", address)
    return f"postgresql://{address}{'&' if has_settings else '?'}{settings}"


def _without_ending(query: str) -> str:
    """The query without its last semicolons and comments, so that it can stand in brackets."""
    position = end = 0
    while token := _TOKEN.match(query, position):
        position = token.end()
        if token["comment"]:
            depth = 1  # comments nest
            while depth and (edge := _COMMENT_EDGE.search(query, position)):
                position = edge.end()
                depth += 1 if edge[0] == "/*" else -1
            if depth:
                return query  # for the server to refuse
        elif not token["blank"]:
            end = position
    return query[:end]


def _read(cursor: Any, query: str) -> Table:
    # This also has the server check that the query is one whole statement, without running it.
    names = cursor.adbc_execute_schema(query).names if query else []
    if not names:
        return table_of([], [])
    aliases = [f"c{j}" for j in range(len(names))]
    start = f"WITH site_query ({', '.join(aliases)}) AS ({query}\n)"
    fields = _fields(cursor, start, aliases, names)
    cursor.execute("SELECT current_setting('server_encoding')")
    has_encoding = cursor.fetchall() != [("SQL_ASCII",)]

    casts = [_cast(f, alias, has_encoding) for f, alias in zip(fields, aliases, strict=True)]
    cursor.execute(f"{start} SELECT {', '.join(casts)} FROM site_query")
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


def _fields(cursor: Any, start: str, aliases: list[str], names: list[str]) -> list[_Field]:
    """The join on false gives one row of nulls without running the query."""
    # COALESCE turns a domain into its base type.
    types = ", ".join(f"pg_typeof(COALESCE({alias}, NULL))::oid" for alias in aliases)
    cursor.execute(
        f"{start} SELECT typname::text AS name, typcategory::text AS category "
        "FROM (SELECT) AS one LEFT JOIN site_query ON false "
        f"CROSS JOIN unnest(ARRAY[{types}]) WITH ORDINALITY AS found (id, place) "
        "JOIN pg_catalog.pg_type ON pg_type.oid = found.id ORDER BY place"
    )
    return [_Field(name, *row) for name, row in zip(names, cursor.fetchall(), strict=True)]


def _cast(field: _Field, alias: str, has_encoding: bool) -> str:
    if field.type in _NUMBERS + _DATES:
        return f"{alias}::pg_catalog.{field.type} AS {alias}"
    text = f"{alias}::numeric::text" if field.type == "money" else f"{alias}::text"
    if not has_encoding:
        text = f"convert_to({text}, 'SQL_ASCII')"  # or one stray byte would fail the whole query
    return f"{text} AS {alias}"


def _column(field: _Field, array: Any) -> TypedColumn:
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
        contents, cast = "JSON lists or records", "one value, as in {} -> 'name'"
    elif field.type in _NUMBERS + _TEXTS or field.category in (_STRING, _ENUM):
        return column
    else:
        other = (f"values of the type {field.type}", "a number, or text as in {}::text")
        contents, cast = _CASTS.get(field.category, other)
    why = Unusable(contents, f"select {field.in_query(cast)}", field.category == _DATE)
    return replace(column, unusable=why)


def _scrubbed(error: Exception, url: str) -> str:
    """A password with an unescaped sign is misread in parts, and each may be quoted back."""
    text = re.split(r"\n(?:Query|LINE)|Query was", str(error))[0]
    login = url.partition("://")[2].rpartition("@")[0].partition(":")[2]
    secrets = [login, *re.findall(r"password=([^&]*)", url)]
    parts = {
        p
        for s in secrets
        for form in (s, unquote(s))
        for p in (form, *re.split("[@/:?#%&=]", form))
    }
    for part in sorted(filter(None, parts), key=len, reverse=True):
        text = text.replace(part, "***")
    return " ".join(text.split())[:300]
