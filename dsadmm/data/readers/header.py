"""Whether a table's first row names its columns."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator
from itertools import islice, pairwise

from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.numbers import (
    MISSING,
    PLACEHOLDERS,
    folded,
    is_date,
    is_number,
    parse_number,
    tidy,
)
from dsadmm.errors import InputError

_YEAR = re.compile(r"(19|20)\d\d")
_SAMPLE = 20  # cells that tell whether a column holds numbers


def has_header(
    first: list[str],
    body: list[list[str]],
    line: int,
    options: ReadOptions,
    known_names: Collection[str] | None,
) -> bool:
    """`known_names` are a model's column names. They are None for training data."""
    if options.header is not None:
        return options.header
    known = {folded(tidy(name)) for name in known_names or ()}
    if 2 * sum(folded(cell) in known for cell in first) > len(first):
        return True
    verdict = judge(first, body, options.missing)
    if not body:
        return bool(verdict) and known_names is None
    if not verdict and options.target in first and not is_number(options.target or ""):
        return True
    if verdict is None:
        raise InputError(
            f"line {line} may be a header or a row of data, perhaps with a mistyped number; "
            "say which with --header or --no-header"
        )
    return verdict


def judge(first: list[str], body: list[list[str]], missing: Collection[str] = ()) -> bool | None:
    """Compare each of the first row's cells with those below it. None if that settles nothing."""
    blank = MISSING | PLACEHOLDERS | {tidy(text).lower() for text in missing}
    names = 0  # words above numbers
    numbers = []  # numbers above numbers
    recurring = novel = 0  # words above a few categories, and among them or not
    for position, cell in enumerate(first):
        if cell.lower() in blank:
            continue
        cells = _filled_cells(body, position, blank)
        sample = list(islice(cells, _SAMPLE))
        if is_date(cell) and _most_are(is_number, sample):
            names += 1
        elif _is_value(cell):
            numbers.append(cell)
        elif _most_are(_is_value, sample):
            names += 1
        else:
            below = [*sample, *cells]
            if cell in below:
                recurring += 1
            elif len(set(below)) < len(below):
                novel += 1

    if not body:
        return False if numbers else (True if len(set(first)) == len(first) else None)
    if not numbers:
        if names or (novel and not recurring):
            return True
        return False if recurring > novel or not any(first) else None
    if recurring <= names and len(numbers) > 1 and is_counting(numbers):
        return _judge_counting(first, body, numbers, names, novel)
    if names:
        return True if names > len(numbers) else None
    # Wavelengths or doses as names, beside a column of labels.
    values = [number.value for cell in numbers if (number := parse_number(cell, "."))]
    is_rising = len(values) > 5 and all(a < b for a, b in pairwise(values))
    return None if is_rising and novel and not recurring else False


def _filled_cells(body: list[list[str]], position: int, blank: Collection[str]) -> Iterator[str]:
    """Yield the cells of one column that are not blank."""
    for row in body:
        if position < len(row) and row[position].lower() not in blank:
            yield row[position]


def _most_are(is_of_kind: Callable[[str], bool], cells: list[str]) -> bool:
    """Return whether over half of the cells are of a kind. It stops once it has found as many."""
    majority = len(cells) // 2 + 1
    found = list(islice(filter(is_of_kind, cells), majority))
    return len(found) == majority


def _judge_counting(
    first: list[str], body: list[list[str]], numbers: list[str], names: int, novel: int
) -> bool | None:
    """The first row's numbers are consecutive: years, numbered measurements, or plain data."""
    if names:
        return True
    columns = [j for j, cell in enumerate(first) if cell.isdecimal()]
    below = [row[j] for row in body[:20] for j in columns if j < len(row)]
    if _YEAR.fullmatch(numbers[0]):
        return not any(map(_YEAR.fullmatch, below))
    if not _counts_from_zero(first):
        return None if novel and len(numbers) > 2 else False
    if not first[0] and is_counting([row[0] for row in body], start=0):
        return True  # a pandas frame with its index
    if len(numbers) > 2 and not all(map(str.isdecimal, below)):
        return True
    return None if len(numbers) > 2 else False


def is_counting(cells: list[str], start: int | None = None) -> bool:
    """Whether the cells are consecutive whole numbers."""
    if not (cells and cells[0].isdecimal() and len(cells[0]) < 10):
        return False
    start = int(cells[0]) if start is None else start
    return cells == [str(start + step) for step in range(len(cells))]


def _counts_from_zero(first: list[str]) -> bool:
    return is_counting([cell for cell in first if cell], start=0)


def _is_value(text: str) -> bool:
    return is_number(text) or is_date(text)
