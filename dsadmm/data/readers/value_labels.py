"""Apply the value labels of a Stata, SPSS or SAS file to one of its columns.

Labels serve two purposes. They name the categories of a column such as a region. Or they explain a
few of the values of a quantity, such as the ends of a scale and the code for "no answer".
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence, Set
from dataclasses import replace
from typing import Any

from dsadmm.data.readers.facts import ColumnFacts
from dsadmm.data.readers.numbers import spelled, tidy
from dsadmm.data.readers.typed import TypedColumn, column_of

_MOST_STRAYS = 0.1  # the share of a categorical column's cells whose codes may lack a label


def labelled_column(values: Sequence[Any], labels: Mapping[Any, str]) -> tuple[TypedColumn, bool]:
    """Return the column, and whether it holds categories that the labels name."""
    if not labels:
        return column_of(values), False
    counts = Counter(value for value in values if not _is_missing(value))
    if any(isinstance(value, str) for value in counts):
        return _labelled_texts(values, counts.keys(), labels)
    return _labelled_numbers(values, counts, labels)


def _is_missing(value: Any) -> bool:
    is_nan = value != value
    return is_nan or value in (None, "")


def _labelled_texts(
    values: Sequence[Any], present: Set[Any], labels: Mapping[Any, str]
) -> tuple[TypedColumn, bool]:
    """Replace codes that are texts by their labels, if each has a label of its own."""
    all_have_labels = present <= labels.keys()
    labels_differ = len(set(labels.values())) == len(labels)
    if all_have_labels and labels_differ:
        return column_of([labels.get(value) for value in values]), True
    return column_of(values), False


def _labelled_numbers(
    values: Sequence[Any], counts: Counter[float], labels: Mapping[Any, str]
) -> tuple[TypedColumn, bool]:
    """Replace numbers by their labels if they are categories. The facts keep the labels anyway."""
    # Stata also labels its missing values, whose codes are the texts .a to .z.
    by_code = {
        float(code): tidy(label) for code, label in labels.items() if not isinstance(code, str)
    }
    if not _are_categories(counts, by_code):
        return replace(column_of(values), facts=ColumnFacts(labels=by_code)), False

    # A bare number would sort before the labels, and so become the reference category.
    stand_ins = {code: f"without label: {spelled(float(code))}" for code in counts}
    texts = _distinct_texts(stand_ins | by_code)
    codes = {text: float(code) for code, text in texts.items()}
    facts = ColumnFacts(codes=codes, is_labelled=True, labels=by_code)
    column = column_of([texts.get(value) for value in values])
    return replace(column, facts=facts), True


def _are_categories(counts: Counter[float], labels: Mapping[float, str]) -> bool:
    """Return whether most of the codes, and nearly all of the cells, have labels."""
    strays = [count for code, count in counts.items() if code not in labels]
    few_codes_stray = len(strays) < len(counts) / 2
    few_cells_stray = sum(strays) <= _MOST_STRAYS * counts.total()
    return few_codes_stray and few_cells_stray


def _distinct_texts(labels: Mapping[float, str]) -> dict[float, str]:
    """Keep apart the codes that share a label, as "Other (3)" and "Other (4)"."""
    uses = Counter(labels.values())
    return {
        code: label if uses[label] == 1 else f"{label} ({spelled(float(code))})".lstrip()
        for code, label in labels.items()
    }
