"""Compute an expression for every row of a table, with R's rules for missing values.

A missing cell makes the result missing, unless the result does not depend on it: `FALSE & NA` is
FALSE. A value outside a function's domain is treated in the same way, but it is remembered as a
fault. So `ifelse(x > 0, log(x), 0)` is fine, while a fault that reaches the result is an error.
"""

from __future__ import annotations

import operator
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.features import category_texts
from dsadmm.data.formula.operations import (
    ARITHMETIC,
    FACTORS,
    arguments_of,
    listed_values,
    operands_of,
    texts_in,
)
from dsadmm.data.formula.spelling import text_of
from dsadmm.data.formula.tree import Call, Constant, Name, Node, is_call
from dsadmm.data.messages import counted, quoted
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.contents import TEXT, Places
from dsadmm.data.readers.numbers import spelled
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array

_COMPARE = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d([ T][0-9:.]+)?")
_ADVICE = "correct it, count it as missing with --missing, or compare with a text in quotes"


@dataclass(frozen=True)
class Fault:
    """The rows in which an operation had a value outside its domain."""

    problem: str
    rows: NDArray[np.bool_]


@dataclass(frozen=True)
class Value:
    """An expression's result in every row. NaN is a missing value."""

    numbers: Array  # for categories, each row's place in `levels`
    levels: Sequence[str] | None = None
    is_truth: bool = False  # then the numbers are 0 and 1
    faults: tuple[Fault, ...] = ()
    units: tuple[str, ...] = ()  # of the columns that the numbers come from

    @property
    def is_category(self) -> bool:
        """Whether a model takes the values for categories. R takes TRUE and FALSE so."""
        return self.is_truth or self.levels is not None

    @property
    def texts(self) -> NDArray[Any]:
        """Each row's value as a text, which is empty if the value is missing."""
        distinct, places = np.unique(self.numbers, return_inverse=True)
        levels = ("FALSE", "TRUE") if self.is_truth else self.levels
        known = distinct[~np.isnan(distinct)].tolist()
        texts = [spelled(each) if levels is None else levels[int(each)] for each in known]
        return np.array([*texts, ""], dtype=TEXT)[places]  # NaN is sorted last


class Calculator:
    """Computes expressions on some rows of a table."""

    def __init__(
        self, column: Callable[[str], Cells], places: Places, fewest_told: int = 0
    ) -> None:
        """`column` finds a column by the name that an expression has for it.

        An error withholds a count of rows that is below `fewest_told`.
        """
        self._column = column
        self._places = places
        self._fewest_told = fewest_told

    def cells(self, node: Node, is_strict: bool = True) -> tuple[Cells, bool]:
        """Return a variable as a column, and whether its cells are categories.

        Unless `is_strict`, a value outside a function's domain just gives a missing cell.
        """
        inner = _inside_factors(node)
        if isinstance(inner, Name):
            is_factor = inner is not node
            return self._column(inner.name), is_factor
        value = self.value(node)
        if is_strict:
            self._check_domain(node, value)
        raw = value.texts if value.is_category else value.numbers
        unit = " and ".join(dict.fromkeys(value.units))
        return Cells(text_of(node), raw, self._places, unit=unit), value.is_category

    def condition(self, node: Node) -> Array:
        """Return 1 for each row that meets the condition, 0 if it fails, and NaN if unknown."""
        value = self._number(node)
        self._check_domain(node, value)
        if not np.isin(value.numbers[~np.isnan(value.numbers)], (0, 1)).all():
            raise InputError(f"{quoted(text_of(node))} is no condition, such as age >= 18")
        return value.numbers

    def value(self, node: Node) -> Value:
        """Return the expression's value. A bare column gives categories if it holds text."""
        if isinstance(node, Constant):
            return self._constant(node.value)
        if isinstance(node, Name):
            is_text = self._column(node.name).holds_text()
            return self._categories(node) if is_text else self._number(node)
        with np.errstate(all="ignore"):
            return self._call(node, operands_of(node))

    def _call(self, call: Call, operands: list[Node]) -> Value:
        function = call.function
        if function in ARITHMETIC:
            return _arithmetic(function, [self._number(each) for each in operands])
        if function in ("&", "|", "!"):
            return _logic(function, [self._number(each) for each in operands])
        if function in _COMPARE:
            return self._comparison(call, *operands)
        if function == "%in%":
            return self._membership(operands[0], listed_values(arguments_of(call)["y"]))
        if function == "ifelse":
            test, yes, no = operands
            return _choice(self._number(test), self.value(yes), self.value(no))
        if function == "is.na":
            return self._is_missing(operands[0])
        if function == "interaction":
            return reduce(_combination, map(self._categories, operands))
        if function == "ns":
            return replace(self._number(operands[0]), is_truth=False)
        if function == "I":
            return self.value(operands[0])
        if function == "as.Date":
            return _days(self._categories(operands[0]))
        return self._categories(operands[0])  # the factors

    def _constant(self, constant: float | str | bool | None) -> Value:
        rows = len(self._places)
        if isinstance(constant, str):
            return Value(np.zeros(rows), levels=[constant])
        if constant is None:
            return Value(np.full(rows, np.nan), is_truth=True)  # R's NA is logical
        return Value(np.full(rows, float(constant)), is_truth=isinstance(constant, bool))

    def _number(self, node: Node) -> Value:
        """Return the expression as numbers, or refuse it."""
        if isinstance(node, Name):
            numbers = self._column(node.name).numbers(_ADVICE)
            return Value(numbers.values, units=(numbers.unit,) if numbers.unit else ())
        return self._as_number(node, self.value(node))

    def _as_number(self, node: Node, value: Value) -> Value:
        if value.levels is None:
            return value
        if isinstance(node, Name):
            return self._number(node)  # value labels give their codes, and other text is refused
        raise InputError(f"{quoted(text_of(node))} gives text, where a number is needed")

    def _categories(self, node: Node) -> Value:
        """Return the expression as categories, even if it holds numbers."""
        if isinstance(node, Name):
            cells = self._column(node.name)
            texts = category_texts(cells)
            places = cells.words.spread(map(float, range(len(texts))), np.nan)
            return Value(places, levels=texts)
        value = self.value(node)
        return value if value.levels is not None else _of_texts(value.texts, value.faults)

    def _comparison(self, call: Call, left: Node, right: Node) -> Value:
        a, b = self._comparable(left, right)
        compare = _COMPARE[call.function]
        if a.levels is None or b.levels is None:
            holds = compare(a.numbers, b.numbers)
        else:
            if call.function not in ("==", "!="):
                _check_are_dates(call, [*a.levels, *b.levels])
            holds = compare(a.texts, b.texts)
        is_unknown = np.isnan(a.numbers) | np.isnan(b.numbers)
        return Value(np.where(is_unknown, np.nan, holds), is_truth=True, faults=a.faults + b.faults)

    def _comparable(self, left: Node, right: Node) -> tuple[Value, Value]:
        """Return both sides of a comparison as categories, or both as numbers.

        They are categories if either is a quoted text or a factor, or if both hold text.
        """
        if _is_plainly_text(left) or _is_plainly_text(right):
            return self._text_side(left, right), self._text_side(right, left)
        a, b = self.value(left), self.value(right)
        if a.levels is not None and b.levels is not None:
            return a, b
        return self._as_number(left, a), self._as_number(right, b)

    def _text_side(self, side: Node, other: Node) -> Value:
        """Return one side of a comparison of texts. A constant may be a code of the other side."""
        value = self._categories(side)
        if isinstance(side, Constant):
            return replace(value, levels=self._as_labels(value.levels or (), other))
        return value

    def _as_labels(self, texts: Sequence[str], node: Node) -> list[str]:
        """Return the texts, with a label for each code if `node` is a column with value labels."""
        column = _inside_factors(node)
        labels = self._column(column.name).labels_by_code if isinstance(column, Name) else {}
        return [labels.get(text, text) for text in texts]

    def _membership(self, node: Node, members: list[float | str]) -> Value:
        """Return which values are members. As in R, a missing value is simply no member."""
        if isinstance(members[0], str) or _is_plainly_text(node):
            value = self._categories(node)
            given = [each if isinstance(each, str) else spelled(each) for each in members]
            texts = set(self._as_labels(given, node))
            places = [place for place, level in enumerate(value.levels or ()) if level in texts]
            numbers = np.isin(value.numbers, places).astype(float)
        else:
            value = self._number(node)
            numbers = np.isin(value.numbers, members).astype(float)
        for fault in value.faults:  # these stay unknown, so that they are reported
            numbers[fault.rows & np.isnan(value.numbers)] = np.nan
        return Value(numbers, is_truth=True, faults=value.faults)

    def _is_missing(self, node: Node) -> Value:
        if isinstance(node, Name):
            return Value(self._column(node.name).gaps(declared=False).astype(float), is_truth=True)
        return Value(np.isnan(self.value(node).numbers).astype(float), is_truth=True)

    def _check_domain(self, node: Node, value: Value) -> None:
        """Refuse the value if a fault has left it missing in some row."""
        for fault in value.faults:
            rows = int((fault.rows & np.isnan(value.numbers)).sum())
            if not rows:
                continue
            count = counted(rows, "row")
            if rows < self._fewest_told:
                count = f"fewer than {self._fewest_told} rows"
            raise InputError(f"{quoted(text_of(node))} has no value in {count}: {fault.problem}")


def _inside_factors(node: Node) -> Node:
    """Return the `x` of `factor(x)` or of `relevel(factor(x), ...)`, or else the node itself."""
    while isinstance(node, Call) and node.function in FACTORS:
        node = operands_of(node)[0]
    return node


def _days(dates: Value) -> Value:
    """Return the dates without their times of day."""
    days = [text[:10] if _ISO_DATE.fullmatch(text) else text for text in dates.levels or ()]
    return _of_texts(replace(dates, levels=days).texts, dates.faults)


def _is_plainly_text(node: Node) -> bool:
    """Return whether the expression is text, whatever the columns hold."""
    if isinstance(node, Constant):
        return bool(texts_in(node))
    return is_call(node, "as.Date", *FACTORS)


def _check_are_dates(comparison: Call, texts: list[str]) -> None:
    if not all(map(_ISO_DATE.fullmatch, texts)):
        raise InputError(
            f"{quoted(text_of(comparison))} orders texts, and only dates such as 2020-12-31 have "
            "an order. Compare with a number that has no quotes, or see %in%"
        )


def _arithmetic(function: str, operands: list[Value]) -> Value:
    operation = ARITHMETIC[function]
    numbers = [each.numbers for each in operands]
    if len(numbers) > 1:
        result = reduce(operation.compute, numbers)
    elif function in ("+", "-"):
        result = operation.compute(0.0, numbers[0])
    else:
        result = operation.compute(numbers[0])
    faults = _faults(operands)
    is_outside = ~np.isfinite(result) & ~np.isnan(numbers).any(axis=0)
    if is_outside.any():
        faults += (Fault(operation.problem, is_outside),)
    units = tuple(unit for each in operands for unit in each.units)
    return Value(np.where(np.isfinite(result), result, np.nan), faults=faults, units=units)


def _logic(function: str, operands: list[Value]) -> Value:
    numbers = np.array([each.numbers for each in operands])
    is_true = np.abs(numbers) > 0
    is_false = numbers == 0
    if function == "&":
        holds, fails = is_true.all(axis=0), is_false.any(axis=0)
    elif function == "|":
        holds, fails = is_true.any(axis=0), is_false.all(axis=0)
    else:
        holds, fails = is_false[0], is_true[0]
    return Value(np.where(holds | fails, holds, np.nan), is_truth=True, faults=_faults(operands))


def _choice(test: Value, yes: Value, no: Value) -> Value:
    """Return `ifelse`. A fault in a branch counts only in the rows that take that branch."""
    takes_yes = np.abs(test.numbers) > 0
    takes_no = test.numbers == 0
    faults = test.faults
    for branch, is_taken in ((yes, takes_yes), (no, takes_no)):
        faults += tuple(Fault(fault.problem, fault.rows & is_taken) for fault in branch.faults)
    if yes.levels is not None or no.levels is not None:
        texts = np.where(takes_yes, yes.texts, np.where(takes_no, no.texts, ""))
        return _of_texts(texts, faults)
    numbers = np.where(takes_yes, yes.numbers, np.where(takes_no, no.numbers, np.nan))
    is_truth = yes.is_truth and no.is_truth
    return Value(numbers, is_truth=is_truth, faults=faults, units=yes.units + no.units)


def _combination(a: Value, b: Value) -> Value:
    """Return a category for each pair of categories that occurs. Its text is just a number."""
    pairs = a.numbers * len(b.levels or ()) + b.numbers
    return _of_texts(Value(pairs).texts, a.faults + b.faults)


def _of_texts(texts: NDArray[Any], faults: tuple[Fault, ...]) -> Value:
    """Return texts as categories, in the order of their first rows. An empty text is missing."""
    places: dict[str, float] = {}
    numbers = [places.setdefault(text, len(places)) if text else np.nan for text in texts.tolist()]
    return Value(np.array(numbers, dtype=float), levels=list(places), faults=faults)


def _faults(operands: Sequence[Value]) -> tuple[Fault, ...]:
    return tuple(fault for each in operands for fault in each.faults)
