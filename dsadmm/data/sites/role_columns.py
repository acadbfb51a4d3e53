"""Check and summarise a site's columns that have roles, and draw the folds that depend on them.

A role is any use of a column other than as a feature or as the target, such as weights or clusters.
"""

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
        are_shares = "target" in _fractional(roles, target)
        successes(target, trials, are_shares)  # for its errors alone
    if "cluster" in roles and "fold_column" in roles:
        _check_clusters_are_whole(roles["cluster"], roles["fold_column"])


def _check_clusters_are_whole(clusters: Cells, folds: Cells) -> None:
    """Refuse a column of folds that divides a cluster."""
    fold_of_row = role_numbers("fold_column", folds)
    _, first_rows, cluster_of_row = np.unique(
        role_numbers("cluster", clusters), return_index=True, return_inverse=True
    )
    fold_of_cluster = fold_of_row[first_rows]
    is_elsewhere = fold_of_row != fold_of_cluster[cluster_of_row]
    if is_elsewhere.any():
        raise InputError(
            f"{folds.where(int(is_elsewhere.argmax()))} puts the row in another fold than the "
            "first row of its cluster. Give each cluster one fold, or let --cv draw the folds"
        )


def _fractional(roles: Mapping[str, Cells], target: Cells) -> list[str]:
    """Return those of "target" and "weights" that hold a number which is not whole.

    A fraction makes the targets of grouped rows shares, and the weights no frequencies.
    """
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
    # Each fold gets its share of each group.
    if "event" in roles:
        groups = role_numbers("event", roles["event"])
    elif classes is not None:
        groups = classes
    else:
        groups = np.zeros(rows)
    seed = [task.seed, zlib.crc32((peer or "").encode())]
    clusters = role_numbers("cluster", roles["cluster"]) if "cluster" in roles else None
    return seeded_folds(groups, task.folds, seed, FEWEST if peer else 1, clusters)
