"""A site's columns that have roles: their checks, their part of the summary, and the folds."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dsadmm.data.encoding.labels import labels_of
from dsadmm.data.encoding.roles import WORDS, check_range, event_values, role_numbers
from dsadmm.data.readers.cells import Cells
from dsadmm.data.sites.disclosure import FEWEST
from dsadmm.data.sites.partition import seeded_folds
from dsadmm.data.sites.summary import Summary
from dsadmm.limits import MAX_FOLDS
from dsadmm.linalg.arrays import Array
from dsadmm.task import Task


def check_role_columns(roles: Mapping[str, Cells]) -> None:
    """Refuse the numbers that a role can't have, such as a negative weight."""
    for role, cells in roles.items():
        if role not in WORDS:
            check_range(role, cells, role_numbers(role, cells))


def with_roles(summary: Summary, roles: Mapping[str, Cells]) -> Summary:
    """Return the summary with what the other sites must know of these columns."""
    if "weights" in roles:
        summary = replace(summary, weight=float(role_numbers("weights", roles["weights"]).sum()))
    if "event" in roles:
        summary = replace(summary, events=event_values(roles["event"]))
    if "fold_column" in roles:
        summary = replace(summary, folds=labels_of(roles["fold_column"])[: MAX_FOLDS + 1])
    return summary


def draw_folds(
    rows: int, classes: Array | None, roles: Mapping[str, Cells], task: Task, peer: str | None
) -> Array | None:
    """Return each row's fold, if the job cross-validates and no column gives the folds."""
    if "fold_column" in roles or not task.folds:
        return None
    groups = np.zeros(rows) if classes is None else classes
    if "event" in roles:
        groups = role_numbers("event", roles["event"])
    seed = [task.seed, zlib.crc32((peer or "").encode())]
    return seeded_folds(groups, task.folds, seed, FEWEST if peer else 1)
