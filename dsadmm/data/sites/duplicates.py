"""Sites that hold the same rows, found by comparing their profiles."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

from dsadmm.data.encoding.labels import label_key
from dsadmm.data.messages import counted
from dsadmm.data.sites.profiles import ColumnProfile, Profile
from dsadmm.notices import Notice

# Figures of different rows lie about a standard error apart. Those of a copy lie within this share
# of one, even if its format keeps only five or six digits.
_CLOSE = 1e-3
_UNLIKELY = 1e-3  # the greatest chance of a coincidence at which sites are still named
_MOST_NAMED = 8


def duplicate_notices(profiles: Sequence[Profile]) -> list[Notice]:
    """One notice for each group of sites that seem to hold the same rows."""
    groups: list[list[Profile]] = []
    for profile in profiles:
        group = next((group for group in groups if _are_same(group[0], profile)), None)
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


def _are_same(a: Profile, b: Profile) -> bool:
    if not a.rows or a.rows != b.rows or len(a.columns) != len(b.columns):
        return False
    # A site may have sent fewer of these figures than the other, or none.
    means = list(zip(a.blends.means, b.blends.means, strict=False))
    deviations = list(zip(a.blends.deviations, b.blends.deviations, strict=False))
    if any(abs(x - y) > _CLOSE / math.sqrt(a.rows) for x, y in means + deviations):
        return False
    if not all(_are_alike(own, b.column(name)) for name, own in a.columns.items()):
        return False
    if not a.columns:  # numbered features have only their blends
        return bool(means)
    return bool(deviations) or math.prod(map(_chance, a.columns.values())) <= _UNLIKELY


def _are_alike(a: ColumnProfile, b: ColumnProfile | None) -> bool:
    if b is None or a.filled != b.filled:
        return False
    if a.mean is None or b.mean is None:
        return a.mean == b.mean and _counts(a) == _counts(b)
    error = a.deviation / math.sqrt(a.filled) if a.deviation else _CLOSE * abs(a.mean)
    return max(abs(a.mean - b.mean), abs(a.deviation - b.deviation)) <= _CLOSE * error


def _counts(column: ColumnProfile) -> Counter[str]:
    counts: Counter[str] = Counter()
    for text, count in (column.categories or {}).items():
        counts[label_key(text)] += count
    return counts


def _chance(column: ColumnProfile) -> float:
    """Roughly how likely other rows are to give this column the same figures.

    A column that was balanced or standardised at each site has the same figures by design.
    """
    size, mean, variance = column.filled, column.mean, column.deviation**2
    if mean is None:
        counts = list(_counts(column).values())
    elif math.isclose(variance, mean * (1 - mean), rel_tol=1e-6):  # it holds zeros and ones
        counts = [round(mean * size), round((1 - mean) * size)]
    elif not variance or abs(mean) < _CLOSE * column.deviation:
        return 1.0
    else:
        return _CLOSE
    if not counts or max(counts) - min(counts) <= 1:
        return 1.0
    return math.prod(1 / math.sqrt(max(count, 1)) for count in sorted(counts)[:-1])
