"""The agreement's part on levels: classes and folds."""

from __future__ import annotations

from collections.abc import Sequence

from dsadmm.data.encoding.labels import label_key
from dsadmm.data.messages import column_label, counted, listed, quoted
from dsadmm.data.sites.summary import Summary
from dsadmm.errors import InputError
from dsadmm.limits import MAX_CLASSES, MAX_FOLDS
from dsadmm.task import Task


def classes_of(summary: Summary, references: dict[str, str], target: str) -> tuple[str, ...]:
    """In order, but for the reference, which comes first."""
    classes, name = list(summary.labels), target_name(summary)
    if summary.unlisted_labels or len(classes) > MAX_CLASSES:
        raise InputError(
            f"{target} has over {MAX_CLASSES:,} classes; see --target, or use --loss squared"
        )
    if len(classes) < 2:
        raise InputError(f"{target} has only one class, {listed(classes)}; see --target")
    if name in references:
        classes.insert(0, classes.pop(place_of_reference(references[name], classes, name)))
    return tuple(classes)


def check_folds(summary: Summary, task: Task) -> None:
    found = len(summary.folds)
    if "fold_column" in summary.roles:
        if not 2 <= found <= MAX_FOLDS or task.folds not in (0, found):
            wanted = f"--cv asks for {task.folds}" if task.folds else f"it needs 2 to {MAX_FOLDS}"
            raise InputError(f"--fold-column has {counted(found, 'different value')}, but {wanted}")
    elif task.folds > summary.rows:
        raise InputError(
            f"--cv {task.folds} asks for more folds than the {counted(summary.rows, 'row')}"
        )


def target_name(summary: Summary) -> str:
    return summary.target.name if summary.target else "target"


def place_of_reference(given: str, levels: Sequence[str], column: str) -> int:
    keys = list(map(label_key, levels))
    if given not in levels and label_key(given) not in keys:
        raise InputError(
            f"--reference: {column_label(column)} has no {quoted(given)}, but {listed(levels, 20)}"
        )
    return levels.index(given) if given in levels else keys.index(label_key(given))
