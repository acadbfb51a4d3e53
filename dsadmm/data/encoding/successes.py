"""The target of a grouped binomial row: the number of successes in its trials, or their share."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.messages import BadValue
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.numbers import spelled
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array

_ROUNDING = 1e-9  # a count that was worked out, as a share times a size, may be off by this part
_ADVICE = "With --trials, the target must be the number of successes in every row, or their share"


def is_fractional(counts: Array) -> NDArray[np.bool_]:
    """Return which of these are not whole numbers, even allowing for rounding."""
    return np.abs(counts - np.round(counts)) > _ROUNDING * np.abs(counts)


def successes(target: Cells, trials: Array, are_shares: bool) -> Array:
    """Return each row's number of successes, or NaN if its target or its trials are missing."""
    numbers = target.numbers("correct it, count it as missing with --missing, or see --target")
    if numbers.unit == "%":
        raise InputError(f"{target.label} holds percentages. {_ADVICE} from 0 to 1")
    values = numbers.values
    problems = {"is negative": values < 0}
    if are_shares:
        counts = values * trials
        is_mixed = "is neither a whole number nor a share from 0 to 1"
        problems[is_mixed] = (values > 1) & is_fractional(values)
        problems["is above 1, though other rows hold shares"] = values > 1
        problems["is a share of no trials"] = (values > 0) & (trials == 0)
    else:
        counts = np.round(values)
        problems["is not a whole number"] = is_fractional(values)
        problems["is more than the row's number of trials"] = counts > trials
    for problem, bad in problems.items():
        if bad.any():
            row = int(bad.argmax())
            raise BadValue(target.where(row), spelled(float(values[row])), f"{problem}. {_ADVICE}")
    return counts
