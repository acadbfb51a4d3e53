"""What every site refuses, policy or not: options that single out one or two of its rows.

A sum over so few rows is those rows. What the file itself singles out, such as one case of a rare
disease, is no option's doing, and only a policy stops it.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.labels import class_numbers, labels_of
from dsadmm.data.encoding.roles import WORDS
from dsadmm.data.encoding.splines import narrowest_supports
from dsadmm.data.options import flag
from dsadmm.data.readers.numbers import is_number
from dsadmm.data.sites.usage import Step, Usage, Variable, has_small_group, numbers_or_nothing
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array
from dsadmm.task import Target, Task

FEWEST = 3
_FEWEST_PICKED = 10  # rows that options may leave of a larger file
_SMALL_SITE = 10  # rows, below which any use of a column tells them apart
_FEW_LEVELS = 10  # up to which numbers are taken for codes, as words would be
_CODES = (97, 98, 99, 997, 998, 999, 9999)
_DOMINANT = 0.9  # of a column's squared deviations, in two rows


def check_picked(kept: int, rows: int) -> None:
    fewest = _FEWEST_PICKED if rows >= _FEWEST_PICKED else FEWEST
    if 0 < kept < min(fewest, rows):
        raise InputError(
            f"the labels or options leave fewer than {fewest} of its rows, and a peer sends no "
            "sums of so few; leave this peer out, or keep more classes"
        )


def check_tail(task: Task, rows: int) -> None:
    """An extreme quantile rests on the most extreme rows of all the sites."""
    if rows >= _SMALL_SITE and task.tail * rows < FEWEST:
        raise _singles_out("--quantile", "Choose one nearer to 0.5")


def check_options(
    usage: Usage, task: Task, has_named_labels: bool, event_value: str | None = None
) -> None:
    target = usage.target
    if target and task.target == Target.TWO_CLASSES and (has_named_labels or target.is_chosen):
        is_rare = has_small_group(target.values, FEWEST) and np.ptp(target.values) > 0
        if is_rare and len(labels_of(target.whole.without_rules())) > 2:
            raise _singles_out(f"the choice of labels for {target.label}", "Choose larger classes")
    if event_value is not None and (events := usage.roles.get("event")):
        is_event = class_numbers(events.cells, [event_value])
        is_rare = has_small_group(is_event, FEWEST) and np.ptp(is_event) > 0
        if is_rare and len(labels_of(events.whole.without_rules())) > 2:
            raise _singles_out("--event-value", "Choose a commoner event")
    if usage.folds is not None and usage.rows >= FEWEST and has_small_group(usage.folds, FEWEST):
        raise _singles_out("--fold-column", "Make the folds larger")
    if weighing := [flag(role) for role in ("weights", "trials") if role in usage.roles]:
        _check_weights(usage, np.asarray(usage.weights), " with ".join(weighing))
    if usage.rows < _SMALL_SITE:
        return
    if task.inference and usage.has_few_clusters(FEWEST):
        assert usage.clusters is not None
        if has_small_group(usage.clusters, FEWEST):
            raise _singles_out("--cluster", "Use a column that has more clusters")
    strata = usage.roles.get("strata")
    for variable in usage.variables:
        if variable.is_chosen and variable is not strata and _is_made_to_single_out(variable):
            raise _singles_out(
                f"the options' reading of {variable.label}", "Merge its rare values with --recode"
            )
    for step in usage.steps():
        if _is_computed_to_single_out(step):
            raise _singles_out(step.label, "Leave it out")
        _check_filter(step.result, usage.filtered)
    only_told_apart = [usage.roles.get(role) for role in WORDS if role != "event"]
    for variable in usage.variables:
        if not any(variable is other for other in only_told_apart):
            _check_filter(variable, usage.filtered)
    for label, factors, combinations in usage.products():
        if _has_new_small_group(factors, combinations) or _has_new_outlier(factors):
            raise _singles_out(label, "Leave it out")
    _check_offsets(usage, task)
    if strata:
        for event in _possible_events(usage.roles["event"], event_value):
            if 0 < _rows_compared(usage, strata.values, event) < FEWEST:
                raise _singles_out("--strata", "Make the strata larger")


def check_scores(*columns: Array) -> None:
    """Of a model that is evaluated: its predictions, and each row's loss."""
    if len(columns[0]) >= _SMALL_SITE and any(_outlier(own) is not None for own in columns):
        raise _singles_out("this model", "It can be evaluated at the site, on the file")


def _singles_out(what: str, advice: str) -> InputError:
    return InputError(
        f"{what} would single out a few of its rows, and a peer sends no sums of so few. "
        f"{advice}, or leave this peer out"
    )


def _is_made_to_single_out(variable: Variable) -> bool:
    given, values = variable.whole.without_rules(), variable.values
    if given.holds_text():
        return False
    before = numbers_or_nothing(given)
    if _are_few(len(np.unique(before)), len(before)):
        return False
    after = numbers_or_nothing(variable.whole)
    changed = ~np.isnan(before) & (np.isnan(after) if variable.is_category else after != before)
    if 0 < changed.sum() < FEWEST and not _are_mistakes(before[changed], before[~changed]):
        return True  # beside the same job without the option, it would give those rows
    if variable.is_category:
        return has_small_group(values, FEWEST)
    if 0 < np.count_nonzero(~np.isnan(values)) < FEWEST:
        return True
    row, earlier = _outlier(values), _outlier(before)
    return row is not None and (earlier is None or before[earlier] != values[row])


def _are_few(levels: int, rows: int) -> bool:
    """Whether a column has so few values that they are categories, of which some may be rare."""
    return levels <= min(_FEW_LEVELS, max(2, rows // 5))


def _is_computed_to_single_out(step: Step) -> bool:
    """Whether a step sets one or two rows apart, which its inputs alone would not."""
    given = step.inputs[0].whole.without_rules().words
    has_one_input = all(each is step.inputs[0] for each in step.inputs)
    if has_one_input and _are_few(len(given.texts), len(given.codes)):
        return False
    values = step.result.values
    filled = [~np.isnan(each.values) for each in (step.result, *step.inputs)]
    emptied = np.count_nonzero(np.all(filled[1:], axis=0) & ~filled[0])
    if 0 < emptied < FEWEST or (emptied and 0 < np.count_nonzero(filled[0]) < FEWEST):
        return True
    if step.result.is_category:
        return has_small_group(values, FEWEST)
    for low, high in narrowest_supports(step.knots):
        if 0 < np.count_nonzero((low < values) & (values < high)) < FEWEST:
            return True
    row = _outlier(values)
    numbers = [each.values for each in step.inputs if not each.is_category]
    return row is not None and row not in map(_outlier, numbers)


def _check_filter(variable: Variable, kept: NDArray[np.intp] | None) -> None:
    """Refuse a filter that leaves one or two rows of a larger group, or makes a row an outlier."""
    if kept is None:
        return
    values = variable.values
    before = Variable.of(variable.whole, variable.whole, variable.is_category, False).values
    filled, filled_before = (int(np.sum(~np.isnan(each))) for each in (values, before))
    is_singled_out = 0 < filled < min(FEWEST, filled_before)
    if variable.is_category:
        codes, sizes = np.unique(values[~np.isnan(values)], return_counts=True)
        for code in codes[sizes < FEWEST]:
            is_singled_out |= np.isin(before, before[kept[values == code]]).sum() >= FEWEST
    elif (row := _outlier(values)) is not None:
        is_singled_out |= _outlier(before) is None or np.sum(before == values[row]) >= FEWEST
    if is_singled_out:
        raise _singles_out(f"--where, in {variable.label},", "Keep more rows")


def _are_mistakes(values: Array, others: Array) -> bool:
    """Whether each is a usual code for "not known", or lies as far from the others as they span."""
    low, high = np.nanmin(others), np.nanmax(others)
    is_outside = (values < low) | (values > high)
    is_far = (values < 2 * low - high) | (values > 2 * high - low)
    return bool((is_far | is_outside & ((values <= 0) | np.isin(values, _CODES))).all())


def _outlier(values: Array) -> int | None:
    """The farthest row, if it and one other make up the column's spread."""
    if np.isnan(values).all():
        return None
    distances = np.nan_to_num(np.abs(values - np.nanmedian(values)))
    squares = np.square(distances / (distances.max() or 1.0))
    is_dominant = np.partition(squares, -2)[-2:].sum() > _DOMINANT * squares.sum()
    return int(squares.argmax()) if is_dominant else None


def _has_new_small_group(factors: list[Variable], combinations: Array) -> bool:
    """Whether a small combination is less than a whole group of each of its factors."""
    codes, sizes = np.unique(combinations[~np.isnan(combinations)], return_counts=True)
    for code in codes[sizes < FEWEST]:
        rows = combinations == code
        own = (
            f.values != 0 if f.groups is None else f.groups == f.groups[rows][0] for f in factors
        )
        if not any(np.array_equal(rows, each) for each in own):
            return True
    return False


def _has_new_outlier(factors: list[Variable]) -> bool:
    numbers = [factor.values for factor in factors if not factor.is_category]
    with np.errstate(all="ignore"):
        row = _outlier(np.prod(numbers, axis=0)) if numbers else None
    return row is not None and row not in map(_outlier, numbers)


def _check_offsets(usage: Usage, task: Task) -> None:
    """Under a log or logit link, an offset weighs the rows."""
    roles = {
        role: usage.roles[role].values for role in ("offset", "exposure") if role in usage.roles
    }
    if not roles:
        return
    logs = sum(np.log(values) if role == "exposure" else values for role, values in roles.items())
    is_logit = task.has_labels or "trials" in usage.roles
    exponents = [-np.abs(logs)] if is_logit else [side * logs for side in task.steep_sides]
    for own in exponents:
        _check_weights(usage, usage.weights * np.exp(own - np.max(own)), flag(next(iter(roles))))


def _check_weights(usage: Usage, weights: Array, option: str) -> None:
    """By Kish's effective number of rows, overall and in each class."""
    outcome = usage.roles.get("event") or usage.target
    groups = np.zeros(0) if outcome is None or outcome.groups is None else outcome.groups
    for own in (weights, *(weights[groups == code] for code in np.unique(groups))):
        scaled = own / (own.max(initial=0.0) or 1.0)
        if scaled.sum() ** 2 < min(FEWEST, len(own) / 2) * (scaled @ scaled):
            raise _singles_out(option, "Use another column")


def _possible_events(events: Variable, event_value: str | None) -> list[str]:
    """Return the values that the sites may yet agree on as the event."""
    if event_value is not None:
        return [event_value]
    values = labels_of(events.whole)
    return values[-1:] if all(map(is_number, values)) else values


def _rows_compared(usage: Usage, strata: Array, event: str) -> int:
    """The rows that are in a risk set with some other row."""
    assert usage.target is not None
    events, times = usage.roles["event"], usage.target.values
    died = class_numbers(events.cells, [event]) == 0
    codes, first = strata.astype(np.intp), np.full(int(strata.max()) + 1, np.inf)
    np.minimum.at(first, codes[died], times[died])
    sizes = np.bincount(codes[times >= first[codes]])
    return int(sizes[sizes > 1].sum())
