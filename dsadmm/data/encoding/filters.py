"""The notices on the rows that --where leaves out of a fit, a description or an evaluation."""

from __future__ import annotations

from dsadmm.data.formula.spelling import text_of
from dsadmm.data.messages import counted
from dsadmm.data.options import ReadOptions
from dsadmm.notices import Notice


def filter_notices(options: ReadOptions, failing: int, unknown: int) -> list[Notice]:
    """Return the notices on a filter, if there is one.

    `failing` counts the rows that do not meet it, and `unknown` those that lack a cell it needs.
    """
    if "where" not in options.trees:
        return []
    text = f"--where {text_of(options.trees['where'])} left out {counted(failing + unknown, 'row')}"
    notices = [Notice.info("rows-filtered", text)]
    if unknown:
        text = f"--where left out {counted(unknown, 'row')} for a missing cell (see is.na)"
        notices.append(Notice.warning("filter-undecided", text))
    return notices
