"""Numbers that stand for "not known", such as -999."""

from __future__ import annotations

import re

import numpy as np

from dsadmm.data.readers.numbers import spelled
from dsadmm.linalg.arrays import Array

# 99, -999.9, 888, 997, 10000, -1.
_CODE = re.compile(r"-?(9+[678]?(\.9+)?|8+|7+|6{3,}|1{4,}|10{2,})|-[1-9]")
_FAR = 3.0  # times the range of the other values
_MOST_CODES = 3  # in a row, as in 97, 98, 99


def is_code(value: float) -> bool:
    return _CODE.fullmatch(spelled(value)) is not None


def find_sentinels(values: Array) -> list[float]:
    """Round or repeated values that lie far from all the rest. `values` has no NaN."""
    found: list[float] = []
    for pick in (np.min, np.max):
        rest, ends = values, list[float]()
        while len(rest) > 3 and len(ends) < _MOST_CODES:
            end = float(pick(rest))
            others = rest != end
            repeats = len(rest) - int(np.count_nonzero(others))
            if not (is_code(end) or repeats > 1) or len(rest) - repeats < 3:
                break
            rest = rest[others]
            ends.append(end)
            if _is_apart(end, repeats, rest):
                found += ends
                values = rest
                break
    return found


def _is_apart(value: float, repeats: int, rest: Array) -> bool:
    low, high = float(rest.min()), float(rest.max())
    gap = max(low - value, value - high)
    if low == high:
        return False
    if gap > _FAR * (high - low) and (is_code(value) or len(np.unique(rest[:1000])) >= 5):
        return True
    if value < 0 <= low and is_code(value) and (repeats > 1 or value < -1):
        # A negative code among measurements that can't be negative, unless it is the next step.
        return len(np.unique(rest[:1000])) >= 5 and (value < -1 or low > 0)
    if value == 0 and repeats > 2 and len(np.unique(rest[:1000])) >= 10:
        lower, upper = np.percentile(rest, [25, 75])
        return bool(gap > upper - lower > 0)
    return False
