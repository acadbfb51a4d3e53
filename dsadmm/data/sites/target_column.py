"""Read a site's target: which rows have one that the job can use, and which labels there are."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.features import numbers_in_unit
from dsadmm.data.encoding.labels import (
    MOST_LISTED,
    class_numbers,
    label_key,
    label_texts,
    labels_of,
    named_labels,
    own_key,
    signs,
)
from dsadmm.data.encoding.roles import check_targets
from dsadmm.data.encoding.schema import Encoding
from dsadmm.data.encoding.successes import is_fractional, successes
from dsadmm.data.messages import counted
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.cells import Cells, Numbers
from dsadmm.data.readers.numbers import is_number
from dsadmm.data.sites.identifiers import looks_like_id
from dsadmm.data.sites.times import check_not_dates
from dsadmm.data.sites.usage import numbers_or_nothing
from dsadmm.errors import InputError
from dsadmm.limits import MAX_CLASSES
from dsadmm.linalg.arrays import Array
from dsadmm.task import Target, Task

# A target with more values is refused without the cost of sorting them.
_PLAINLY_NO_CLASSES = 2 * MAX_CLASSES
_ADVICE = "correct it, count it as missing with --missing, or see --target"


@dataclass(frozen=True)
class TargetReading:
    """What the target says of the rows that the filter has kept."""

    is_missing: NDArray[np.bool_]
    is_other_class: NDArray[np.bool_]  # neither of the two that the options name
    labels: list[str] = field(default_factory=list)
    has_unlisted_labels: bool = False  # if so, `labels` has only those that the options name
    label_count: int = 0  # listed or not


def read_target(
    cells: Cells, is_declared: bool, options: ReadOptions, task: Task, peer: str | None
) -> TargetReading:
    """`is_declared` says that the cells are categories, whatever they look like."""
    if task.has_labels:
        return _classes(cells, is_declared, options, task, peer)
    if task.target is Target.TIME:
        check_not_dates(cells)
    if cells.holds_text() and (words := [text for text in label_texts(cells) if text is not None]):
        raise cells.error(
            words[0],
            "is text, but the target of this loss is a number. To classify, use "
            "--loss logistic or --loss hinge; for another column, use --target",
        )
    is_missing = np.isnan(target_numbers(cells).values)
    return TargetReading(is_missing, np.zeros_like(is_missing))


def target_numbers(cells: Cells) -> Numbers:
    return cells.numbers(_ADVICE)


def check_target(cells: Cells, task: Task) -> None:
    """Refuse a number among the kept rows that the loss can't have as a target."""
    if not task.has_labels and task.target != Target.QUANTITY:
        check_targets(task.target, cells, target_numbers(cells).values)


def check_labels_are_classes(cells: Cells, reading: TargetReading) -> None:
    """A site must not send labels that tell its rows apart."""
    if looks_like_id(reading.label_count, int((~reading.is_missing).sum())):
        raise InputError(
            f"{cells.label} has {counted(reading.label_count, 'different value')}, which tell "
            "its rows apart and are not classes; see --target, or use --loss squared"
        )


def class_codes(cells: Cells, options: ReadOptions) -> Array:
    """Return each row's class as a number from 1, or 0 if the options name only other classes."""
    named = list(named_labels(options).values())
    return class_numbers(cells, named or labels_of(cells)) + 1


def encode_target(cells: Cells, encoding: Encoding, trials: Array | None) -> Array:
    if trials is not None:
        return successes(cells, trials, "target" in encoding.fractional)
    if encoding.classes:
        return class_numbers(cells, encoding.classes)
    if encoding.labels:
        return signs(cells, encoding.labels)
    return numbers_in_unit(cells, encoding.target_unit, _ADVICE)


def _check_holds_no_shares(cells: Cells, options: ReadOptions) -> None:
    """Refuse shares of successes, which R's glm takes with the trials as weights, as classes."""
    are_two_classes = len(cells.words.texts) <= 2 and options.weights is None
    if are_two_classes or not all(map(is_number, cells.words.texts[:MOST_LISTED])):
        return
    values = numbers_or_nothing(cells)
    if is_fractional(values).any() and not ((values < 0) | (values > 1)).any():
        instead = " in place of --weights" if options.weights else ""
        raise InputError(
            f"{cells.label} holds shares from 0 to 1, and not two classes. If each row stands for "
            f"several trials, name the column of their number with --trials{instead}"
        )


def _classes(
    cells: Cells, is_declared: bool, options: ReadOptions, task: Task, peer: str | None
) -> TargetReading:
    named = {own_key(label, cells) for label in named_labels(options).values()}
    if task.takes_trials and not (named or is_declared):
        _check_holds_no_shares(cells, options)
    if not named and peer is None and len(cells.words.texts) > _PLAINLY_NO_CLASSES:
        no_row = np.zeros(len(cells.words.codes), dtype=bool)
        return TargetReading(no_row, no_row, has_unlisted_labels=True)
    texts, labels = label_texts(cells), labels_of(cells)
    if not is_declared and not cells.holds_text():
        cells.numbers(_ADVICE + " and --categorical")  # to refuse a mistyped number
    has_unlisted = len(labels) > (MAX_CLASSES if task.target == Target.CLASSES else MOST_LISTED)
    listed = [label for label in labels if not has_unlisted or label_key(label) in named]
    are_others = (
        text is not None and len(named) == 2 and label_key(text) not in named for text in texts
    )
    return TargetReading(
        cells.words.spread((text is None for text in texts), True),
        cells.words.spread(are_others, False),
        listed,
        has_unlisted,
        len(labels),
    )
