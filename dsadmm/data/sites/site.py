"""One file's way into a job: read it, sum it up, and encode it as agreed."""

from __future__ import annotations

import os
from dataclasses import replace
from itertools import islice
from typing import Any, TypeAlias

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
from dsadmm.data.messages import counted, naming
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.arrays import read_arrays
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.contents import Matrix, Table
from dsadmm.data.readers.databases import Database
from dsadmm.data.readers.files import read_file
from dsadmm.data.readers.frames import is_frame, read_frame, with_column
from dsadmm.data.readers.header import judge
from dsadmm.data.readers.names import (
    match_names,
)
from dsadmm.data.readers.numbers import tidy
from dsadmm.data.readers.rules import given_rules, rules_for
from dsadmm.data.sites.agreement import encoding_of, looks_like_id
from dsadmm.data.sites.describing import (
    describe_columns,
    describe_indices,
    describe_numbers,
)
from dsadmm.data.sites.profiles import MOST_COLUMNS, ColumnProfile, Profile
from dsadmm.data.sites.selection import Selection
from dsadmm.data.sites.summary import ColumnSummary, Summary
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array, Shard

Source: TypeAlias = str | os.PathLike[str] | Database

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
    """Check arrays or lists, or encode a data frame, whose `y` may be a column's name."""
    options = options or ReadOptions()
    _check(options, classify)
    if not is_frame(X):
        return _Rows(read_arrays(X, y), options, classify).alone()
    table = read_frame(X)
    if isinstance(y, str):
        options = replace(options, target=y)
    elif y is not None:
        table = with_column(table, y)
        options = replace(options, target=(table.header or [""])[-1])
    elif options.target is None:
        raise InputError("give y, or the name of the data frame's target column")
    return _Rows(table, options, classify).alone()


def read_source(source: Source, options: ReadOptions, peer: str | None) -> Table | Matrix:
    if peer is not None and options.skip_line:
        raise InputError("--skip-line is for a single file; delete the line from the peer's own")
    contents = source.read() if isinstance(source, Database) else read_file(source, options)
    if peer is not None and isinstance(contents, Table):
        _check_header_is_no_row(contents)
    return contents


class Site:
    """A peer's own rows. Its summary and its errors go to others, so neither quotes a row."""

    def __init__(
        self, source: Source | None, options: ReadOptions, classify: bool, name: str
    ) -> None:
        """With no source, the peer takes part and has no rows."""
        _check(options, classify)
        self._source, self._name = f"the data of peer {name}", name
        with naming(self._source, discreet=True):
            contents = (
                read_arrays(np.zeros((0, 1)), np.zeros(0))
                if source is None
                else read_source(source, options, name)
            )
            self.digest = contents.digest()  # to tell whether the rows have changed
            self._rows = _Rows(contents, options, classify, name)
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
    if table.header is None or not (table.separator or table.mark) or not len(table.places):
        return
    step = max(1, len(table.places) // 1000)
    columns = [[tidy(str(text)) for text in column[::step].tolist()] for column in table.columns]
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
        self._columns: dict[str, ColumnProfile] = {}
        self._matched: set[str] = set()
        self.summary = Summary(peer or "", sites=0)
        if len(contents.places) and isinstance(contents, Table):
            self._read_table(contents)
        elif len(contents.places) and isinstance(contents, Matrix):
            self._read_matrix(contents)
        if len(contents.places):
            labels = [] if self.summary.unlisted_labels else self.summary.labels
            profile = Profile(
                peer or "",
                self.summary.rows,
                labels,
                dict(islice(self._columns.items(), MOST_COLUMNS)),
            )
            self.summary = replace(self.summary, profiles=[profile], matched=sorted(self._matched))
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
        for option in ("target", "ignore", "categorical", "columns", "skip_line"):
            if getattr(self._options, option):
                raise InputError(
                    f"--{option.replace('_', '-')} is for tables such as CSV, and this is none"
                )
        if matrix.target is None:
            raise InputError("there are features but no target (labels, or an array y)")
        # Options by column can name the target, as `target`.
        rules = rules_for(self._options, ["target"])["target"]
        self._target = Cells(None, matrix.target, matrix.places, rules=rules)
        keep = self._select_rows(declared=False)
        self._matched |= self._target.matched
        if not keep.all():
            matrix = matrix.take(keep)
            assert matrix.target is not None
            self._target = Cells(None, matrix.target, matrix.places, rules=rules)
        self._X = matrix.X
        if matrix.layout == "libsvm":
            indices = describe_indices(matrix, self._peer)
            self.summary = replace(self.summary, layout="libsvm", indices=indices)
        else:
            self.summary = replace(self.summary, layout="arrays", width=matrix.X.shape[1])

    def _read_table(self, table: Table) -> None:
        selection = Selection(table, self._options, self._peer)
        target, words = selection.target(), selection.words
        features = [name for name in selection.used if name != target]
        cells, mark = selection.cells([*features, target])
        self._target, complete = cells[target], np.ones(len(table.places), dtype=bool)
        for name in features if self._options.drop_incomplete else ():
            complete &= ~cells[name].gaps(name in words)
        keep = self._select_rows(target in words, complete)
        if not keep.all():
            for name, column in cells.items() if given_rules(self._options) else ():
                column.gaps(name in words)  # an option may have matched only in the rows that go
                self._matched |= column.matched
            cells, _ = selection.cells([*features, target], keep, self._target.mark)
        self._target = cells.pop(target)
        self._cells = cells
        described = describe_columns(cells, words, self._peer, self._notices)
        unit = ""
        if not self._classify:
            numbers = self._target.numbers(_TARGET_ADVICE)
            unit = numbers.unit
            self._columns[target] = describe_numbers(
                target, self._target, numbers, self._peer, self._notices
            )[1]
        self._columns |= {name: profile for name, (_, profile) in described.items()}
        self._matched.update(*(column.matched for column in (*cells.values(), self._target)))
        self.summary = replace(
            self.summary,
            layout="table",
            target=ColumnSummary(target, self.summary.peer, self.summary.rows, unit=unit),
            columns=[summary for summary, _ in described.values()],
            file_columns=[n for n in selection.names if n not in selection.added or n == target],
            has_header=selection.has_header,
            absent=selection.absent,
            styles=[table.separator + mark] if table.separator and mark else [],
        )

    def _select_rows(
        self, declared: bool, complete: NDArray[np.bool_] | None = None
    ) -> NDArray[np.bool_]:
        """Which rows to keep, by their target. The summary gains their counts and labels."""
        state = self._classes(declared) if self._classify else self._quantities()
        if complete is not None:
            state = np.where((state == 1) & ~complete, -1, state)
        keep = state == 1
        is_picked = bool(given_rules(self._options)) or (state <= 0).any()
        if (
            self._peer is not None
            and is_picked
            and 0 < keep.sum() < _FEWEST_PICKED_ROWS <= len(keep)
        ):
            raise InputError(
                f"the labels or options leave fewer than {_FEWEST_PICKED_ROWS} of its rows, and "
                "a peer sends no sums of so few; leave this peer out, or keep more classes"
            )
        self.summary = replace(
            self.summary,
            sites=int(keep.any()),
            rows=int(keep.sum()),
            without_target=int(np.isnan(state).sum()),
            incomplete=int((state == -1).sum()),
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
