"""Apply the value labels of a Stata, SPSS or SAS file to one of its columns.

Labels serve two purposes. They name the categories of a column such as a region. Or they explain a
few of the values of a quantity, such as the ends of a scale and the code for "no answer".
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping, Sequence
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
    counts = Counter(value for value in values if value == value and value not in (None, ""))
    if any(isinstance(value, str) for value in counts):
        if counts.keys() <= labels.keys() and len(set(labels.values())) == len(labels):
            return column_of([labels.get(value) for value in values]), True
        return column_of(values), False

    # Stata also labels its missing values, which it calls .a to .z.
    by_code = {float(c): tidy(label) for c, label in labels.items() if not isinstance(c, str)}
    facts = ColumnFacts(labels=by_code)
    if not _are_categories(counts, by_code):
        return replace(column_of(values), facts=facts), False
    # A bare number would sort before the labels, and so become the reference category.
    unlabelled = {code: f"without label: {spelled(float(code))}" for code in counts}
    texts = _distinct_texts(unlabelled | by_code)
    codes = {text: float(code) for code, text in texts.items()}
    facts = replace(facts, codes=codes, is_labelled=True)
    return replace(column_of([texts.get(value) for value in values]), facts=facts), True


def _are_categories(counts: Counter[float], labels: Mapping[float, str]) -> bool:
    """Return whether most of the codes, and nearly all of the cells, have labels."""
    strays = [count for code, count in counts.items() if code not in labels]
    return 2 * len(strays) < len(counts) and sum(strays) <= _MOST_STRAYS * counts.total()


def _distinct_texts(labels: Mapping[float, str]) -> dict[float, str]:
    """Keep apart the codes that share a label, as "Other (3)" and "Other (4)"."""
    uses = Counter(labels.values())
    return {
        code: label if uses[label] == 1 else f"{label} ({spelled(float(code))})".lstrip()
        for code, label in labels.items()
    }
