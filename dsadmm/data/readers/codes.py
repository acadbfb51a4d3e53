"""Use the codes that a file gives to a column's categories.

A Stata, SPSS or SAS file stores numbers and gives them labels, such as "Died" for 1. The column's
cells hold the labels, and its `ColumnFacts` keep the way back to the codes. The codes of an ordered
categorical column are the places of its categories, counted from 0.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping

from dsadmm.data.readers.facts import ColumnFacts
from dsadmm.data.readers.numbers import PLACEHOLDERS, is_number, parse_number, spelled, split_unit
from dsadmm.data.readers.rules import Rules

# As a label, "none" names a count of zero. The other placeholders stand for a missing value.
_LABELS_OF_GAPS = PLACEHOLDERS - {"none", "nil"}


def labels_by_code(codes: Mapping[str, float]) -> dict[str, str]:
    """Return the labels by their codes' spellings. A code that is also a label is left out."""
    return {spelled(code): label for label, code in codes.items() if spelled(code) not in codes}


def rules_by_label(rules: Rules, facts: ColumnFacts) -> Rules:
    """Return rules that also apply to a label where the options give its code.

    So --missing sex=9 finds the cells that hold the label of 9.
    """
    if not (rules.missing or rules.recoded) or not codes_are_quantities(facts):
        return rules
    by_code = labels_by_code(facts.codes)

    def label_of(text: str) -> str:
        """Return the label of the code that a text spells, or else the text itself."""
        number = parse_number(text, ".")
        return text if number is None else by_code.get(spelled(number.value), text)

    missing = {label_of(text).lower(): option for text, option in rules.missing.items()}
    recoded = {}
    for old, (new, option) in rules.recoded.items():
        # What replaces a code is a code too. What replaces a label is taken as it is.
        replacement = label_of(new) if is_number(old) else new
        recoded[label_of(old)] = (replacement, option)
    return Rules(missing, rules.kept, recoded)


def recoded_codes(codes: Mapping[str, float], rules: Rules) -> dict[str, float]:
    """Return the code of each text that the column can hold after --recode.

    A label that is renamed keeps its code, and one that is merged into another takes the other's.
    A new text has no code if it stands for several. A new number is its own code.
    """
    kept = {text: code for text, code in codes.items() if text not in rules.recoded}
    sources: dict[str, set[float]] = defaultdict(set)
    for old, (new, _) in rules.recoded.items():
        if old in codes and new and new not in kept:
            sources[new].add(codes[old])
    for new, old_codes in sources.items():
        if number := parse_number(new, "."):
            kept[new] = number.value
        elif len(old_codes) == 1:
            kept[new] = old_codes.pop()
    return kept


def codes_are_quantities(facts: ColumnFacts) -> bool:
    """Return whether the column's codes should be used where a number is needed.

    Places in an order are no quantities. Nor are codes whose labels state other numbers, as when
    1 and 2 stand for "10 mg" and "20 mg".
    """
    if not facts.is_labelled:
        return False
    stated = {label: _stated_number(label) for label in facts.codes}
    if None not in stated.values():
        return False  # the labels can be read as numbers, and may carry a unit
    return all(number in (None, facts.codes[label]) for label, number in stated.items())


def number_of_label(label: str, codes: Mapping[str, float]) -> float | None:
    """Return a label's code, NaN if the label means "missing", or None if it has no code."""
    if label.lower() in _LABELS_OF_GAPS:
        return math.nan
    return codes.get(label)


def _stated_number(label: str) -> float | None:
    """Return the number that a label spells, with or without a unit."""
    for mark in ".,":
        number = parse_number(label, mark) if is_number(label) else split_unit(label, mark)
        if number is not None:
            return number.value
    return None
