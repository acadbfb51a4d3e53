"""What a site tells the others about its file, and how two such summaries become one.

This is all that the agreement reveals of a site. It holds no row: only names, counts, categories,
labels, and the mean and spread of each column and of a few blends of them.
"""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields, replace
from typing import Any

from dsadmm.data.encoding.labels import distinct_labels
from dsadmm.data.messages import column_label, counted
from dsadmm.data.readers.names import match_names
from dsadmm.data.readers.numbers import PLACEHOLDERS, same_unit, unit_label
from dsadmm.data.sites.profiles import Profile
from dsadmm.errors import InputError
from dsadmm.notices import Notice, most_important, notice_keys, read_notices

FORMAT_VERSION = 3
MAX_CATEGORIES = 10_000
MOST_NOTICES = 40
_LAYOUTS = {"table": "a table", "libsvm": "a LIBSVM file", "arrays": "NumPy arrays"}


@dataclass(frozen=True)
class ColumnSummary:
    name: str
    peer: str  # a site that has numbers or words in it
    numbers: int = 0
    total: float = 0.0
    unit: str = ""
    categories: dict[str, int] = field(default_factory=dict)
    declared: bool = False  # by --categorical
    # With weights, that of each category's rows, or under "" of the numbers that `total` weighs.
    masses: dict[str, float] = field(default_factory=dict)
    alone: bool = True  # as in Column

    @property
    def has_words(self) -> bool:
        return any(self.declared or text.lower() not in PLACEHOLDERS for text in self.categories)


@dataclass(frozen=True)
class Indices:
    """Of a LIBSVM file."""

    highest: list[int]  # the highest two, from the top
    highest_at: str
    entries: int
    sites_from_zero: int
    zero_at: str


@dataclass(frozen=True)
class Summary:
    peer: str  # the site whose order of columns is kept
    sites: int = 1  # that have rows
    rows: int = 0
    layout: str = ""
    without_target: int = 0  # rows that were dropped
    other_classes: int = 0
    incomplete: int = 0
    labels: list[str] = field(default_factory=list)
    unlisted_labels: bool = False
    target: ColumnSummary | None = None  # its name and unit only
    columns: list[ColumnSummary] = field(default_factory=list)
    file_columns: list[str] = field(default_factory=list)
    has_header: bool = False
    absent: list[list[str]] = field(default_factory=list)  # [option, value] that no site has
    styles: list[str] = field(default_factory=list)  # as in Encoding
    width: int = 0  # of arrays
    indices: Indices | None = None
    notices: list[Notice] = field(default_factory=list)
    matched: list[str] = field(default_factory=list)  # the options that some cell answered to
    profiles: list[Profile] = field(default_factory=list)
    # These six are as in Encoding.
    interactions: list[list[str]] = field(default_factory=list)
    roles: dict[str, str] = field(default_factory=dict)
    events: list[str] = field(default_factory=list)
    folds: list[str] = field(default_factory=list)
    weight: float = 0.0
    fractional: list[str] = field(default_factory=list)
    weightless: int = 0  # rows that were dropped for their weight of zero, or for no trials
    failing_filter: int = 0  # rows that do not meet --where
    unknown_to_filter: int = 0  # rows that lack a cell which --where needs
    no_covariances: list[str] = field(default_factory=list)  # the sites whose policy says so

    def to_text(self) -> str:
        values = {"format_version": FORMAT_VERSION, **_by_field(self), **notice_keys(self.notices)}
        return json.dumps(values, default=_by_field)

    @classmethod
    def from_text(cls, text: str) -> Summary:
        values = json.loads(text)
        if values.pop("format_version") != FORMAT_VERSION:
            raise InputError("the peers run versions of dsadmm that can't agree; upgrade them")
        values["columns"] = [ColumnSummary(**column) for column in values["columns"]]
        values["target"] = values["target"] and ColumnSummary(**values["target"])
        values["indices"] = values["indices"] and Indices(**values["indices"])
        values["profiles"] = [Profile.from_json(profile) for profile in values["profiles"]]
        values["notices"] = read_notices(values)
        values.pop("diagnostics", None)
        return cls(**values)


def _by_field(record: Any) -> dict[str, Any]:
    """Return a dataclass's values by their names. Unlike `asdict`, this copies none of them."""
    return {each.name: getattr(record, each.name) for each in fields(record)}


@contextmanager
def from_other_peers() -> Iterator[None]:
    """Work on summaries that came over the network, where any field may be of any type."""
    try:
        yield
    except InputError:
        raise
    except (ArithmeticError, AttributeError, LookupError, RuntimeError, TypeError, ValueError):
        raise InputError("a peer's summary of its data is malformed") from None


def merge_summaries(a: str, b: str) -> str:
    """The summary of both sets of sites. Columns keep the order of the first that has rows."""
    with from_other_peers():
        return _merge(Summary.from_text(a), Summary.from_text(b)).to_text()


def _merge(a: Summary, b: Summary) -> Summary:
    if not (a.rows and b.rows):
        both = a if a.rows or not b.rows else b
    elif a.layout != b.layout:
        raise InputError(
            f"peer {b.peer} holds {_LAYOUTS[b.layout]}, but peer {a.peer} holds "
            f"{_LAYOUTS[a.layout]}; give every peer the same kind of file"
        )
    elif a.indices and b.indices:
        both = replace(a, indices=_merge_indices(a.indices, b.indices))
    elif a.width != b.width:
        raise InputError(
            f"peer {b.peer} has {counted(b.width, 'feature')}, but peer {a.peer} has {a.width:,}"
        )
    else:
        both = _merge_tables(a, b) if a.layout == "table" else a
    return replace(
        both,
        sites=a.sites + b.sites,
        rows=a.rows + b.rows,
        without_target=a.without_target + b.without_target,
        other_classes=a.other_classes + b.other_classes,
        incomplete=a.incomplete + b.incomplete,
        events=distinct_labels(a.events + b.events),
        folds=distinct_labels(a.folds + b.folds),
        weight=a.weight + b.weight,
        fractional=sorted({*a.fractional, *b.fractional}),
        weightless=a.weightless + b.weightless,
        failing_filter=a.failing_filter + b.failing_filter,
        unknown_to_filter=a.unknown_to_filter + b.unknown_to_filter,
        no_covariances=a.no_covariances + b.no_covariances,
        matched=sorted({*a.matched, *b.matched}),
        profiles=a.profiles + b.profiles,
        labels=distinct_labels(a.labels + b.labels),
        unlisted_labels=a.unlisted_labels or b.unlisted_labels,
        notices=most_important(a.notices + b.notices, MOST_NOTICES + 1),
    )


def _merge_indices(a: Indices, b: Indices) -> Indices:
    return Indices(
        sorted({*a.highest, *b.highest}, reverse=True)[:2],
        a.highest_at if a.highest[:1] >= b.highest[:1] else b.highest_at,
        a.entries + b.entries,
        a.sites_from_zero + b.sites_from_zero,
        a.zero_at or b.zero_at,
    )


def _merge_tables(a: Summary, b: Summary) -> Summary:
    assert a.target is not None and b.target is not None
    if a.has_header != b.has_header:
        named, bare = (a, b) if a.has_header else (b, a)
        raise InputError(
            f"the file of peer {named.peer} has a header and that of peer {bare.peer} has none, "
            "so their columns can't be matched; add the header"
        )
    if not a.has_header and len(a.file_columns) != len(b.file_columns):
        raise InputError(
            f"peer {b.peer} has {counted(len(b.file_columns), 'column')}, but peer {a.peer} has "
            f"{len(a.file_columns)}; without a header, columns are matched by position"
        )
    if not match_names([a.target.name], [b.target.name]):
        raise InputError(
            f"the target is {column_label(a.target.name)} at peer {a.peer}, but "
            f"{column_label(b.target.name)} at peer {b.peer}; give its name with --target"
        )
    theirs = {column.name: column for column in b.columns}
    matches = match_names([column.name for column in a.columns], list(theirs))
    for has, lacks, shared in ((a, b, set(matches)), (b, a, set(matches.values()))):
        for column in has.columns:
            if column.name not in shared:
                raise InputError(
                    f"peer {lacks.peer} has no {column_label(column.name)}, which peer {has.peer} "
                    "has; name it alike in both files, or leave it out with --ignore NAME"
                )
    return replace(
        a,
        target=_merge_columns(a.target, b.target),
        columns=[_merge_columns(column, theirs[matches[column.name]]) for column in a.columns],
        styles=sorted({*a.styles, *b.styles}),
        absent=[given for given in a.absent if given in b.absent],
    )


def _merge_columns(a: ColumnSummary, b: ColumnSummary) -> ColumnSummary:
    label = column_label(a.name)
    for numeric, text in ((a, b), (b, a)):
        if numeric.numbers and text.has_words:
            raise InputError(
                f"{label} holds numbers at peer {numeric.peer}, but text at peer {text.peer}; "
                "correct it, or see --categorical, --missing and --ignore"
            )
    if a.numbers and b.numbers and not same_unit(a.unit, b.unit):
        raise InputError(
            f"{label} is in {unit_label(a.unit)} at peer {a.peer}, but in {unit_label(b.unit)} at "
            f"peer {b.peer}; use one unit"
        )
    categories = Counter(a.categories) + Counter(b.categories)
    if len(categories) > MAX_CATEGORIES:
        raise InputError(
            f"with peer {b.peer}, {label} has over {MAX_CATEGORIES:,} categories; "
            "leave it out with --ignore"
        )
    return ColumnSummary(
        a.name,
        a.peer if a.numbers or a.has_words else b.peer,
        a.numbers + b.numbers,
        a.total + b.total,
        a.unit or b.unit,
        dict(categories),
        a.declared or b.declared,
        dict(Counter(a.masses) + Counter(b.masses)),
        a.alone,
    )
