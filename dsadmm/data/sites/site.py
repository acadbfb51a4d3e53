"""One file's way into a job: read it, sum it up, and encode it as agreed."""

from __future__ import annotations

import hashlib
import os
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.features import (
    Gaps,
    matrix_features,
    table_features,
)
from dsadmm.data.encoding.labels import (
    MOST_LISTED,
    distinct_labels,
    label_key,
    label_texts,
    named_labels,
    signs,
)
from dsadmm.data.encoding.schema import Encoding
from dsadmm.data.messages import column_label, counted, naming
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.binary import read_arrays
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.columns import (
    cells_of,
    column_names,
    find_columns,
    match_names,
    no_such_column,
    require_column,
)
from dsadmm.data.readers.contents import Matrix, Table
from dsadmm.data.readers.files import read_file
from dsadmm.data.readers.header import judge
from dsadmm.data.readers.numbers import tidy
from dsadmm.data.sites.agreement import encoding_of, looks_like_id
from dsadmm.data.sites.describing import describe_column, describe_indices
from dsadmm.data.sites.summary import ColumnSummary, Summary
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, Shard

# A target with more values is refused without the cost of sorting them.
_PLAINLY_NO_CLASSES = 1000
# Options that pick out fewer of a site's rows would make its sums and categories those rows.
_FEWEST_PICKED_ROWS = 10
_TARGET_ADVICE = "correct it, count it as missing with --missing, or see --target"


def load(
    path: str | os.PathLike[str], options: ReadOptions, classify: bool
) -> tuple[Shard, Encoding]:
    """Read one file that holds all of a job's rows."""
    _check(options, classify)
    with naming(os.fspath(path)):
        return _Rows(read_file(path, options), options, classify).alone()


def from_arrays(
    X: Any, y: Any, classify: bool, options: ReadOptions | None = None
) -> tuple[Shard, Encoding]:
    """Check NumPy, SciPy or list input. Of the options, only the two labels apply."""
    options = options or ReadOptions()
    _check(options, classify)
    return _Rows(read_arrays(X, y), options, classify).alone()


class Site:
    """A peer's own file. Its summary and its errors go to others, so neither quotes a row."""

    def __init__(
        self, path: str | os.PathLike[str] | None, options: ReadOptions, classify: bool, name: str
    ) -> None:
        """With no path, the peer takes part and has no rows."""
        _check(options, classify)
        self._source, self._name = f"the data of peer {name}", name
        self.digest = ""  # of the file, to tell whether it has changed
        with naming(self._source, discreet=True):
            contents: Table | Matrix = (
                read_arrays(np.zeros((0, 1)), np.zeros(0))
                if path is None
                else read_file(path, options)
            )
            if isinstance(contents, Table):
                _check_header_is_no_row(contents)
            self._rows = _Rows(contents, options, classify, name)
            if path is not None:
                with open(path, "rb") as file:
                    self.digest = hashlib.file_digest(file, "sha256").hexdigest()
        self.rows = self._rows.summary.rows

    def add_notice(self, text: str) -> None:
        self._rows.summary.notices.insert(0, f"peer {self._name}: {text}")

    def summary(self) -> str:
        return self._rows.summary.to_text()

    def encode(self, encoding: Encoding) -> Shard:
        with naming(self._source, discreet=True):
            return self._rows.encode(encoding)


def _check(options: ReadOptions, classify: bool) -> None:
    named = named_labels(options)
    if named and not classify:
        raise InputError(f"{next(iter(named))} needs --loss logistic or --loss hinge")
    if len({label_key(label) for label in named.values()}) < len(named):
        raise InputError("--positive-label and --negative-label name the same label")


def _check_header_is_no_row(table: Table) -> None:
    """Column names leave the site, so --header must not make names of a row."""
    if table.header is None or table.separator is None or not len(table.places):
        return
    step = max(1, len(table.places) // 1000)
    columns = [[tidy(text) for text in column[::step].tolist()] for column in table.columns]
    if not judge(table.header, [list(row) for row in zip(*columns, strict=True)]):
        raise InputError(
            "its header can't be told from a row of data, and a peer sends no row to others; "
            "give the columns names that are words, or use --no-header"
        )


class _Rows:
    """The rows that have a target, and their summary. `peer` is None if no one else will see it."""

    def __init__(
        self,
        contents: Table | Matrix,
        options: ReadOptions,
        classify: bool,
        peer: str | None = None,
    ) -> None:
        self._options, self._classify, self._peer = options, classify, peer
        self._notices = list(contents.notices)
        self._cells: dict[str, Cells] = {}
        self.summary = Summary(peer or "", sites=0)
        if len(contents.places) and isinstance(contents, Table):
            self._read_table(contents)
        elif len(contents.places) and isinstance(contents, Matrix):
            self._read_matrix(contents)
        if not self.summary.rows:
            self._notices.append("no rows")
        prefix = "" if peer is None else f"peer {peer}: "
        self.summary = replace(self.summary, notices=[prefix + text for text in self._notices])

    def alone(self) -> tuple[Shard, Encoding]:
        encoding = encoding_of(self.summary, self._options, self._classify)
        return self.encode(encoding), encoding

    def encode(self, encoding: Encoding) -> Shard:
        from scipy.sparse import csr_array

        rows = self.summary.rows
        if not rows:
            return Shard(csr_array((0, encoding.features)), np.zeros(0))
        if encoding.layout != self.summary.layout or self._classify != bool(encoding.labels):
            raise InputError("the agreed encoding is not for this file")
        if encoding.layout == "table":
            matches = match_names([column.name for column in encoding.columns], list(self._cells))
            if len(matches) != len(encoding.columns):
                raise InputError("the agreed encoding has columns that this file lacks")
            cells = {name: self._cells[own] for name, own in matches.items()}
            X = table_features(cells, rows, encoding, Gaps())
        else:
            X = matrix_features(self._X, encoding.index_base, encoding.features)
        if encoding.labels is None:
            return Shard(X, self._target.numbers(_TARGET_ADVICE).values)
        return Shard(X, signs(self._target, encoding.labels))

    def _read_matrix(self, matrix: Matrix) -> None:
        for option in ("target", "ignore", "categorical"):
            if getattr(self._options, option):
                raise InputError(f"--{option} is for CSV and Parquet files, and this is neither")
        if matrix.target is None:
            raise InputError("there are features but no target (labels, or an array y)")
        self._target = Cells(None, matrix.target, matrix.places)
        keep = self._select_rows(declared=False)
        if not keep.all():
            matrix = matrix.take(keep)
            assert matrix.target is not None
            self._target = Cells(None, matrix.target, matrix.places)
        self._X = matrix.X
        if matrix.layout == "libsvm":
            indices = describe_indices(matrix, self._peer)
            self.summary = replace(self.summary, layout="libsvm", indices=indices)
        else:
            self.summary = replace(self.summary, layout="arrays", width=matrix.X.shape[1])

    def _read_table(self, table: Table) -> None:
        options, names = self._options, column_names(table)
        ignored = find_columns(options.ignore, names, "--ignore")
        declared = find_columns(options.categorical, names, "--categorical")
        absent = [
            [option, given]
            for option, found in (("--ignore", ignored), ("--categorical", declared))
            for given, name in found.items()
            if name is None
        ]
        if absent and self._peer is None:  # among sites, another may have the column
            raise no_such_column(absent[0][0], absent[0][1], names, table.header is not None)
        added = {names[position] for position in table.added_columns}
        left_out = {*ignored.values(), *added}
        used = [name for name in names if name not in left_out]
        target = self._find_target(table, names, used)
        if target in ignored.values():
            raise InputError(f"{column_label(target)} is given to both --target and --ignore")
        features = [name for name in used if name != target]
        words = {name for name in declared.values() if name is not None}

        cells, mark = cells_of(table, [*features, target], words, options)
        self._target = cells[target]
        keep = self._select_rows(declared=target in words)
        if not keep.all():
            same_mark = replace(options, decimal=self._target.mark)
            cells, _ = cells_of(table.take(keep), [*features, target], words, same_mark)
        self._target = cells.pop(target)
        self._cells = cells
        unit = "" if self._classify else self._target.numbers(_TARGET_ADVICE).unit
        self.summary = replace(
            self.summary,
            layout="table",
            target=ColumnSummary(target, self.summary.peer, self.summary.rows, unit=unit),
            columns=[
                describe_column(name, cells[name], name in words, self._peer, self._notices)
                for name in features
            ],
            file_columns=[name for name in names if name not in added or name == target],
            has_header=table.header is not None,
            absent=absent,
            styles=[table.separator + mark] if table.separator and mark else [],
        )

    def _find_target(self, table: Table, names: list[str], used: list[str]) -> str:
        if len(names) < 2:
            raise InputError(
                "it is not LIBSVM, and as a table it has one column, where a target and a feature "
                "need two; if its cells are separated, name the separator with --separator"
            )
        if self._options.target is None:
            if not used:
                raise InputError("--ignore leaves no column")
            return used[-1]
        return require_column(self._options.target, names, "--target", table.header is not None)

    def _select_rows(self, declared: bool) -> NDArray[np.bool_]:
        """Which rows to keep, by their target. The summary gains their counts and labels."""
        state = self._classes(declared) if self._classify else self._quantities()
        keep = state == 1
        is_picked = bool(self._options.missing) or (state == 0).any()
        if (
            self._peer is not None
            and is_picked
            and 0 < keep.sum() < _FEWEST_PICKED_ROWS <= len(keep)
        ):
            raise InputError(
                f"the labels or --missing leave fewer than {_FEWEST_PICKED_ROWS} of its rows, and "
                "a peer sends no sums of so few; leave this peer out, or keep more classes"
            )
        self.summary = replace(
            self.summary,
            sites=int(keep.any()),
            rows=int(keep.sum()),
            without_target=int(np.isnan(state).sum()),
            other_classes=int((state == 0).sum()),
        )
        return keep

    def _quantities(self) -> Array:
        """1 for each row that has a target, NaN for the others."""
        target = self._target
        if target.holds_text() and (words := [t for t in label_texts(target) if t is not None]):
            raise target.error(
                words[0],
                "is text, but the target of this loss is a number. To classify, use "
                "--loss logistic or --loss hinge; for another column, use --target",
            )
        return np.where(np.isnan(target.numbers(_TARGET_ADVICE).values), np.nan, 1.0)

    def _classes(self, declared: bool) -> Array:
        """1 for each row to keep, 0 for one of a class that is left out, NaN for no label."""
        target = self._target
        named = {label_key(label) for label in named_labels(self._options).values()}
        if not named and self._peer is None and len(target.words.texts) > _PLAINLY_NO_CLASSES:
            self.summary = replace(self.summary, unlisted_labels=True)
            return np.ones(len(target.words.codes))
        texts = label_texts(target)
        labels = distinct_labels(text for text in texts if text is not None)
        if not declared and not target.holds_text():
            target.numbers(_TARGET_ADVICE + " and --categorical")
        if self._peer is not None and looks_like_id(len(labels), sum(target.words.counts)):
            raise InputError(
                f"{target.label} has {counted(len(labels), 'different value')}, which tell its "
                "rows apart and are not classes; see --target, or use --loss squared"
            )
        unlisted = len(labels) > MOST_LISTED
        listed = [label for label in labels if not unlisted or label_key(label) in named]
        self.summary = replace(self.summary, labels=listed, unlisted_labels=unlisted)
        kept = (np.nan if t is None else len(named) < 2 or label_key(t) in named for t in texts)
        return target.words.spread(kept, np.nan)
