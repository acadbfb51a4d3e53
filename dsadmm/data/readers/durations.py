"""Durations, as spreadsheets, Python, pandas and ISO 8601 spell them."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

_SECONDS_IN = {"days": 86_400, "hours": 3_600, "minutes": 60, "seconds": 1}
_AMOUNT = r"\d{1,15}(?:[.,]\d+)?"
_SHORT_CLOCK = re.compile(r"\d{1,15}:[0-5]\d")  # 12:30
_SPELLINGS = (
    # 26:05:00, and "1 day, 2:05:00"
    re.compile(
        r"(?:(?P<days>-?\d{1,15}) (?:days?,? )?\+?)?"
        r"(?P<hours>\d{1,15}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    ),
    # P1DT2H5M
    re.compile(
        rf"P(?=.*\d)(?:(?P<days>{_AMOUNT})D)?"
        rf"(?:T(?:(?P<hours>{_AMOUNT})H)?(?:(?P<minutes>{_AMOUNT})M)?(?:(?P<seconds>{_AMOUNT})S)?)?"
    ),
    # 3 days
    re.compile(r"(?P<days>-?\d{1,15}) days?"),
    # 93900.0 seconds, as `spelled_duration` writes it
    re.compile(r"(?P<seconds>-?\d+(?:\.\d+)?(?:e[-+]\d\d)?) seconds"),
)


def spelled_duration(seconds: float | None) -> str:
    """Return the text that a table holds for a stored duration. It is empty for a missing one."""
    if seconds is None or math.isnan(seconds):
        return ""
    return f"{seconds} seconds"


def seconds_of(text: str) -> float | None:
    """Return the length of a duration in seconds, or None if the text is not a duration."""
    for spelling in _SPELLINGS:
        if match := spelling.fullmatch(text):
            amounts = {unit: amount for unit, amount in match.groupdict().items() if amount}
            return sum(
                float(amount.replace(",", ".")) * _SECONDS_IN[unit]
                for unit, amount in amounts.items()
            )
    return None


def doubtful_duration(texts: Sequence[str]) -> str | None:
    """Return a text such as 12:30 that stands among other spellings, if there is one.

    It may count hours and minutes, or minutes and seconds. That changes the order of the times,
    unless all of them are spelled in this way.
    """
    short = [text for text in texts if _SHORT_CLOCK.fullmatch(text)]
    return short[0] if 0 < len(short) < len(texts) else None
