"""The columns that are neither target nor feature, such as weights, events and clusters."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.features import category_texts
from dsadmm.data.encoding.labels import class_numbers, labels_of
from dsadmm.data.encoding.schema import Encoding
from dsadmm.data.encoding.successes import is_fractional
from dsadmm.data.messages import BadValue, Revealing, counted, listed
from dsadmm.data.options import flag
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.numbers import PLACEHOLDERS, spelled
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array
from dsadmm.task import Target, Task

WORDS = ("event", "strata", "fold_column", "cluster")  # the roles whose values are only told apart
_LARGEST = 1e100
_MOST_OUTCOMES = 7  # a site lists them, and more might tell its rows apart


def check_roles(roles: Mapping[str, object], task: Task) -> None:
    """Refuse the roles that the loss has no use for."""
    target = task.target
    if target is Target.TIME and "event" not in roles:
        raise InputError("the cox loss needs --event COLUMN: whether each time ended in the event")
    for role in roles:
        if role in ("event", "strata") and target is not Target.TIME:
            raise InputError(f"{flag(role)} needs --loss cox")
        if role == "exposure" and not task.has_log_link:
            raise InputError(
                "--exposure needs --loss poisson, or another loss with a log link; "
                "for the rest, see --offset"
            )
        if role == "trials" and not task.takes_trials:
            raise InputError("--trials needs --loss logistic; for counts, see --exposure")
        if role == "offset" and target is Target.CLASSES:
            raise InputError("--offset does not apply to a softmax, which ignores a common shift")


def role_numbers(role: str, cells: Cells) -> Array:
    """NaN where a cell is missing. Words are numbered in their order at this site."""
    if role == "cluster":
        return _cluster_numbers(cells)
    if role in WORDS:
        return class_numbers(cells, labels_of(cells))
    return cells.numbers(
        f"correct it, count it as missing with --missing, or see {flag(role)}"
    ).values


def _cluster_numbers(cells: Cells) -> Array:
    """Number the clusters. Unlike labels, ids such as 1e2 and 100, or ab and AB, stay apart."""
    gaps = PLACEHOLDERS - cells.rules.kept.keys()
    numbers: dict[str, int] = {}
    per_text = (
        np.nan if text.lower() in gaps else numbers.setdefault(text, len(numbers))
        for text in category_texts(cells)
    )
    return cells.words.spread(per_text, np.nan)


def row_weights(roles: Mapping[str, Cells]) -> Array | None:
    """Return each row's weight in the loss: its weight times its trials, if it has either."""
    factors = [role_numbers(role, roles[role]) for role in ("weights", "trials") if role in roles]
    return np.prod(factors, axis=0) if factors else None


def check_targets(target: Target, cells: Cells, values: Array) -> None:
    """Refuse the numbers that a target of this kind can't be."""
    if target in (Target.COUNT, Target.TIME):
        check_range(target.name.lower(), cells, values)
    if target is Target.POSITIVE:
        if (bad := values <= 0).any():
            row = int(bad.argmax())
            problem = f"is not positive. {_not_positive(bad)}"
            raise BadValue(cells.where(row), spelled(float(values[row])), problem)
        check_range("target", cells, values)


def check_scored_targets(target: Target, values: Array) -> None:
    """The same for the rows of a file that a model is scored on, whose lines are not known."""
    if target is Target.POSITIVE and (bad := values <= 0).any():
        raise InputError(f"it can't be scored. {_not_positive(bad)}")


def _not_positive(bad: NDArray[np.bool_]) -> str:
    return (
        "This loss needs a target above zero, and the target is zero or negative in "
        f"{counted(int(bad.sum()), 'row')}; correct such values, or count them as missing with "
        "--missing"
    )


def check_range(what: str, cells: Cells, values: Array) -> None:
    """`what` is a role, or the word for a target, such as count or time."""
    problems: dict[str, NDArray[np.bool_]] = {"is too large": np.abs(values) > _LARGEST}
    if what == "exposure":
        problems["is not positive, and an exposure must be"] = values <= 0
    elif what == "trials":
        problems["is no number of trials"] = (values < 0) | is_fractional(values)
    elif what != "offset":
        problems[f"is negative, and a {what.removesuffix('s')} can't be"] = values < 0
    for problem, bad in problems.items():
        if bad.any():
            row = int(bad.argmax())
            advice = "correct it, or count it as missing with --missing"
            raise BadValue(cells.where(row), spelled(float(values[row])), f"{problem}; {advice}")


def event_values(cells: Cells, is_named: bool) -> list[str]:
    """Return the column's values. If the event `is_named`, several others may mean censored."""
    found = labels_of(cells)
    if len(found) > (_MOST_OUTCOMES if is_named else 2):
        need = f"at most {_MOST_OUTCOMES}" if is_named else "two"
        problem = f"--event needs {need} values, and {cells.label} has more"
        advice = "(see --recode)" if is_named else "(see --event-value and --recode)"
        raise Revealing(f"{problem}: {listed(found)} {advice}", f"{problem} {advice}")
    return found


def shard_extras(cells: Mapping[str, Cells], encoding: Encoding) -> dict[str, Array]:
    """From the cells of each role to a Shard's fields. NaN stands for a missing cell."""
    extras: dict[str, Array] = {}
    for role, own in cells.items():
        values = role_numbers(role, own)
        if role not in WORDS:
            check_range(role, own, values)
        if role in ("offset", "exposure"):
            shift = np.log(values) if role == "exposure" else values
            extras["offset"] = extras.get("offset", 0.0) + shift
        elif role == "event":
            values = class_numbers(own, encoding.events)
            if (values < 0).any():
                known = listed(encoding.events)
                raise InputError(f"{own.label} has values other than {known} (see --recode)")
            extras["events"] = np.where(
                np.isnan(values), np.nan, values == len(encoding.events) - 1
            )
        elif role == "fold_column":
            extras["folds"] = class_numbers(own, encoding.folds)
        elif role == "cluster":
            extras["clusters"] = values
        elif role == "trials":
            extras["trials"] = np.round(values)
        else:
            extras[role] = values
    return extras
