"""What a file says about a column, beyond the values in its cells."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class ColumnFacts:
    """Facts that hold for a whole column, and so for any selection of its rows.

    The defaults are for a column of which nothing more is known, as in a CSV file.
    """

    # The code of each category, by its tidy text. Categories that no row has are included.
    codes: Mapping[str, float] = field(default_factory=dict)
    # True if the file stores the codes, and the texts are its labels for them. False if the codes
    # are only places in an order.
    is_labelled: bool = False
    # The file's label for each code that has one. A column of numbers may have some too.
    labels: Mapping[float, str] = field(default_factory=dict)
    # True for a Cox model's time. It may hold durations, since its unit does not matter.
    is_time: bool = False


NO_FACTS = ColumnFacts()
