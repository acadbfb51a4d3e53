"""Warn of a column whose value labels don't match its codes one to one."""

from __future__ import annotations

import re
import shlex
from collections import Counter
from collections.abc import Mapping

import numpy as np

from dsadmm.data.messages import listed, quoted
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.numbers import spelled
from dsadmm.linalg.arrays import Array
from dsadmm.notices import Notice

_MOST_NAMED = 8  # codes in one notice
_NO_ANSWER = re.compile(
    r"\b(do(n.?t| not|es ?n.?t) know|unknown|refus\w+|declined|missing|skip(ped)?|inap\w*|invalid"
    r"|no (answer|response|data|opinion)|can.?t (say|choose)|dk|n/?a|niu"
    r"|not (known|appl\w+|asked|answered|stated|sure|available|recorded|measured|ascertained))\b",
    re.IGNORECASE,
)


def category_notices(name: str, cells: Cells) -> list[Notice]:
    """Warn of categories whose code has no label, or shares its label with another code."""
    if not cells.facts.is_labelled:
        return []
    labels = cells.facts.labels
    all_codes = cells.facts.codes
    # Only the categories that some row has are worth a notice.
    codes = {text: all_codes[text] for text in sorted(cells.words.texts) if text in all_codes}
    notices = []
    if strays := sorted(code for code in codes.values() if code not in labels):
        text = (
            f"{cells.label} has labels, but none for {_numbers(strays)}. A code without a label "
            f"is a category of its own. If it is a mistake, use {_missing_options(name, strays)}"
        )
        notices.append(Notice.warning("code-without-label", text))
    if shared := _sharing_a_label(codes, labels):
        text = (
            f"some codes of {cells.label} share a label, and are kept apart as the categories "
            f"{listed(shared)}. To merge them, see --recode"
        )
        notices.append(Notice.warning("label-shared", text))
    return notices


def _sharing_a_label(codes: Mapping[str, float], labels: Mapping[float, str]) -> list[str]:
    """Return the categories whose code has the same label as another category's."""
    label_of = {category: labels[code] for category, code in codes.items() if code in labels}
    uses = Counter(label_of.values())
    return [category for category, label in label_of.items() if uses[label] > 1]


def quantity_notices(name: str, cells: Cells, values: Array) -> list[Notice]:
    """Tell of labelled values that are used as numbers. Warn if some seem to be no measurements."""
    labels = cells.facts.labels
    if not labels:
        return []
    present = np.unique(values[~np.isnan(values)]).tolist()
    labelled = [value for value in present if value in labels]
    if cells.facts.is_labelled and not set(labelled) <= set(cells.file_codes.values()):
        return []  # the numbers are those that the labels state, and not the codes
    if suspects := _codes_for_no_answer(present, labels):
        text = (
            f"{cells.label} is used as numbers, including {_with_labels(suspects, labels)}. If "
            f"such a value is no measurement, use {_missing_options(name, suspects)}"
        )
        return [Notice.warning("partly-labelled", text)]
    if 0 < len(labelled) < len(present):
        text = f"{cells.label} is used as numbers, including {_with_labels(labelled, labels)}"
        return [Notice.info("labels-as-numbers", text)]
    return []


def _codes_for_no_answer(present: list[float], labels: Mapping[float, str]) -> list[float]:
    """Return the labelled values that lie off the scale, or whose labels deny an answer."""
    suspects = {value for value in present if _NO_ANSWER.search(labels.get(value, ""))}
    if unlabelled := [value for value in present if value not in labels]:
        low, high = _ends_of_scale(present, unlabelled)
        suspects |= {value for value in present if not low <= value <= high}
    return sorted(suspects)


def _ends_of_scale(present: list[float], unlabelled: list[float]) -> tuple[float, float]:
    """Return the least and the greatest value on a column's scale. Both lists are sorted.

    The scale spans the values without labels. It goes on through labelled values for as long as
    the gaps are no wider than those within it.
    """
    widest_gap = float(np.diff(unlabelled).max(initial=1.0))
    low, high = unlabelled[0], unlabelled[-1]
    for value in present:
        if high < value <= high + widest_gap:
            high = value
    for value in reversed(present):
        crosses_zero = value < 0 <= low  # as -1 for "no answer" does, below a scale from 0
        if low - widest_gap <= value < low and not crosses_zero:
            low = value
    return low, high


def _numbers(codes: list[float]) -> str:
    return ", ".join(map(spelled, codes[:_MOST_NAMED]))


def _with_labels(codes: list[float], labels: Mapping[float, str]) -> str:
    return ", ".join(f"{spelled(code)} ({quoted(labels[code])})" for code in codes[:_MOST_NAMED])


def _missing_options(name: str, codes: list[float]) -> str:
    values = (shlex.quote(f"{name}={spelled(code)}") for code in codes[:_MOST_NAMED])
    return " ".join(f"--missing {value}" for value in values)
