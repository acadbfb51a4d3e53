"""Find sites that seem to hold the same rows, by comparing their profiles.

Two sites are named if all their figures agree, and that is unlikely to be a coincidence. The
figures are the number of rows, each column's own figures, and the fingerprint from `blends.py`.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

from dsadmm.data.encoding.labels import label_key
from dsadmm.data.messages import counted
from dsadmm.data.sites.profiles import ColumnProfile, Profile
from dsadmm.notices import Notice

# The figures of two different samples lie about one standard error apart. Those of a copy lie
# within this share of a standard error, even if its format keeps only five or six digits.
_CLOSE = 1e-3
_UNLIKELY = 1e-3  # the greatest chance of a coincidence at which sites are still named
_MOST_NAMED = 8  # peers in one notice


def duplicate_notices(profiles: Sequence[Profile]) -> list[Notice]:
    """Return one notice for each group of sites that seem to hold the same rows."""
    groups: list[list[Profile]] = []
    for profile in profiles:
        group = next((group for group in groups if _hold_same_rows(group[0], profile)), None)
        if group is None:
            groups.append([profile])
        else:
            group.append(profile)
    return [_notice(group) for group in groups if len(group) > 1]


def _notice(group: list[Profile]) -> Notice:
    names = [profile.peer for profile in group[:_MOST_NAMED]]
    if len(group) > _MOST_NAMED:
        names.append(f"{len(group) - _MOST_NAMED} more")
    times = "twice" if len(group) == 2 else f"{len(group)} times"
    return Notice.warning(
        "duplicate-sites",
        f"peers {', '.join(names[:-1])} and {names[-1]} seem to hold the same "
        f"{counted(group[0].rows, 'row')}, which a fit counts {times}. Check which file each of "
        "them was started on",
    )


def _hold_same_rows(a: Profile, b: Profile) -> bool:
    if not a.rows or a.rows != b.rows or len(a.columns) != len(b.columns):
        return False
    # A site may have sent fewer of these figures than the other, or none.
    means = list(zip(a.blends.means, b.blends.means, strict=False))
    deviations = list(zip(a.blends.deviations, b.blends.deviations, strict=False))
    tolerance = _CLOSE / math.sqrt(a.rows)  # a blend's standard deviation is of the order of 1
    if any(abs(x - y) > tolerance for x, y in means + deviations):
        return False
    if not all(_columns_agree(own, b.column(name)) for name, own in a.columns.items()):
        return False
    # Nothing differs. It remains to rule out a coincidence.
    if not a.columns:  # numbered features have only their blends
        return bool(means)
    if deviations:  # these depend on how the columns vary together, and don't agree by chance
        return True
    return math.prod(map(_chance_of_agreeing, a.columns.values())) <= _UNLIKELY


def _columns_agree(a: ColumnProfile, b: ColumnProfile | None) -> bool:
    """Return whether a column has the same figures at two sites. `b` is None if one lacks it."""
    if b is None or a.filled != b.filled:
        return False
    if a.mean is None or b.mean is None:  # a column of text has no mean
        return a.mean == b.mean and _category_counts(a) == _category_counts(b)
    # This is the standard error. A constant column has none, so it is only allowed its rounding.
    error = a.deviation / math.sqrt(a.filled) if a.deviation else _CLOSE * abs(a.mean)
    return max(abs(a.mean - b.mean), abs(a.deviation - b.deviation)) <= _CLOSE * error


def _category_counts(column: ColumnProfile) -> Counter[str]:
    """Count the cells in each category. Spellings of one label, like 1 and 1.0, count as one."""
    counts: Counter[str] = Counter()
    for text, count in (column.categories or {}).items():
        counts[label_key(text)] += count
    return counts


def _chance_of_agreeing(column: ColumnProfile) -> float:
    """Estimate roughly how likely other rows are to give this column the same figures.

    A column that was balanced or standardised at each site has the same figures by design, so its
    chance is 1.
    """
    mean = column.mean
    variance = column.deviation**2
    if mean is None:
        return _chance_of_same_counts(list(_category_counts(column).values()))
    holds_zeros_and_ones = math.isclose(variance, mean * (1 - mean), rel_tol=1e-6)
    if holds_zeros_and_ones:
        ones = round(mean * column.filled)
        zeros = round((1 - mean) * column.filled)
        return _chance_of_same_counts([ones, zeros])
    is_centred = abs(mean) < _CLOSE * column.deviation
    if not variance or is_centred:
        return 1.0
    return _CLOSE


def _chance_of_same_counts(counts: list[int]) -> float:
    """Estimate how likely other rows are to have as many cells in each category."""
    if not counts or max(counts) - min(counts) <= 1:  # the categories may be balanced by design
        return 1.0
    # A count of n varies by about √n between samples. The largest count follows from the others.
    return math.prod(1 / math.sqrt(max(count, 1)) for count in sorted(counts)[:-1])
