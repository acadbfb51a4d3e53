"""Check that the times of a Cox model are durations, and not the dates on which they ended."""

from __future__ import annotations

import numpy as np

from dsadmm.data.readers.cells import Cells
from dsadmm.data.sites.disguises import are_dates
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array
from dsadmm.notices import Notice

_NEED = (
    "a Cox model needs a duration: the time from each row's own start until its event, or until it "
    "was last seen"
)
_FIRST_YEAR = 1900  # dates are greater, whether they count years, days or seconds
_FAR_FROM_ZERO = 2.0  # dates lie at least this many times their own range from zero
_FEWEST_ROWS = 8  # the range of fewer times says too little


def check_not_dates(cells: Cells) -> None:
    """Refuse dates, whether they are written as 2024-01-31 or as 20240131."""
    if cells.holds_text():
        holds_dates = cells.holds_dates()
    else:
        values = cells.numbers("correct it, or count it as missing with --missing").values
        holds_dates = are_dates(values[~np.isnan(values)])
    if holds_dates:
        raise InputError(f"{cells.label} holds dates, but {_NEED}. Subtract the starting dates")


def time_notices(label: str, times: Array) -> list[Notice]:
    """Warn of times that are all far from zero, as a spreadsheet's numbers for dates are."""
    if len(times) < _FEWEST_ROWS:
        return []
    if times.min() < max(_FIRST_YEAR, _FAR_FROM_ZERO * np.ptp(times)):
        return []
    text = f"the times in {label} are all far from zero, as dates would be, but {_NEED}"
    return [Notice.warning("times-like-dates", text)]
