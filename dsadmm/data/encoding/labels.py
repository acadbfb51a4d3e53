"""From the user's labels to -1 and +1, and to the values that a prediction returns."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.schema import Labels
from dsadmm.data.messages import listed, quoted
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.numbers import PLACEHOLDERS, folded, is_number, parse_number, spelled, tidy
from dsadmm.data.readers.typed import EXACT
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array

MOST_LISTED = 20
_DOTS = frozenset({".", ".."})
# A leading zero, as in 01, marks a code and not a number.
_WHOLE_NUMBER = re.compile(r"[-+]?(0|[1-9][0-9]*)")
_DECIMAL_NUMBER = re.compile(r"[-+]?((0|[1-9][0-9]*)(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,3})?")


def label_key(label: str) -> str:
    """What labels are matched by: 1, 1.0, +1 and true are one label, as are Yes and yes."""
    text = tidy(label)
    number = parse_number(text, ".")
    if number is None:
        return folded(text).casefold()
    if EXACT <= abs(number.value) < math.inf:
        # A float would run such numbers together, so the digits are taken from the text.
        digits = text if _DECIMAL_NUMBER.fullmatch(text.lstrip("0")) else repr(number.value)
        return str(int(Decimal(digits)))
    return spelled(number.value)


def own_key(label: str, cells: Cells) -> str:
    """Return the key that a label has in these cells, whose file may store it as a code."""
    key = label_key(label)
    return label_key(cells.labels_by_code[key]) if key in cells.labels_by_code else key


def label_texts(cells: Cells) -> list[str | None]:
    """The target's distinct texts, with a decimal point. None for one that means no label."""
    texts = cells.words.texts
    numeric = any(map(is_number, texts[:MOST_LISTED]))
    gaps = PLACEHOLDERS
    if not numeric:
        # Among words, `none` is a class, and so is a dash that is one of two or stands beside +.
        gaps = PLACEHOLDERS - {"none", "nil"} if len(texts) > 2 and "+" not in texts else _DOTS
    labels: list[str | None] = []
    for text in texts:
        number = parse_number(text, cells.mark)
        if text.lower() in gaps and text.lower() not in cells.rules.kept:
            labels.append(None)
        elif number is not None and number != parse_number(text, "."):
            labels.append(spelled(number.value))
        else:
            labels.append(text)
    return labels


def distinct_labels(labels: Iterable[str]) -> list[str]:
    """One spelling of each, the shortest, in order: numbers by value, then words."""
    spellings: dict[str, str] = {}
    for label in sorted(labels, key=lambda label: (len(label), label)):
        spellings.setdefault(label_key(label), label)

    def order(key: str) -> tuple[float, str]:
        if _WHOLE_NUMBER.fullmatch(key):
            return (int(Decimal(key)), key)
        number = parse_number(key, ".")
        return (math.inf if number is None else number.value, key)

    return [spellings[key] for key in sorted(spellings, key=order)]


def named_labels(options: ReadOptions) -> dict[str, str]:
    """The labels that the user named, by option."""
    named = {"--negative-label": options.negative_label, "--positive-label": options.positive_label}
    return {option: label for option, label in named.items() if label is not None}


def choose_labels(
    found: list[str], unlisted: bool, given: Mapping[str, str], target: str
) -> Labels:
    """`found` are the distinct labels in order. With `unlisted`, there are many more.

    `given` is as `named_labels` returns it.
    """
    by_key = {label_key(label): label for label in found}
    seen = (
        f"over {MOST_LISTED} classes" if unlisted else f"the classes {listed(found, MOST_LISTED)}"
    )
    for option, label in given.items():
        if label_key(label) not in by_key:
            raise InputError(
                f"{option} {quoted(label)} is not in {target.rstrip(',')}, which has {seen}"
            )
    if len(found) < 2 and not unlisted:
        raise InputError(
            f"{target} has only one class, {listed(found)}, and a classifier needs two; "
            "if it is the wrong column, see --target"
        )
    negative, positive = (
        None if label is None else by_key[label_key(label)]
        for label in (given.get("--negative-label"), given.get("--positive-label"))
    )
    if negative is not None and positive is not None:
        return Labels(negative, positive)
    named = negative if positive is None else positive
    if named is None:
        if unlisted or len(found) > 2:
            raise InputError(
                f"{target} has {seen}, and this loss needs two. Fit them all with --loss "
                "multinomial. Set one class against the rest "
                "with --positive-label or --negative-label, or give both to keep two. If it is "
                "the wrong column, see --target; for a quantity, use --loss squared; for the "
                "successes in a number of trials, see --trials"
            )
        return Labels(found[0], found[1])
    others = [label for label in found if label != named]
    rest = others[0] if len(others) == 1 and not unlisted else f"not {named}"
    return Labels(named, rest, rest=1) if positive is None else Labels(rest, named, rest=-1)


def signs(cells: Cells, labels: Labels) -> Array:
    """-1 or +1 for each row, 0 for a label of neither class, and NaN for no label."""
    classes = {own_key(labels.negative, cells): -1.0, own_key(labels.positive, cells): 1.0}
    return cells.words.spread(
        (
            math.nan if text is None else classes.get(label_key(text), labels.rest)
            for text in label_texts(cells)
        ),
        math.nan,
    )


def class_numbers(cells: Cells, classes: Sequence[str]) -> Array:
    """Each row's place among the classes: -1 for another label, and NaN for none."""
    places = {label_key(label): float(place) for place, label in enumerate(classes)}
    for code, label in cells.labels_by_code.items():
        if code in places:
            places.setdefault(label_key(label), places[code])
    texts = label_texts(cells)
    return cells.words.spread(
        (math.nan if text is None else places.get(label_key(text), -1.0) for text in texts),
        math.nan,
    )


def labels_of(cells: Cells) -> list[str]:
    return distinct_labels(text for text in label_texts(cells) if text is not None)


def are_foreign(cells: Cells, labels: Labels) -> bool:
    """Whether these are plainly not the labels of a model that set one against the rest."""
    named, rest = (labels.positive, labels.negative)[:: 1 if labels.rest < 0 else -1]
    found = [text for text in label_texts(cells) if text is not None]
    if not found or {own_key(named, cells), own_key(rest, cells)} & set(map(label_key, found)):
        return False
    return rest != f"not {named}" or any(map(is_number, found)) != is_number(named)


def label_values(labels: Sequence[str]) -> NDArray[Any]:
    """Return the labels as booleans or floats, or as text if that would change or merge any."""
    lowered = [label.lower() for label in labels]
    if sorted(lowered) == ["false", "true"]:
        return np.array([label == "true" for label in lowered])
    if all(_survives_as_float(label) for label in labels):
        numbers = [float(label) for label in labels]
        if len(set(numbers)) == len(labels):
            return np.array(numbers)
    return np.array(labels)


def _survives_as_float(label: str) -> bool:
    """Return whether the label is a plain number, of which a float keeps every digit."""
    if _WHOLE_NUMBER.fullmatch(label):
        return -EXACT <= Decimal(label) <= EXACT
    if _DECIMAL_NUMBER.fullmatch(label):
        return Decimal(repr(float(label))) == Decimal(label)
    return False
