"""Numbers that stand for "not known", such as -999."""

from __future__ import annotations

import re
from functools import lru_cache

import numpy as np

from dsadmm.data.readers.numbers import as_typed, spelled
from dsadmm.linalg.arrays import Array

# 99, -999.9, 888, 997, 10000, -1.
_CODE = re.compile(r"-?(9+[678]?(\.9+)?|8+|7+|6{3,}|1{4,}|10{2,})|-[1-9]")
# Programs that have no missing value write the least or greatest number of a type instead.
_TYPE_LIMITS = frozenset(
    [float(2**bits - less) for bits in (15, 16, 31, 32, 63, 64) for less in (0, 1)]
    + [float(np.finfo(kind).max) for kind in (np.float32, np.float64)]
)
_FAR = 3.0  # times the range of the other values, for a value that is a code or is repeated
_VERY_FAR = 1000.0  # the same for any value
_MOST_CODES = 3  # in a row, as in 97, 98, 99
_SAMPLE = 1000  # values that are enough to rule most columns out


@lru_cache(maxsize=1024)  # columns of whole numbers often end in the same values
def is_code(value: float) -> bool:
    """Return whether people or programs often write this number for "not known"."""
    return abs(value) in _TYPE_LIMITS or _CODE.fullmatch(spelled(as_typed(value))) is not None


def find_sentinels(values: Array) -> list[float]:
    """Return the values that lie far from all the rest. `values` has no NaN."""
    if len(values) < 3:
        return []
    ends = float(values.min()), float(values.max())
    found = _type_limits(values, ends)
    if found:
        return found + find_sentinels(values[~np.isin(values, found)])
    for pick, end in zip((np.min, np.max), ends, strict=True):
        rest, candidates = values, list[float]()
        while len(rest) > 3 and len(candidates) < _MOST_CODES:
            if candidates:
                end = float(pick(rest))
            others = rest != end
            repeats = len(rest) - int(np.count_nonzero(others))
            if len(rest) - repeats < 3:
                break
            if not (repeats > 1 or is_code(end) or _may_be_very_far(end, rest[:_SAMPLE])):
                break
            rest = rest[others]
            candidates.append(end)
            if _is_apart(end, repeats, rest):
                found += candidates
                values = rest
                break
    return found


def _type_limits(values: Array, ends: tuple[float, float]) -> list[float]:
    """Return the ends that are limits of a type, and far greater in size than the other values."""
    limits = [end for end in ends if abs(end) in _TYPE_LIMITS]
    if not limits:
        return []
    sizes = np.abs(values[~np.isin(values, limits)])
    return [limit for limit in limits if len(sizes) and abs(limit) / _FAR > sizes.max()]


def _may_be_very_far(value: float, sample: Array) -> bool:
    others = sample[sample != value]
    low, high = float(others.min()), float(others.max())  # the value occurs only once
    return max(low - value, value - high) > _VERY_FAR * (high - low)


def _is_apart(value: float, repeats: int, rest: Array) -> bool:
    low, high = float(rest.min()), float(rest.max())
    gap = max(low - value, value - high)
    if low == high:
        return False
    if gap > _VERY_FAR * (high - low):
        return True
    if not (repeats > 1 or is_code(value)):
        return False
    if gap > _FAR * (high - low) and (is_code(value) or len(np.unique(rest[:_SAMPLE])) >= 5):
        return True
    if value < 0 <= low and is_code(value) and (repeats > 1 or value < -1):
        # A negative code among measurements that can't be negative, unless it is the next step.
        return len(np.unique(rest[:_SAMPLE])) >= 5 and (value < -1 or low > 0)
    if value == 0 and repeats > 2 and len(np.unique(rest[:_SAMPLE])) >= 10:
        lower, upper = np.percentile(rest, [25, 75])
        return bool(gap > upper - lower > 0)
    return False
