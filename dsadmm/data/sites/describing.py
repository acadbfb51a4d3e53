"""Sum up a file's features, and refuse the columns that should not be features."""

from __future__ import annotations

import math
import shlex
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from dsadmm.data.encoding.features import category_texts
from dsadmm.data.messages import Revealing, counted, told
from dsadmm.data.readers.cells import Cells, Numbers
from dsadmm.data.readers.contents import Matrix
from dsadmm.data.readers.numbers import as_typed, spelled
from dsadmm.data.sites.disguises import cluster_notice, disguise_notices, names_clusters
from dsadmm.data.sites.identifiers import id_error, looks_like_id
from dsadmm.data.sites.label_notices import category_notices, quantity_notices
from dsadmm.data.sites.profiles import MOST_CATEGORIES, ColumnProfile
from dsadmm.data.sites.sentinels import find_sentinels, is_code
from dsadmm.data.sites.summary import MAX_CATEGORIES, ColumnSummary, Indices
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array
from dsadmm.notices import Notice

_ADVICE = (
    "correct it, count it as missing with --missing, "
    "or read the column as categories with --categorical"
)
_MOST_CAUSES = 10


def describe_indices(matrix: Matrix, peer: str | None) -> Indices:
    X: Any = matrix.X

    def place(index: int) -> str:
        row = np.searchsorted(X.indptr, np.argmax(X.indices == index), side="right") - 1
        return matrix.places.of(row) + ("" if peer is None else f" at peer {peer}")

    if not X.nnz:
        return Indices([], "", 0, 0, "")
    top = int(X.indices.max())
    second = int(X.indices.max(where=X.indices < top, initial=-1))
    has_zero = bool(X.indices.min() == 0)
    highest = [top] if second < 0 else [top, second]
    return Indices(highest, place(top), int(X.nnz), int(has_zero), place(0) if has_zero else "")


def describe_column(
    name: str, cells: Cells, declared: bool, peer: str | None, notices: list[Notice]
) -> tuple[ColumnSummary, ColumnProfile]:
    """`declared` is by --categorical. `peer` is None if the summary stays on this machine."""
    if not declared and not cells.holds_text():
        numbers = cells.numbers(_ADVICE)
        values, profile = describe_numbers(name, cells, numbers, peer, notices)
        notices += disguise_notices(name, values)
        with np.errstate(over="ignore", invalid="ignore"):
            total = float(values.sum())
        return ColumnSummary(name, peer or "", len(values), total, numbers.unit), profile

    if not declared and cells.holds_dates():
        raise cells.error(
            cells.words.texts[0],
            "looks like a date or a time; leave the column out with --ignore, turn it into "
            "numbers, or keep it with --categorical",
        )
    categories: Counter[str] = Counter()
    for text, count in zip(category_texts(cells), cells.words.counts, strict=True):
        categories[text] += count
    distinct, filled = len(categories), categories.total()
    if looks_like_id(distinct, filled):
        if peer is not None:
            raise InputError(
                f"{cells.label} looks like an id or free text, with {distinct:,} different "
                "values, and a peer sends no such values to others; leave it out with --ignore"
            )
        if not declared:
            raise id_error(name, distinct, filled)
    if distinct > MAX_CATEGORIES:
        raise InputError(
            f"{cells.label} has {distinct:,} categories, over the limit of "
            f"{MAX_CATEGORIES:,}; leave it out with --ignore"
        )
    notices += category_notices(name, cells)
    if not declared and names_clusters(name, distinct, filled):
        notices.append(cluster_notice(name))
    # Sorted, since the order in which they first occur would spell out the first row.
    counts = dict(sorted(categories.items()))
    profile = ColumnProfile(filled, categories=counts if distinct <= MOST_CATEGORIES else None)
    return ColumnSummary(name, peer or "", categories=counts, declared=declared), profile


def describe_numbers(
    name: str, cells: Cells, numbers: Numbers, peer: str | None, notices: list[Notice]
) -> tuple[Array, ColumnProfile]:
    """The values that are not missing, and their profile."""
    gaps = np.isnan(numbers.values)
    values = numbers.values[~gaps] if gaps.any() else numbers.values
    notices += quantity_notices(name, cells, values)
    for value in find_sentinels(values):
        if value in cells.facts.labels:
            continue
        where = np.flatnonzero(numbers.values == value)
        # A site quotes a code, but no measurement.
        shown = spelled(as_typed(value)) if peer is None or is_code(value) or not value else ""
        option = shlex.quote(f"{name}={shown or 'VALUE'}")
        text = (
            f"{cells.where(where[0])}: {shown or 'a value'} lies far from the other "
            f"values, in {counted(len(where), 'row')}. If it means not known, use "
            f"--missing {option}"
        )
        notices.append(Notice.warning("possible-missing-code", text))
    if not len(values):
        return values, ColumnProfile(0)
    with np.errstate(over="ignore", invalid="ignore"):
        offsets = values - values[0]  # so that a constant column's deviation is exactly zero
        mean, deviation = float(values[0] + offsets.mean()), float(offsets.std())
    if not (math.isfinite(mean) and math.isfinite(deviation)):
        mean, deviation = np.nan_to_num([mean, deviation]).tolist()
    return values, ColumnProfile(len(values), mean, deviation, note=numbers.unit)


def describe_columns(
    cells: dict[str, Cells], words: Collection[str], peer: str | None, notices: list[Notice]
) -> dict[str, tuple[ColumnSummary, ColumnProfile]]:
    """Raises one error for all the columns that can't be used."""
    described, errors = {}, {}
    for name, column in cells.items():
        try:
            described[name] = describe_column(name, column, name in words, peer, notices)
        except InputError as error:
            errors[name] = error
    if not errors:
        return described
    options = [",".join(errors)] if not any("," in name for name in errors) else list(errors)
    paste = " ".join(f"--ignore {shlex.quote(option)}" for option in options)

    def message(discreet: bool) -> str:
        causes = [told(error, discreet) for error in list(errors.values())[:_MOST_CAUSES]]
        if len(errors) == 1:
            return f"{causes[0]}. To leave it out: {paste}"
        return "\n  ".join(
            [f"{len(errors)} columns can't be used. To leave them out: {paste}", *causes]
        )

    raise Revealing(message(False), message(True))


def weighed(summary: ColumnSummary, cells: Cells, weights: Array) -> ColumnSummary:
    """With the sums from which a missing cell is filled as if each row stood `weight` times."""
    if summary.numbers:
        values = cells.numbers(_ADVICE).values
        filled = ~np.isnan(values)
        mass, total = float(weights[filled].sum()), float(weights[filled] @ values[filled])
        return replace(summary, total=total, masses={"": mass})
    masses: dict[str, float] = {}
    by_text = np.bincount(cells.words.codes + 1, weights, len(cells.words.texts) + 1)[1:]
    for text, mass in sorted(zip(category_texts(cells), by_text.tolist(), strict=True)):
        masses[text] = masses.get(text, 0.0) + mass
    return replace(summary, masses=masses)
