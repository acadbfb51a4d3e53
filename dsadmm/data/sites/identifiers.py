"""Recognise a column whose values tell rows apart, as names and record numbers do."""

from __future__ import annotations

from dsadmm.data.messages import column_label, counted
from dsadmm.errors import InputError


def looks_like_id(distinct: int, cells: int) -> bool:
    """Whether so few cells share a value that the values tell rows apart, rather than groups."""
    return (distinct >= 8 and distinct > 0.9 * cells) or (distinct > 20 and distinct > cells / 2)


def id_error(name: str, distinct: int, cells: int) -> InputError:
    return InputError(
        f"{column_label(name)} looks like an id or free text, with {distinct:,} different values "
        f"in {counted(cells, 'cell')}; leave it out with --ignore, or keep it with --categorical"
    )
