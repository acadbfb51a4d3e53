"""The steps that turn a file's contents into a shard. Each is taken once.

`prepare` takes those that a site can take alone, and ends with the summary that the site sends.
Once the sites have agreed on an encoding, `Prepared.encode` takes the last step.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from dsadmm.data.encoding.features import Gaps, matrix_features, table_features
from dsadmm.data.encoding.labels import named_labels
from dsadmm.data.encoding.roles import shard_extras
from dsadmm.data.encoding.schema import Encoding
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.columns import with_time
from dsadmm.data.readers.contents import Matrix, Table
from dsadmm.data.readers.names import match_names
from dsadmm.data.readers.rules import given_rules
from dsadmm.data.sites.agreement import encoding_of
from dsadmm.data.sites.design import matrix_design, table_design
from dsadmm.data.sites.disclosure import check_options, check_picked
from dsadmm.data.sites.kept_rows import KeptRows, drop_unusable
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.role_columns import check_role_columns, draw_folds
from dsadmm.data.sites.rows import Rows, filter_rows, form_variables, recode
from dsadmm.data.sites.summarising import empty_summary, summarise
from dsadmm.data.sites.summary import Summary
from dsadmm.data.sites.target_column import (
    check_labels_are_classes,
    check_target,
    class_codes,
    encode_target,
)
from dsadmm.data.sites.usage import usage_of
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, Shard
from dsadmm.task import Target, Task


@dataclass(frozen=True)
class Prepared:
    """A file's rows, checked and summed up, as they wait for the encoding."""

    summary: Summary
    task: Task
    kept: KeptRows | None = None  # None if the file is empty
    folds: Array | None = None

    def encode(self, encoding: Encoding) -> Shard:
        """Return the rows as numbers, in the encoding that the sites have agreed on."""
        from scipy.sparse import csr_array

        kept = self.kept
        if kept is None or not len(kept.rows):
            nothing = np.zeros(0)
            offset = nothing if {"offset", "exposure"} & set(encoding.roles) else None
            return Shard(csr_array((0, encoding.features)), nothing, offset=offset)
        has_labels = bool(encoding.labels or encoding.classes)
        if encoding.layout != self.summary.layout or has_labels != self.task.has_labels:
            raise InputError("the agreed encoding is not for this file")
        if encoding.layout == "table":
            agreed = [column.name for column in encoding.columns]
            matches = match_names(agreed, kept.design.features)
            if len(matches) != len(agreed):
                raise InputError("the agreed encoding has columns that this file lacks")
            cells = {name: kept.rows.cells[own] for name, own in matches.items()}
            X = table_features(cells, len(kept.rows), encoding, Gaps())
        else:
            X = matrix_features(kept.rows.X, encoding.index_base, encoding.features)
        extras = shard_extras(kept.roles, encoding)
        y = encode_target(kept.target, encoding, extras.get("trials"))
        return replace(Shard(X, y, folds=self.folds), **extras)


def prepare(
    contents: Table | Matrix,
    options: ReadOptions,
    task: Task,
    peer: str | None = None,
    restrictions: Restrictions | None = None,
) -> Prepared:
    """Recode, filter and check a file's rows, and sum them up for the other sites.

    `peer` is None if no one else will see the summary. Otherwise `restrictions` apply.
    """
    restrictions = restrictions or Restrictions()
    restrictions.check_rows(len(contents.places))
    if not len(contents.places):
        return Prepared(empty_summary(contents, peer), task)
    if isinstance(contents, Table):
        design = table_design(contents, options, peer)
        if task.target is Target.TIME:
            contents = with_time(contents, design.target)
    else:
        design = matrix_design(contents, options)
    task = task.with_roles(design.roles)

    whole = recode(contents, design, options)
    filtered = filter_rows(whole, design)
    if peer is not None and design.where is not None:
        # At once, since even an error would say something of so few rows.
        check_picked(len(filtered.rows), len(whole))
    formed = form_variables(filtered.rows, design, design.variables, restrictions.min_group)
    kept = drop_unusable(formed, design, options, task, peer)

    restrictions.check_rows(len(kept.rows))
    if peer is not None and _is_picked_by_options(kept, options):
        check_picked(len(kept.rows), len(whole))
    check_target(kept.target, task)
    check_role_columns(kept.roles, kept.target)
    classes = None  # only the folds and the checks of disclosure need them
    if task.has_labels and (peer is not None or task.folds):
        classes = class_codes(kept.target, options)
    folds = draw_folds(len(kept.rows), classes, kept.roles, task, peer)
    if peer is not None:
        _check_disclosure(kept, whole, classes, folds, options, task, restrictions)

    sends_covariances = task.covariances and restrictions.are_none
    summary = summarise(contents, whole, filtered, kept, options, task, peer, sends_covariances)
    return Prepared(summary, task, kept, folds)


def encode_alone(
    contents: Table | Matrix, options: ReadOptions, task: Task
) -> tuple[Shard, Encoding]:
    """Take all the steps for a file that holds all of a job's rows."""
    prepared = prepare(contents, options, task)
    encoding = encoding_of(prepared.summary, options, task)
    return prepared.encode(encoding), encoding


def _is_picked_by_options(kept: KeptRows, options: ReadOptions) -> bool:
    """Return whether the job's options may have decided which rows are kept.

    Rows with no target are the file's own doing, unless an option may have emptied the cell.
    """
    dropped = kept.dropped
    is_any_dropped = dropped.other_classes or dropped.incomplete or dropped.weightless
    return bool(is_any_dropped or given_rules(options) or options.trees)


def _check_disclosure(
    kept: KeptRows,
    whole: Rows,
    classes: Array | None,
    folds: Array | None,
    options: ReadOptions,
    task: Task,
    restrictions: Restrictions,
) -> None:
    usage = usage_of(kept.rows, whole, kept.design, task, classes, folds)
    restrictions.check(usage, task)
    check_options(usage, task, bool(named_labels(options)), options.event_value)
    if task.has_labels:
        check_labels_are_classes(kept.target, kept.reading)
