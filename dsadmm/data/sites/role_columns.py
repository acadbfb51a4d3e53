"""A site's columns that have roles: their checks, their part of the summary, and the folds."""

from __future__ import annotations

import zlib
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from dsadmm.data.encoding.labels import labels_of
from dsadmm.data.encoding.roles import WORDS, check_range, role_numbers, row_weights
from dsadmm.data.encoding.successes import is_fractional, successes
from dsadmm.data.readers.cells import Cells
from dsadmm.data.sites.disclosure import FEWEST
from dsadmm.data.sites.partition import seeded_folds
from dsadmm.data.sites.summary import Summary
from dsadmm.data.sites.target_column import target_numbers
from dsadmm.errors import InputError
from dsadmm.limits import MAX_FOLDS
from dsadmm.linalg.arrays import Array
from dsadmm.task import Task


def check_role_columns(roles: Mapping[str, Cells], target: Cells) -> None:
    """Refuse the values that a role can't have, such as a negative weight."""
    for role, cells in roles.items():
        if role not in WORDS:
            check_range(role, cells, role_numbers(role, cells))
    if "trials" in roles:
        trials = np.round(role_numbers("trials", roles["trials"]))
        successes(target, trials, "target" in _fractional(roles, target))
    if "cluster" in roles and "fold_column" in roles:
        _check_clusters_are_whole(roles["cluster"], roles["fold_column"])


def _check_clusters_are_whole(clusters: Cells, folds: Cells) -> None:
    own_folds = role_numbers("fold_column", folds)
    _, first_rows, of_row = np.unique(
        role_numbers("cluster", clusters), return_index=True, return_inverse=True
    )
    is_elsewhere = own_folds != own_folds[first_rows][of_row]
    if is_elsewhere.any():
        raise InputError(
            f"{folds.where(int(is_elsewhere.argmax()))} puts the row in another fold than the "
            "first row of its cluster. Give each cluster one fold, or let --cv draw the folds"
        )


def _fractional(roles: Mapping[str, Cells], target: Cells) -> list[str]:
    """Name what holds a fraction, of those columns whose meaning depends on that."""
    found = []
    if "trials" in roles and is_fractional(target_numbers(target).values).any():
        found.append("target")
    if "weights" in roles and is_fractional(role_numbers("weights", roles["weights"])).any():
        found.append("weights")
    return found


def with_roles(summary: Summary, roles: Mapping[str, Cells], target: Cells) -> Summary:
    """Return the summary with what the other sites must know of these columns."""
    if (weights := row_weights(roles)) is not None:
        summary = replace(
            summary, weight=float(weights.sum()), fractional=_fractional(roles, target)
        )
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
    clusters = role_numbers("cluster", roles["cluster"]) if "cluster" in roles else None
    return seeded_folds(groups, task.folds, seed, FEWEST if peer else 1, clusters)
