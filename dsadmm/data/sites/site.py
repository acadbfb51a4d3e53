"""One file's way into a job: read it, sum it up, and encode it as agreed."""

from __future__ import annotations

import logging
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from dsadmm.data.encoding.labels import (
    label_key,
    named_labels,
)
from dsadmm.data.encoding.roles import (
    check_roles,
)
from dsadmm.data.encoding.schema import Encoding
from dsadmm.data.messages import naming, told
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.arrays import read_arrays
from dsadmm.data.readers.contents import TEXT, Matrix, Table
from dsadmm.data.readers.databases import Database
from dsadmm.data.readers.files import read_file
from dsadmm.data.readers.frames import is_frame, read_frame, with_column
from dsadmm.data.readers.header import judge
from dsadmm.data.readers.numbers import tidy
from dsadmm.data.sites.disclosure import check_tail
from dsadmm.data.sites.pipeline import encode_alone, prepare
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Shard
from dsadmm.notices import Notice
from dsadmm.task import Target, Task

log = logging.getLogger(__name__)

Source: TypeAlias = str | os.PathLike[str] | Database


def load(path: str | os.PathLike[str], options: ReadOptions, task: Task) -> tuple[Shard, Encoding]:
    """Read one file that holds all of a job's rows."""
    _check(options, task, options.roles)
    with naming(os.fspath(path)):
        return encode_alone(read_file(path, options), options, task)


def from_arrays(
    X: Any,
    y: Any,
    task: Task,
    options: ReadOptions | None = None,
    roles: Mapping[str, Any] | None = None,
) -> tuple[Shard, Encoding]:
    """Check arrays or lists, or encode a data frame, whose `y` may be a column's name.

    `roles` has the values of those roles for which the options name no column.
    """
    options, roles = options or ReadOptions(), roles or {}
    _check(options, task, {**options.roles, **roles})
    if isinstance(X, str | os.PathLike):
        raise InputError("X must be a data frame or an array, not a path: read the file first")
    if not is_frame(X):
        return encode_alone(read_arrays(X, y, roles), options, task)
    table = read_frame(X)
    if isinstance(y, str):
        options = replace(options, target=y)
    elif y is None and options.target is None:
        raise InputError("give y, or the name of the data frame's target column")
    for role, values in {**roles, "target": y}.items():
        if values is not None and not isinstance(values, str):
            table = with_column(table, values, role)
            named: dict[str, Any] = {role: (table.header or [""])[-1]}
            options = replace(options, **named)
    return encode_alone(table, options, task)


def read_source(
    source: Source, options: ReadOptions, peer: str | None, restrictions: Restrictions
) -> Table | Matrix:
    if peer is not None and options.skip_line:
        raise InputError("--skip-line is for a single file; delete the line from the peer's own")
    try:
        contents = source.read() if isinstance(source, Database) else read_file(source, options)
    except InputError as error:
        if restrictions.columns is None:
            raise
        log.warning("its data can't be read: %s", told(error, discreet=True))
        raise InputError("it can't be read. The cause may name a column, so see its log") from None
    if peer is not None and isinstance(contents, Table):
        _check_header_is_no_row(contents)
    return contents


class Site:
    """A peer's own rows. Its summary and its errors go to others, so neither quotes a row.

    Making one checks all that can be checked before anything leaves the site.
    """

    def __init__(
        self,
        source: Source | None,
        options: ReadOptions,
        task: Task,
        name: str,
        restrictions: Restrictions | None = None,
    ) -> None:
        """With no source, the peer takes part and has no rows."""
        _check(options, task, options.roles)
        self._source, self._name, self._task = f"the data of peer {name}", name, task
        self.restrictions = rules = (source and restrictions) or Restrictions()
        with naming(self._source, discreet=True):
            contents: Table | Matrix = read_arrays(np.zeros((0, 1)), np.zeros(0))
            if source is not None:
                contents = read_source(source, options, name, rules)
            self.digest, self.order = contents.digests()  # to tell whether the rows have changed
            self._prepared = prepare(*rules.apply(contents, options), task, name, rules)
        self.rows = self._prepared.summary.rows
        if source is None:
            self._prepared.summary.notices[:] = [Notice.info("no-file", f"peer {name}: no rows")]

    def add_notice(self, text: str) -> None:
        """Warn that the site's file has changed since the job began, in these words."""
        notice = Notice.warning("file-changed", f"peer {self._name}: {text}")
        self._prepared.summary.notices.insert(0, notice)

    def summary(self) -> str:
        withheld = [] if self.restrictions.covariances else [self._name]
        return replace(self._prepared.summary, no_covariances=withheld).to_text()

    def check_agreed(self, encoding: Encoding, coefficients: int) -> None:
        """What only the agreement tells: the model's size, and how many rows the others have."""
        with naming(self._source, discreet=True):
            self.restrictions.check_peers(sum(rows > 0 for rows, _ in encoding.sites.values()))
            self.restrictions.check_features(coefficients, self.rows)
            check_tail(self._task, encoding.rows)

    def encode(self, encoding: Encoding) -> Shard:
        with naming(self._source, discreet=True):
            return self._prepared.encode(encoding)


def _check(options: ReadOptions, task: Task, roles: Mapping[str, object]) -> None:
    named = named_labels(options)
    if named and "trials" in roles:
        raise InputError(f"{next(iter(named))} can't go with --trials, whose target is a number")
    if named and task.target != Target.TWO_CLASSES:
        raise InputError(f"{next(iter(named))} needs --loss logistic or --loss hinge")
    if len({label_key(label) for label in named.values()}) < len(named):
        raise InputError("--positive-label and --negative-label name the same label")
    if options.event_value is not None and task.target != Target.TIME:
        raise InputError("--event-value needs --loss cox; for two classes, see --positive-label")
    check_roles(roles, task)


def _check_header_is_no_row(table: Table) -> None:
    """Column names leave the site, so --header must not make names of a row."""
    if table.header is None or not (table.separator or table.mark) or not len(table.places):
        return
    step = max(1, len(table.places) // 1000)
    columns = [
        map(tidy if column.dtype == TEXT else str, column[::step].tolist())
        for column in table.columns
    ]
    if not judge(table.header, [list(row) for row in zip(*columns, strict=True)]):
        raise InputError(
            "its header can't be told from a row of data, and a peer sends no row to others; "
            "give the columns names that are words, or use --no-header"
        )
