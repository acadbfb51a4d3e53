"""Encode new data as a model's training data was. Nothing is guessed again, and no row dropped."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.features import Gaps, matrix_features, numbers_in_unit, table_features
from dsadmm.data.encoding.labels import are_foreign, class_numbers, signs
from dsadmm.data.encoding.roles import WORDS, shard_extras
from dsadmm.data.encoding.schema import Column, Encoding
from dsadmm.data.messages import counted, listed, naming
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.arrays import read_arrays
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.columns import cells_of
from dsadmm.data.readers.contents import TEXT, Matrix, Table
from dsadmm.data.readers.files import read_file
from dsadmm.data.readers.frames import is_frame, read_frame
from dsadmm.data.readers.names import column_names, match_names, require_column, require_columns
from dsadmm.data.readers.numbers import spelled
from dsadmm.data.readers.rules import given_rules, rules_for
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array
from dsadmm.notices import Notice, Severity

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class NewRows:
    X: Array | csr_array
    y: Array | None  # NaN in a row whose target is missing or of neither class
    notices: tuple[Notice, ...]
    keys: dict[str, list[str]] = field(default_factory=dict)  # columns as the data spells them
    extras: dict[str, Array] = field(default_factory=dict)  # as a Shard's, with NaN for a gap
    lacking: tuple[str, ...] = ()  # the model's columns that the data does not have
    incomplete: NDArray[np.bool_] | None = None  # the rows with a missing cell, if asked for

    @property
    def offset(self) -> Array | float:
        return np.nan_to_num(self.extras["offset"]) if "offset" in self.extras else 0.0


def encode_new(
    data: Any,
    encoding: Encoding,
    options: ReadOptions,
    keys: Sequence[str] = (),
    scoring: bool = False,
) -> NewRows:
    """`data` is a path, a data frame, or an array whose columns are the model's features."""
    given = given_rules(options)
    options = replace(
        options,
        missing=encoding.missing + options.missing,
        not_missing=encoding.not_missing + options.not_missing,
        recode=encoding.recode + options.recode,
        # So that the reader leaves them as text.
        categorical=(
            *keys,
            *(column.name for column in encoding.columns if column.categories is not None),
        ),
    )
    if isinstance(data, str | os.PathLike):
        with naming(os.fspath(data)):
            contents = read_file(
                data, options, encoding.file_columns if encoding.has_header else ()
            )
            copied = _keys(contents, keys)
            return replace(
                _encode(contents, encoding, options, given, list(copied), scoring), keys=copied
            )
    if encoding.has_header and is_frame(data):
        return _encode(read_frame(data), encoding, options, given, [], scoring)
    matrix = read_arrays(data, None)
    if matrix.X.shape[1] != encoding.features:
        raise InputError(
            f"X has {counted(matrix.X.shape[1], 'column')}, but the model has "
            f"{counted(encoding.features, 'feature')}"
        )
    return NewRows(matrix.X, None, tuple(_no_offset(encoding, {})))


def _keys(contents: Table | Matrix, keys: Sequence[str]) -> dict[str, list[str]]:
    if not keys:
        return {}
    if isinstance(contents, Matrix):
        raise InputError("--key needs a table, and this file has no columns of that kind")
    names, copied = column_names(contents), {}
    for key in keys:
        name = require_column(key, names, "--key", contents.header is not None)
        column = contents.columns[names.index(name)]
        cells = column.tolist()
        copied[name] = (
            cells
            if column.dtype == TEXT
            else ["" if v is None or v != v else spelled(v) for v in cells]
        )
    return copied


def _encode(
    contents: Table | Matrix,
    encoding: Encoding,
    options: ReadOptions,
    given: list[str],
    keys: list[str],
    scoring: bool,
) -> NewRows:
    """`given` are the options that must match some cell."""
    if not len(contents.places):
        raise InputError("there are no rows of data")
    notices = list(contents.notices)
    if not scoring:
        # Predictions are matched to the data by their place, so whatever was left out matters.
        notices = [Notice(notice.code, Severity.WARNING, notice) for notice in notices]
    if isinstance(contents, Matrix):
        X = _matrix_features(contents, encoding, options, notices)
        raw = contents.target
        rules = rules_for(options, ["target", *encoding.file_columns])["target"]
        target = None if raw is None else Cells(None, raw, contents.places, rules=rules)
    else:
        encoding = _as_table(encoding)
        if foreign := [
            key
            for key in keys
            if encoding.has_header and not match_names([key], encoding.file_columns)
        ]:
            options = replace(options, ignore=(*options.ignore, *foreign))
        X, cells = _table_features(contents, encoding, options, notices)
        target = cells.get(encoding.target_name or "")
    y = None if target is None else _target(target, encoding, notices)
    if isinstance(contents, Matrix):
        return NewRows(X, y, (*notices, *_no_offset(encoding, {})))
    # Only scoring needs the other roles, and a prediction must not fail for their sake.
    wanted = (
        ("offset", "exposure")
        if not scoring
        else ("weights", "offset", "exposure", "event", "strata")
    )
    roles = {r: cells[name] for r, name in encoding.roles.items() if name in cells and r in wanted}
    extras = shard_extras(roles, encoding)
    notices += _no_offset(encoding, extras)
    matched = set().union(*(each.matched for each in cells.values()))
    notices += [
        Notice.warning("option-unmatched", f"{option} matches no cell")
        for option in given
        if option not in matched
    ]
    lacking = tuple(column.name for column in encoding.columns if column.name not in cells)
    incomplete = None
    if options.drop_incomplete and not lacking:
        gaps = [cells[c.name].gaps(c.categories is not None) for c in encoding.columns]
        incomplete = np.logical_or.reduce(gaps)
    return NewRows(X, y, tuple(notices), {}, extras, lacking, incomplete)


def _no_offset(encoding: Encoding, extras: dict[str, Array]) -> list[Notice]:
    names = [encoding.roles[role] for role in ("offset", "exposure") if role in encoding.roles]
    if names and np.isnan(extras.get("offset", np.nan)).any():
        text = f"where {listed(names)} is missing, the offset is 0 and the exposure 1"
        return [Notice.warning("offset-missing", text)]
    return []


def _matrix_features(
    matrix: Matrix, encoding: Encoding, options: ReadOptions, notices: list[Notice]
) -> Array | csr_array:
    X: Any = matrix.X
    base = 0
    if matrix.layout == "libsvm":
        base = _index_base(X, encoding, options)
    if encoding.layout == "table":
        text = "the model was fitted on a table; its features are taken in their order"
        notices.append(Notice.warning("matched-by-position", text))
    width = X.shape[1] - base
    if width > encoding.features:
        text = (
            f"the data has {width:,} features and the model {encoding.features:,}; "
            f"left out the last {width - encoding.features:,}"
        )
        notices.append(Notice.warning("columns-left-out", text))
    elif width < encoding.features:
        text = (
            f"the data has {counted(width, 'feature')} and the model {encoding.features:,}; "
            f"took the last {encoding.features - width:,} as zero"
        )
        notices.append(Notice.warning("columns-lacking", text))
    return matrix_features(X, base, encoding.features)


def _index_base(X: csr_array, encoding: Encoding, options: ReadOptions) -> int:
    has_zero = bool((X.indices == 0).any())
    if options.index_base is None and encoding.layout != "libsvm" and not has_zero:
        if X.shape[1] <= encoding.features:
            raise InputError(
                "the model was not fitted on a LIBSVM file, and this one may count its indices "
                "from 0 or from 1; say which with --index-base"
            )
        return 1
    base = encoding.index_base if options.index_base is None else options.index_base
    if base == 1 and has_zero:
        raise InputError(
            "it has index 0, but the model's indices count from 1; if this file's count from 0, "
            "use --index-base 0"
        )
    return base


def _as_table(encoding: Encoding) -> Encoding:
    """A model of numbered features reads a table that has them in order, then the target."""
    if encoding.layout == "table":
        return encoding
    names = [f"feature {name}" for name in encoding.feature_names]
    columns = tuple(Column(name, (0.0,)) for name in names)
    return replace(encoding, columns=columns, target_name="target", file_columns=(*names, "target"))


def _table_features(
    table: Table, encoding: Encoding, options: ReadOptions, notices: list[Notice]
) -> tuple[Array | csr_array, dict[str, Cells]]:
    own = _match_columns(table, encoding, options, notices)
    used = {column.name for column in encoding.columns}
    words = [own[c.name] for c in encoding.columns if c.categories is not None and c.name in own]
    words += [
        own[n] for role, n in encoding.roles.items() if role in WORDS and n in own and n not in used
    ]
    marks = [mark for mark in ".," if f"{table.separator}{mark}" in encoding.styles]
    rules = rules_for(options, list(encoding.file_columns))
    theirs = {own_name: rules[name] for name, own_name in own.items()}
    found, _ = cells_of(
        table, own.values(), words, options, theirs, marks[0] if len(marks) == 1 else None
    )
    cells = {name: found[own_name] for name, own_name in own.items()}
    gaps = Gaps()
    X = table_features(cells, len(table.places), encoding, gaps)
    if gaps.missing:
        fill = "the training mean" if encoding.layout == "table" else "zero"
        text = (
            f"filled {counted(gaps.missing.total(), 'missing cell')} with {fill}, "
            f"in {listed(list(gaps.missing), 4)}"
        )
        notices.append(Notice.warning("cells-filled", text))
    if gaps.unseen:
        text = (
            f"gave no weight to {counted(gaps.unseen.total(), 'cell')} with a category unseen in "
            f"training, in {listed(list(gaps.unseen), 4)}"
        )
        notices.append(Notice.warning("categories-unseen", text))
    return X, cells


def _match_columns(
    table: Table, encoding: Encoding, options: ReadOptions, notices: list[Notice]
) -> dict[str, str]:
    """For each of the model's columns that the table has, the table's name for it."""
    names, has_header = column_names(table), table.header is not None
    left_out = require_columns(options.ignore, names, "--ignore", has_header)
    left_out |= {names[position] for position in table.added_columns}
    target_name = encoding.target_name or ""
    own = {}
    if options.target is not None:
        own[target_name] = require_column(options.target, names, "--target", has_header)
    offered = [name for name in names if name not in left_out and name not in own.values()]
    features = [column.name for column in encoding.columns]
    expected = [name for name in encoding.file_columns if name not in own]

    if has_header and encoding.has_header:
        matches = match_names(expected, offered)
        if not matches.keys() & set(features):
            raise InputError(
                f"it has none of the model's columns, {listed(features)}; its header has "
                f"{listed(offered)}"
            )
    else:
        matches = _by_position(offered, expected, encoding, target_is_settled=bool(own))
        if has_header or encoding.has_header or len(offered) != len(expected):
            absent = "" if target_name in own | matches else ", with no target among them"
            text = f"matched {counted(len(matches), 'column')} by position{absent}"
            notices.append(Notice.warning("matched-by-position", text))

    if lacking := [name for name in features if name not in matches]:
        fill = "their training means" if encoding.layout == "table" else "zero"
        text = (
            f"the data lacks {len(lacking):,} of the model's columns and gets {fill}: "
            f"{listed(lacking)}"
        )
        notices.append(Notice.warning("columns-lacking", text))
    taken = set(matches.values())
    if extra := [name for name in offered if name not in taken]:
        text = f"left out {counted(len(extra), 'column')} unknown to the model: {listed(extra)}"
        notices.append(Notice.warning("columns-left-out", text))
    own |= matches
    return {
        name: own[name]
        for name in [*features, target_name, *encoding.roles.values()]
        if name in own
    }


def _by_position(
    offered: list[str], expected: list[str], encoding: Encoding, target_is_settled: bool
) -> dict[str, str]:
    """The training file's columns, perhaps without its target, or without the ignored ones too."""
    features = [column.name for column in encoding.columns]
    used = {*features, encoding.target_name, *encoding.roles.values()}
    layouts = [
        expected,
        [name for name in expected if name != encoding.target_name],
        [name for name in expected if name in used],
        features,
    ]
    for layout in layouts:
        if len(layout) == len(offered):
            return dict(zip(layout, offered, strict=True))
    if target_is_settled:
        return dict(zip(expected, offered, strict=False))
    raise InputError(
        f"it has {counted(len(offered), 'column')} and the training data had {len(expected):,}, "
        "and there are no names to match them by; say which is the target with --target, or "
        "leave columns out with --ignore"
    )


def _target(cells: Cells, encoding: Encoding, notices: list[Notice]) -> Array:
    if encoding.classes:
        y = class_numbers(cells, encoding.classes)
        if others := int((y < 0).sum()):
            text = f"no score is given for {counted(others, 'row')} of an unknown class"
            notices.append(Notice.warning("labels-unknown", text))
        return np.where(y < 0, np.nan, y)
    if encoding.labels is None:
        advice = "correct it, count it as missing with --missing, or --ignore the column"
        y = numbers_in_unit(cells, encoding.target_unit, advice)
    else:
        y = signs(cells, encoding.labels)
        if encoding.labels.rest and are_foreign(cells, encoding.labels):
            ours = listed([encoding.labels.negative, encoding.labels.positive])
            text = (
                f"the labels differ from the model's, {listed(cells.words.texts, 4)} against "
                f"{ours}, so no score is given (see --recode)"
            )
            notices.append(Notice.warning("labels-unknown", text))
            return np.full_like(y, np.nan)
    unlabelled = int(np.isnan(y).sum())
    if 0 < unlabelled < len(y):
        text = f"the score leaves out {counted(unlabelled, 'row')} with no target"
        notices.append(Notice.warning("rows-without-target", text))
    if encoding.labels is not None and (others := int((y == 0).sum())):
        classes = listed([encoding.labels.negative, encoding.labels.positive])
        text = (
            f"{counted(others, 'row')} with a label other than the model's, {classes}: no score "
            "is given for them"
        )
        notices.append(Notice.warning("labels-unknown", text))
        y = np.where(y == 0, np.nan, y)
    return y
