"""What the user may say about a data file."""

from __future__ import annotations

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

from dsadmm.data.formula import tree
from dsadmm.data.formula.given import checked_tree, mistakes_in
from dsadmm.data.formula.operations import check_expression, columns_read_as_words
from dsadmm.data.formula.parts import Formula, formula_of
from dsadmm.data.formula.spelling import text_of, variable_name
from dsadmm.data.formula.tree import Node
from dsadmm.errors import InputError
from dsadmm.limits import MAX_FEATURES
from dsadmm.settings import plain, several

ROLES = ("weights", "offset", "exposure", "event", "strata", "fold_column", "cluster", "trials")
SEPARATORS = {"tab": "\t", "semicolon": ";", "comma": ",", "pipe": "|", "space": " "}
_TREES = {"formula": formula_of, "where": check_expression}  # each with its check


@dataclass(frozen=True)
class ReadOptions:
    """A column is a name, or a number from 1. None means that the file's content decides."""

    target: str | None = None
    ignore: tuple[str, ...] = ()
    positive_label: str | None = None
    negative_label: str | None = None
    categorical: tuple[str, ...] = ()  # columns to one-hot encode, whatever they look like
    missing: tuple[str, ...] = ()  # [COLUMN=]TEXT: further spellings of a missing cell
    header: bool | None = None
    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    index_base: int | None = None  # LIBSVM
    features: int | None = None  # LIBSVM
    columns: tuple[str, ...] = ()  # the only ones to use as features
    not_missing: tuple[str, ...] = ()  # [COLUMN=]TEXT that is a value, though it looks missing
    recode: tuple[str, ...] = ()  # COLUMN:FROM=TO
    drop_incomplete: bool = False
    sheet: str | None = None
    skip_line: tuple[int, ...] = ()
    interaction: tuple[str, ...] = ()  # A:B
    reference: tuple[str, ...] = ()  # COLUMN=LEVEL
    # The ROLES: columns that are neither target nor feature.
    weights: str | None = None
    offset: str | None = None
    exposure: str | None = None
    event: str | None = None
    strata: str | None = None
    fold_column: str | None = None
    cluster: str | None = None
    trials: str | None = None
    event_value: str | None = None  # which of the event column's two values is the event
    # Both are given as text in R's syntax, and are kept as checked trees. A formula fills in the
    # target, and any role that it names.
    formula: str | Node | None = None
    where: str | Node | None = None

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, plain(getattr(self, field.name)))
        for name in ("target", "positive_label", "negative_label", "event_value", "sheet", *ROLES):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, str(getattr(self, name)))
        for name in (
            "ignore",
            "categorical",
            "missing",
            "columns",
            "not_missing",
            "recode",
            "skip_line",
            "interaction",
            "reference",
        ):
            object.__setattr__(self, name, tuple(map(str, several(getattr(self, name)))))
        if not all(str(line).isdecimal() for line in self.skip_line):
            raise InputError("--skip-line must be a line's number")
        object.__setattr__(self, "skip_line", tuple(map(int, self.skip_line)))
        if self.separator is not None:
            spelled = {**SEPARATORS, "\\t": "\t"}.get(str(self.separator), self.separator)
            if spelled not in SEPARATORS.values():
                raise InputError(f"--separator must be one of {', '.join(SEPARATORS)}")
            object.__setattr__(self, "separator", spelled)
        if self.decimal not in (None, ".", ","):
            raise InputError("--decimal must be . or ,")
        if self.header not in (None, True, False):
            raise InputError("header must be true or false")
        if self.index_base not in (None, 0, 1):
            raise InputError("--index-base must be 0 or 1")
        if self.features is not None and not (
            isinstance(self.features, int) and 1 <= self.features <= MAX_FEATURES
        ):
            raise InputError(f"--features must be a whole number from 1 to {MAX_FEATURES:,}")
        if self.encoding is not None:
            _check_encoding(self.encoding)
        for name, check in _TREES.items():
            if (given := getattr(self, name)) is not None:
                object.__setattr__(self, name, checked_tree(given, flag(name), check))
        if self.model is not None:
            self._follow_formula(self.model)

    def _follow_formula(self, formula: Formula) -> None:
        for name in ("columns", "interaction"):
            if getattr(self, name):
                raise InputError(f"give --formula or {flag(name)}, not both")
        for name, node in formula.options.items():
            if getattr(self, name) not in (None, variable_name(node)):
                raise InputError(f"--formula names the {name} already, so leave out {flag(name)}")
            object.__setattr__(self, name, variable_name(node))

    @cached_property
    def model(self) -> Formula | None:
        """The parts of the formula, if there is one."""
        return formula_of(self.formula) if isinstance(self.formula, Node) else None

    @property
    def trees(self) -> dict[str, Node]:
        """The formula and the filter, by the names of those options that are given."""
        return {name: given for name in _TREES if isinstance(given := getattr(self, name), Node)}

    @property
    def word_columns(self) -> list[str]:
        """The columns that a formula or a filter reads as words, by their typed names."""
        return [name for node in self.trees.values() for name in columns_read_as_words(node)]

    @property
    def roles(self) -> dict[str, str]:
        return {role: given for role in ROLES if (given := getattr(self, role)) is not None}

    def to_json(self) -> dict[str, Any]:
        """Only what is used, so that an older peer refuses no more than it must."""
        given = {f.name: v for f in fields(self) if (v := getattr(self, f.name)) != f.default}
        if any("=" in text for text in self.missing):
            given.setdefault("not_missing", ())  # an older peer would take COLUMN=TEXT for a text
        given |= {name: tree.to_json(node) for name, node in self.trees.items()}
        return {name: list(v) if isinstance(v, tuple) else v for name, v in given.items()}

    def for_people(self) -> dict[str, Any]:
        """Return the same as `to_json`, but with the formula and the filter as text."""
        return self.to_json() | {name: text_of(node) for name, node in self.trees.items()}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> ReadOptions:
        unknown = sorted(set(values) - {field.name for field in fields(cls)})
        if unknown:
            raise InputError(f"unknown reading option: {', '.join(unknown)}")
        values = dict(values)
        for name in _TREES:
            if values.get(name) is not None:
                with mistakes_in(flag(name)):
                    values[name] = tree.from_json(values[name])
        return cls(**values)


def _check_encoding(name: str) -> None:
    try:
        "0".encode(name)
        # Python's codecs include text transforms that no file is saved in.
        known = not codecs.lookup(name).name.endswith(("escape", "idna", "punycode", "utf-7"))
    except (LookupError, TypeError, ValueError):
        known = False
    if not known:
        raise InputError(f"--encoding {name} is not a text encoding; try utf-8, utf-16 or cp1252")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
