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
    _refuse(target, values, values < 0, "is negative")
    if are_shares:
        _check_shares(target, values, trials)
        return values * trials
    counts = np.round(values)
    _refuse(target, values, is_fractional(values), "is not a whole number")
    _refuse(target, values, counts > trials, "is more than the row's number of trials")
    return counts


def _check_shares(target: Cells, shares: Array, trials: Array) -> None:
    is_neither = (shares > 1) & is_fractional(shares)
    _refuse(target, shares, is_neither, "is neither a whole number nor a share from 0 to 1")
    _refuse(target, shares, shares > 1, "is above 1, though other rows hold shares")
    _refuse(target, shares, (shares > 0) & (trials == 0), "is a share of no trials")


def _refuse(target: Cells, values: Array, is_bad: NDArray[np.bool_], problem: str) -> None:
    """Raise an error for the first bad row, if there is one."""
    if is_bad.any():
        row = int(is_bad.argmax())
        raise BadValue(target.where(row), spelled(float(values[row])), f"{problem}. {_ADVICE}")
