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
    """Find the rows that have a target, and list its labels if the job classifies.

    `is_declared` says that the cells are categories, whatever they look like. `peer` is None for
    a file that is not a site's own.
    """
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
    return TargetReading(is_missing=is_missing, is_other_class=np.zeros_like(is_missing))


def target_numbers(cells: Cells) -> Numbers:
    """Read the target as numbers, and refuse a cell that is not one."""
    return cells.numbers(_ADVICE)


def check_target(cells: Cells, task: Task) -> None:
    """Refuse a number among the kept rows that the loss can't have as a target."""
    if not task.has_labels and task.target != Target.QUANTITY:
        check_targets(task.target, cells, target_numbers(cells).values)


def check_labels_are_classes(cells: Cells, reading: TargetReading) -> None:
    """Refuse labels that tell the rows apart, since a site must not send those."""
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
    """Return the target as the loss takes it: successes, class numbers, signs or quantities."""
    if trials is not None:
        return successes(cells, trials, "target" in encoding.fractional)
    if encoding.classes:
        return class_numbers(cells, encoding.classes)
    if encoding.labels:
        return signs(cells, encoding.labels)
    return numbers_in_unit(cells, encoding.target_unit, _ADVICE)


def _check_holds_no_shares(cells: Cells, options: ReadOptions) -> None:
    """Refuse a target of shares where classes are expected, and point to --trials.

    R's glm takes such a target, with the trials as its weights, so users of R will try it.
    """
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
    """Read a target of classes. Its labels are listed unless there are too many."""
    named = {own_key(label, cells) for label in named_labels(options).values()}
    if task.takes_trials and not (named or is_declared):
        _check_holds_no_shares(cells, options)
    if not named and peer is None and len(cells.words.texts) > _PLAINLY_NO_CLASSES:
        no_row = np.zeros(len(cells.words.codes), dtype=bool)
        return TargetReading(is_missing=no_row, is_other_class=no_row, has_unlisted_labels=True)

    texts = label_texts(cells)  # one for each distinct cell, and None for a missing one
    labels = labels_of(cells)
    if not is_declared and not cells.holds_text():
        cells.numbers(_ADVICE + " and --categorical")  # to refuse a mistyped number
    most_listed = MAX_CLASSES if task.target == Target.CLASSES else MOST_LISTED
    has_unlisted = len(labels) > most_listed
    listed = labels
    if has_unlisted:
        listed = [label for label in labels if label_key(label) in named]

    def is_other_class(text: str | None) -> bool:
        names_both_classes = len(named) == 2
        return names_both_classes and text is not None and label_key(text) not in named

    return TargetReading(
        is_missing=cells.words.spread((text is None for text in texts), True),
        is_other_class=cells.words.spread(map(is_other_class, texts), False),
        labels=listed,
        has_unlisted_labels=has_unlisted,
        label_count=len(labels),
    )
