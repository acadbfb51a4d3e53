"""A table's columns by name: what the options refer to, and which are the same in two files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Sequence

from dsadmm.data.messages import NoSuchColumn, listed, quoted
from dsadmm.data.readers.contents import Table
from dsadmm.data.readers.numbers import tidy, unquoted
from dsadmm.errors import InputError


def column_names(table: Table) -> list[str]:
    """A distinct name for each column: `column 3` if it has none, `age (2)` for a second `age`."""
    names: dict[str, None] = {}
    repeats: Counter[str] = Counter()
    for position, given in enumerate(table.header or [""] * len(table.columns)):
        # Added columns don't count, so that a file's names are alike with and without them.
        skipped = sum(index < position for index in table.added_columns)
        unnamed = "row label" if position in table.added_columns else None
        name = base = given or unnamed or f"column {position + 1 - skipped}"
        while name in names:
            repeats[base] += 1
            name = f"{base} ({repeats[base] + 1})"
        names[name] = None
    return list(names)


def match_names(wanted: Sequence[str], offered: Sequence[str]) -> dict[str, str]:
    """For each wanted name, the offered one that is the same, but for case or quotes at most."""
    exact = set(wanted) & set(offered)
    loose: dict[str, list[str]] = {}
    for name in offered:
        if name not in exact:
            loose.setdefault(_loosely(name), []).append(name)
    matches = {}
    for name in wanted:
        if name in exact:
            matches[name] = name
        elif len(loose.get(_loosely(name), ())) == 1:
            matches[name] = loose.pop(_loosely(name))[0]
    return matches


def find_column(given: str, names: list[str], option: str) -> str | None:
    """The column that an option's value means: a name, or else a number from 1."""
    text = tidy(given)
    name = match_names([text], names).get(text)
    if name is not None and f"{name} (2)" in names:
        raise InputError(f"{option} {quoted(given)} names several columns; give its number, from 1")
    if name is None and text.isdecimal() and len(text) < 10 and 1 <= int(text) <= len(names):
        return names[int(text) - 1]
    return name


def find_columns(given: Iterable[str], names: list[str], option: str) -> dict[str, str | None]:
    """The column, if any, for each of a repeated option's values, which may be lists: `a,b`."""
    found: dict[str, str | None] = {}
    for value in given:
        whole = find_column(value, names, option)
        for part in [value] if whole is not None else value.split(","):
            found[part] = find_column(part, names, option)
    return found


def require_column(given: str, names: list[str], option: str, has_header: bool) -> str:
    name = find_column(given, names, option)
    if name is None:
        raise no_such_column(option, given, names, has_header)
    return name


def require_columns(
    given: Iterable[str], names: list[str], option: str, has_header: bool
) -> set[str]:
    return {
        require_column(part, names, option, has_header)
        for part in find_columns(given, names, option)
    }


def no_such_column(option: str, given: str, names: Sequence[str], has_header: bool) -> InputError:
    columns = f"the columns are {listed(names, 30)}" if has_header else "the file has no header"
    return NoSuchColumn(
        f"{option} {quoted(given)} is not a column's name, or a number from 1 to {len(names)}; "
        f"{columns}",
        given,
    )


def _loosely(name: str) -> str:
    return unquoted(name).casefold()
