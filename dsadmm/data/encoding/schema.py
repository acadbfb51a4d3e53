"""How a job's files become numbers: agreed once, and stored in the model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from dsadmm.data.readers.numbers import folded
from dsadmm.errors import InputError
from dsadmm.limits import MAX_FEATURES

# Version 2 is written only for an encoding that a reader of version 1 would apply wrongly.
FORMAT_VERSION = 2


@dataclass(frozen=True)
class Column:
    """A table's column: one feature if it holds numbers, or one for each category."""

    name: str
    fill: tuple[float, ...]  # the features of a missing cell
    categories: tuple[str, ...] | None = None
    unit: str = ""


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
    notices: tuple[str, ...] = ()
    not_missing: tuple[str, ...] = ()
    recode: tuple[str, ...] = ()

    @property
    def feature_names(self) -> tuple[str, ...]:
        """`age` and `colour=red` for a table; otherwise the indices, as the data numbers them."""
        if self.layout != "table":
            return tuple(map(str, range(self.index_base, self.index_base + self.features)))
        names: list[str] = []
        for column in self.columns:
            if column.categories is None:
                names.append(column.name)
            else:
                names.extend(f"{column.name}={category}" for category in column.categories)
        return tuple(names)

    def to_json(self) -> dict[str, Any]:
        values = _with_lists(asdict(self))
        cases = (
            len(set(map(folded, c.categories))) < len(c.categories)
            for c in self.columns
            if c.categories
        )
        if self.not_missing or self.recode or any("=" in t for t in self.missing) or any(cases):
            return {"format_version": FORMAT_VERSION, **values}
        del values["not_missing"], values["recode"]
        return {"format_version": 1, **values}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> Encoding:
        try:
            if values["format_version"] not in (1, FORMAT_VERSION):
                raise InputError("the encoding is from another version of dsadmm; upgrade dsadmm")
            labels, target = values["labels"], values["target_name"]
            encoding = cls(
                layout=values["layout"],
                features=_typed(values["features"], int),
                rows=_typed(values["rows"], int),
                labels=None if labels is None else _labels(labels),
                index_base=_typed(values["index_base"], int),
                columns=tuple(map(_column, values["columns"])),
                target_name=None if target is None else _typed(target, str),
                target_unit=_typed(values["target_unit"], str),
                file_columns=_texts(values["file_columns"]),
                has_header=_typed(values["has_header"], bool),
                styles=_texts(values.get("styles", [])),
                missing=_texts(values["missing"]),
                notices=_texts(values["notices"]),
                not_missing=_texts(values.get("not_missing", [])),
                recode=_texts(values.get("recode", [])),
            )
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else error
            raise InputError(f"the encoding is damaged: {cause}") from None
        if not encoding._is_consistent():
            raise InputError("the encoding is damaged: its parts don't fit together")
        return encoding

    def _is_consistent(self) -> bool:
        if not (1 <= self.features <= MAX_FEATURES and self.index_base in (0, 1)):
            return False
        if self.layout != "table":
            return self.layout in ("libsvm", "arrays")
        used = [self.target_name, *(column.name for column in self.columns)]
        return (
            self.features == sum(len(column.fill) for column in self.columns)
            and len(set(used)) == len(used)
            and set(used) <= set(self.file_columns)
        )


def _with_lists(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _with_lists(item) for key, item in value.items()}
    return [_with_lists(item) for item in value] if isinstance(value, tuple) else value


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


def _column(values: Mapping[str, Any]) -> Column:
    categories = None if values["categories"] is None else _texts(values["categories"])
    fill = tuple(map(float, values["fill"]))
    width = 1 if categories is None else len(categories)
    if len(fill) != width or not fill or not all(map(math.isfinite, fill)):
        raise ValueError("a column's fill values don't fit it")
    return Column(_typed(values["name"], str), fill, categories, _typed(values["unit"], str))
