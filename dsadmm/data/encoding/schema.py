"""How a job's files become numbers: agreed once, and stored in the model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import Any

from dsadmm.data.formula import tree
from dsadmm.data.formula.operations import check_variable, knots_of
from dsadmm.data.formula.spelling import text_of
from dsadmm.data.formula.tree import Call, Mistake, Node
from dsadmm.data.options import ROLES
from dsadmm.errors import InputError
from dsadmm.limits import MAX_FEATURES
from dsadmm.notices import Notice, notice_keys, read_notices

# An encoding is written in the lowest version whose readers would apply it rightly.
FORMAT_VERSION = 3
_LATER = (
    *("not_missing", "recode", "classes", "interactions"),
    *("roles", "events", "event_count", "folds", "weight", "sites"),
    *("derived", "all_levels", "fractional"),
)


@dataclass(frozen=True)
class Column:
    """A variable of a model's terms: a table's column, or an expression that is computed from some.

    Numbers give one feature, categories give one each, and a spline gives one for each interval.
    """

    name: str
    fill: tuple[float, ...]  # the features of a missing cell
    categories: tuple[str, ...] | None = None
    unit: str = ""
    reference: str | None = None  # a further category, which has no feature
    alone: bool = True  # False if it is only in interactions
    knots: tuple[float, ...] = ()  # of a spline. They are stored only in the column's expression

    @property
    def feature_names(self) -> list[str]:
        if self.knots:
            return [f"{self.name}{number}" for number in range(1, len(self.knots))]
        if self.categories is None:
            return [self.name]
        return [f"{self.name}={category}" for category in self.categories]

    def with_all_levels(self) -> Column:
        """Return the column with a feature for its reference level too, which comes first."""
        if self.reference is None:
            return self
        # The fills are the categories' shares, unless there are so many that all are left at zero.
        share = 1 - sum(self.fill) if any(self.fill) or not self.fill else 0.0
        categories = (self.reference, *(self.categories or ()))
        return replace(self, fill=(share, *self.fill), categories=categories, reference=None)


@dataclass(frozen=True)
class Labels:
    """The two classes, in the user's spelling."""

    negative: str
    positive: str
    # The class, -1 or +1, of every label but the other class's. With 0, other labels have none.
    rest: int = 0


@dataclass(frozen=True)
class Encoding:
    layout: str  # table, libsvm or arrays
    features: int
    rows: int  # over all sites
    labels: Labels | None = None  # None for regression
    index_base: int = 0  # of LIBSVM files
    columns: tuple[Column, ...] = ()
    target_name: str | None = None
    target_unit: str = ""
    # All of the table's columns, the target and the ignored ones too, for files with no header.
    file_columns: tuple[str, ...] = ()
    has_header: bool = False
    # The training files' separators, each with its decimal mark: they settle a new file's 1.234.
    styles: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()
    not_missing: tuple[str, ...] = ()
    recode: tuple[str, ...] = ()
    classes: tuple[str, ...] = ()  # of a multinomial model
    interactions: tuple[tuple[str, ...], ...] = ()  # their features follow the columns'
    roles: dict[str, str] = field(default_factory=dict)  # see `options.ROLES`
    events: tuple[str, ...] = ()  # the event column's values; the last is the event
    event_count: int | None = None  # the rows with the event, or of the positive class
    folds: tuple[str, ...] = ()  # the fold column's
    weight: float | None = None  # of all rows together
    sites: dict[str, tuple[int, int]] = field(default_factory=dict)  # rows used and dropped
    # The expression of each column, target or role that is computed. Its text is its name.
    derived: dict[str, Node] = field(default_factory=dict)
    # Where a column's reference level has a feature after all: a term's place, and the column.
    all_levels: tuple[tuple[int, str], ...] = ()
    # Which hold a fraction at some site: "weights", and a "target" that is a share of trials.
    fractional: tuple[str, ...] = ()

    @property
    def term_names(self) -> list[tuple[str, ...]]:
        """The names of each term's columns. The main effects come first."""
        return [*((column.name,) for column in self.columns if column.alone), *self.interactions]

    @cached_property
    def terms(self) -> list[tuple[Column, ...]]:
        """The columns whose product makes each run of features, as that term codes them."""
        named = {column.name: column for column in self.columns}
        all_levels = set(self.all_levels)
        return [
            tuple(
                named[name].with_all_levels() if (place, name) in all_levels else named[name]
                for name in names
            )
            for place, names in enumerate(self.term_names)
        ]

    def sources_of(self, name: str) -> dict[str, str]:
        """Return the file's columns that a variable is read from, by the names that it uses."""
        if name not in self.derived:
            return {name: name}
        from dsadmm.data.readers.names import find_column  # which a peer with no file never needs

        typed = tree.columns_in(self.derived[name])
        return {each: find_column(each, list(self.file_columns), name) or each for each in typed}

    @property
    def table_width(self) -> int:
        return sum(math.prod(len(column.fill) for column in term) for term in self.terms)

    @property
    def feature_names(self) -> tuple[str, ...]:
        """`age` and `colour=red` for a table; otherwise the indices, as the data numbers them."""
        if self.layout != "table":
            return tuple(map(str, range(self.index_base, self.index_base + self.features)))
        parts = ([column.feature_names for column in term] for term in self.terms)
        return tuple(":".join(names) for each in parts for names in product(*each))

    def to_json(self) -> dict[str, Any]:
        """What came after version 1 is written only where it is used."""
        from dsadmm.data.readers.numbers import folded  # whose patterns would slow a peer's start

        values = _as_json(asdict(replace(self, derived={}))) | notice_keys(self.notices)
        values["derived"] = [tree.to_json(node) for node in self.derived.values()]
        for column in values["columns"]:
            del column["knots"]
            if column["reference"] is None and column["alone"]:
                del column["reference"], column["alone"]
        cases = (
            len(set(map(folded, c.categories))) < len(c.categories)
            for c in self.columns
            if c.categories
        )
        rules = self.not_missing or self.recode or any("=" in text for text in self.missing)
        terms = self.classes or self.interactions or any("alone" in c for c in values["columns"])
        is_new = rules or terms or any(cases) or {"offset", "exposure"} & set(self.roles)
        used = {key: value for key, value in values.items() if value or key not in _LATER}
        if self.derived or self.all_levels or {"cluster", "trials"} & set(self.roles):
            return {"format_version": FORMAT_VERSION, **used}
        return {"format_version": 2 if is_new else 1, **used}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Encoding:
        try:
            if values["format_version"] not in range(1, FORMAT_VERSION + 1):
                raise InputError("the encoding is from another version of dsadmm; upgrade dsadmm")
            labels, target = values["labels"], values["target_name"]
            derived = _derived(values.get("derived", []))
            encoding = cls(
                layout=values["layout"],
                features=_typed(values["features"], int),
                rows=_typed(values["rows"], int),
                labels=None if labels is None else _labels(labels),
                index_base=_typed(values["index_base"], int),
                columns=tuple(_column(column, derived) for column in values["columns"]),
                target_name=None if target is None else _typed(target, str),
                target_unit=_typed(values["target_unit"], str),
                file_columns=_texts(values["file_columns"]),
                has_header=_typed(values["has_header"], bool),
                styles=_texts(values.get("styles", [])),
                missing=_texts(values["missing"]),
                notices=tuple(read_notices(values)),
                not_missing=_texts(values.get("not_missing", [])),
                recode=_texts(values.get("recode", [])),
                classes=_texts(values.get("classes", [])),
                interactions=tuple(map(_texts, values.get("interactions", []))),
                roles={role: _typed(name, str) for role, name in values.get("roles", {}).items()},
                events=_texts(values.get("events", [])),
                event_count=_typed(values.get("event_count", 0), int) or None,
                folds=_texts(values.get("folds", [])),
                weight=float(values["weight"]) if values.get("weight") else None,
                sites={
                    name: (_typed(used, int), _typed(dropped, int))
                    for name, (used, dropped) in values.get("sites", {}).items()
                },
                derived=derived,
                fractional=_texts(values.get("fractional", [])),
                all_levels=tuple(
                    (_typed(place, int), _typed(name, str))
                    for place, name in values.get("all_levels", [])
                ),
            )
        except Mistake as mistake:
            raise InputError(f"the encoding is damaged: in a term, {mistake}") from None
        except InputError:
            raise
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(f"the encoding is damaged: {cause}") from None
        if not encoding._is_consistent():
            raise InputError("the encoding is damaged: its parts don't fit together")
        return encoding

    def _is_consistent(self) -> bool:
        if not (0 <= self.features <= MAX_FEATURES and self.index_base in (0, 1)):
            return False
        if not set(self.roles) <= set(ROLES):
            return False
        if self.layout != "table":
            return self.layout in ("libsvm", "arrays")
        used = [self.target_name, *(column.name for column in self.columns)]
        variables = [*used, *self.roles.values()]
        sources = {own for name in variables for own in self.sources_of(name or "").values()}
        return (
            all(len(names) > 1 and set(names) <= set(used[1:]) for names in self.interactions)
            and self.features == self.table_width
            and len(set(used)) == len(used)
            and sources <= set(self.file_columns)
        )


def _as_json(value: Any) -> Any:
    """Return the value in JSON's own types, which are the only ones that `from_json` accepts."""
    if isinstance(value, dict):
        return {key: _as_json(item) for key, item in value.items()}
    if isinstance(value, tuple):
        return [_as_json(item) for item in value]
    if isinstance(value, str):
        return str(value)  # a label or a category may be of a subclass, such as `Stored`
    return value


def _typed(value: Any, kind: type) -> Any:
    if type(value) is not kind:
        raise TypeError(f"a {type(value).__name__} stands where a {kind.__name__} belongs")
    return value


def _texts(values: Any) -> tuple[str, ...]:
    return tuple(_typed(value, str) for value in _typed(values, list))


def _labels(values: Mapping[str, Any]) -> Labels:
    if values["rest"] not in (-1, 0, 1):
        raise ValueError("a class is not -1 or 1")
    return Labels(_typed(values["negative"], str), _typed(values["positive"], str), values["rest"])


def _derived(values: Any) -> dict[str, Node]:
    derived: dict[str, Node] = {}
    for node in map(tree.from_json, _typed(values, list)):
        check_variable(_typed(node, Call))
        derived[text_of(node)] = node
    return derived


def _column(values: Mapping[str, Any], derived: Mapping[str, Node]) -> Column:
    name, unit = _typed(values["name"], str), _typed(values["unit"], str)
    knots = knots_of(derived[name]) if name in derived else ()
    categories = None if values["categories"] is None else _texts(values["categories"])
    fill = tuple(map(float, values["fill"]))
    width = max(len(knots) - 1, 1) if categories is None else len(categories)
    reference = None if values.get("reference") is None else _typed(values["reference"], str)
    if len(fill) != width or not (fill or reference) or not all(map(math.isfinite, fill)):
        raise ValueError("a column's fill values don't fit it")
    if knots and categories is not None:
        raise ValueError("a spline has categories")
    alone = _typed(values.get("alone", True), bool)
    return Column(name, fill, categories, unit, reference, alone, knots)
