"""Recognise columns that only look like quantities: dates, ids and the codes of categories."""

from __future__ import annotations

import re
import shlex
from collections.abc import Collection

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.messages import column_label
from dsadmm.data.readers.contents import Table
from dsadmm.data.readers.names import column_names
from dsadmm.data.readers.numbers import spelled
from dsadmm.linalg.arrays import Array
from dsadmm.notices import Notice

# The names of a column that numbers the rows, if all its values differ.
_ROW_NAME = re.compile(
    r"(?i:(.*[ _.-])?(id|mrn|ssn|key|number|no\.?|nr\.?)|index|row)|.*[a-z]I[dD]"
)
# The names of a column that says whose row it is, even if its values repeat.
_OWNER_NAME = re.compile(
    r"(?i:(.*[ _.-])?(id|mrn|ssn)|id[ _.-].*|(p|pt|pat|hh|u?subj)id"
    r"|(patient|subject|participant|person|household|cluster)[ _.-]?(id|no|nr|num|number|code)?)"
    r"|.*[a-z]I[dD]"
)
_CODE_NAME = re.compile(
    r"(?i:(.*[ _.-])?(concept([ _.-]?id)?|code|cd|zip|zipcode|postcode|fips|snomed|icd\d*))"
    r"|.*[a-z](Code|ConceptI[dD])"
)
_FEWEST_ROWS = 8  # a shorter column is not judged
_FEWEST_UNNAMED_ROWS = 100  # a first column with no name may be an id if it is this long
_FEWEST_COUNTED_ROWS = 30  # a shorter run of 1, 2, 3 is as likely to be doses, visits or years
_FEW_GROUPS = 10  # an id with no more values is better fitted as categories than taken for clusters
_ALL_DIFFERENT = 0.99  # an id with a greater share of distinct values names rows, and not groups
_LEAST_RECORD_NUMBER = 100_000
_LEAST_CODE = 3000  # smaller numbers that recur may be years
_SAMPLE = 1000  # the first values, by which a column's look is judged
_NO_ID = ("", "NA")


def disguise_notices(name: str, values: Array) -> list[Notice]:
    """Warn if a feature's numbers seem not to be quantities. `values` has no NaN."""
    if not _are_enough_whole_numbers(values):
        return []
    label = column_label(name)
    if are_dates(values):
        return [_not_a_quantity(label, "a date")]
    if _numbers_the_rows(name, values):
        return [_not_a_quantity(label, "an id")]
    is_named = _CODE_NAME.fullmatch(name) or _OWNER_NAME.fullmatch(name)
    if not (is_named or _look_like_codes(values[:_SAMPLE])):
        return []
    distinct = np.unique(values)
    if names_clusters(name, len(distinct), len(values)):
        return [cluster_notice(name)]
    if len(distinct) < 2 or distinct.tolist() == [0, 1]:
        return []  # as categories, these would give the same model
    return [_codes_notice(name)]


def _codes_notice(name: str) -> Notice:
    text = (
        f"{column_label(name)} looks like codes, but is used as a quantity. If each number names a "
        f"category, use --categorical {shlex.quote(name)}"
    )
    if _OWNER_NAME.fullmatch(name) and not _CODE_NAME.fullmatch(name):
        text += ". If it names a group of related rows, see --cluster"
    return Notice.warning("codes-as-numbers", text)


def unused_id_notices(table: Table, used: Collection[str], rows: NDArray[np.intp]) -> list[Notice]:
    """Warn of an id that these rows share, since leaving it out does not make them independent."""
    notices = []
    for name, column in zip(column_names(table), table.columns, strict=True):
        if name not in used and _may_name_clusters(name):
            ids = [cell for cell in column[rows].tolist() if _is_present(cell)]
            if names_clusters(name, len(set(ids)), len(ids)):
                notices.append(cluster_notice(name))
    return notices


def _is_present(cell: object) -> bool:
    is_nan = cell != cell
    return not is_nan and cell not in _NO_ID


def names_clusters(name: str, distinct: int, cells: int) -> bool:
    """Return whether a column seems to be an id that has many values, and repeats them."""
    return _may_name_clusters(name) and _FEW_GROUPS < distinct <= _ALL_DIFFERENT * cells


def cluster_notice(name: str) -> Notice:
    """Return the warning that a column seems to name clusters."""
    text = (
        f"{column_label(name)} looks like an id that several rows share. If such rows are not "
        "independent, the usual standard errors are wrong. Then use --inference robust "
        f"--cluster {shlex.quote(name)}, which also keeps the id out of the features"
    )
    return Notice.warning("repeated-ids", text)


def are_dates(values: Array) -> bool:
    """Return whether all the numbers spell dates, as 20240131 does. `values` has no NaN."""
    if not _are_enough_whole_numbers(values):
        return False
    if values.min() <= 1900_00_00 or values.max() >= 2100_00_00:
        return False
    months, days = np.divmod(values % 1_00_00, 100)
    are_months = months.min() >= 1 and months.max() <= 12
    are_days = days.min() >= 1 and days.max() <= 31
    return bool(are_months and are_days)


def _may_name_clusters(name: str) -> bool:
    """Return whether the name is that of an id. A concept id is the code of a category."""
    return bool(_OWNER_NAME.fullmatch(name)) and "concept" not in name.lower()


def _are_enough_whole_numbers(values: Array) -> bool:
    if len(values) < _FEWEST_ROWS:
        return False
    if values[0] % 1:
        return False  # which spares most columns of measurements the full pass
    return bool((values == np.floor(values)).all())


def _numbers_the_rows(name: str, values: Array) -> bool:
    """Return whether the numbers seem to be an id for each row."""
    is_unnamed_first = name == "column 1" and len(values) >= _FEWEST_UNNAMED_ROWS
    if _ROW_NAME.fullmatch(name) or _OWNER_NAME.fullmatch(name) or is_unnamed_first:
        return len(np.unique(values)) > _ALL_DIFFERENT * len(values)
    return _look_like_record_numbers(values) or _count_upwards(values)


def _look_like_record_numbers(values: Array) -> bool:
    """Return whether the numbers are long, of one length, all different, and seldom round.

    Amounts of that size are often round.
    """
    least, greatest = values.min(), values.max()
    if least < _LEAST_RECORD_NUMBER or len(spelled(least)) != len(spelled(greatest)):
        return False
    return _are_seldom_round(values[:_SAMPLE]) and len(np.unique(values)) == len(values)


def _count_upwards(values: Array) -> bool:
    """Return whether nearly every number is one more than the number before it."""
    if len(values) < _FEWEST_COUNTED_ROWS:
        return False
    return bool(np.mean(values[1:] == values[:-1] + 1) > 0.9)


def _look_like_codes(sample: Array) -> bool:
    """Return whether a few large numbers, which are neither years nor round, recur many times."""
    codes = sample[sample != 0]
    if not len(codes) or codes.min() < _LEAST_CODE:
        return False
    distinct = np.unique(codes)
    is_few = 2 <= len(distinct) <= min(_FEW_GROUPS, len(codes) / 10)
    return is_few and _are_seldom_round(distinct)


def _are_seldom_round(values: Array) -> bool:
    return bool(np.mean(values % 10 == 0) < 0.3)


def _not_a_quantity(label: str, disguise: str) -> Notice:
    text = f"{label} looks like {disguise} but is used as a number (see --ignore)"
    return Notice.warning("not-a-quantity", text)
