"""Encode new data as a model's training data was. Nothing is guessed again, and no row dropped."""

from __future__ import annotations

import os
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from dsadmm.data.encoding.features import Gaps, matrix_features, numbers_in_unit, table_features
from dsadmm.data.encoding.labels import signs
from dsadmm.data.encoding.schema import Column, Encoding
from dsadmm.data.messages import counted, listed, naming
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.binary import read_arrays, read_frame
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.columns import (
    cells_of,
    column_names,
    match_names,
    require_column,
    require_columns,
)
from dsadmm.data.readers.contents import Matrix, Table
from dsadmm.data.readers.files import read_file
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True)
class NewRows:
    X: Array | csr_array
    y: Array | None  # NaN in a row whose target is missing or of neither class
    notices: tuple[str, ...]


def encode_new(data: Any, encoding: Encoding, options: ReadOptions) -> NewRows:
    """`data` is a path, a data frame, or an array whose columns are the model's features."""
    options = replace(options, missing=encoding.missing + options.missing)
    if isinstance(data, str | os.PathLike):
        with naming(os.fspath(data)):
            known = encoding.file_columns if encoding.has_header else ()
            return _encode(read_file(data, options, known), encoding, options)
    if encoding.has_header and hasattr(data, "columns"):
        return _encode(read_frame(data), encoding, options)
    matrix = read_arrays(data, None)
    if matrix.X.shape[1] != encoding.features:
        raise InputError(
            f"X has {counted(matrix.X.shape[1], 'column')}, but the model has "
            f"{counted(encoding.features, 'feature')}"
        )
    return NewRows(matrix.X, None, ())


def _encode(contents: Table | Matrix, encoding: Encoding, options: ReadOptions) -> NewRows:
    if not len(contents.places):
        raise InputError("there are no rows of data")
    notices = list(contents.notices)
    if isinstance(contents, Matrix):
        X = _matrix_features(contents, encoding, options, notices)
        raw = contents.target
        target = None if raw is None else Cells(None, raw, contents.places)
    else:
        X, target = _table_features(contents, _as_table(encoding), options, notices)
    y = None if target is None else _target(target, encoding, notices)
    return NewRows(X, y, tuple(notices))


def _matrix_features(
    matrix: Matrix, encoding: Encoding, options: ReadOptions, notices: list[str]
) -> Array | csr_array:
    X: Any = matrix.X
    base = 0
    if matrix.layout == "libsvm":
        base = _index_base(X, encoding, options)
    if encoding.layout == "table":
        notices.append("the model was fitted on a table; its features are taken in their order")
    width = X.shape[1] - base
    if width > encoding.features:
        notices.append(
            f"the data has {width:,} features and the model {encoding.features:,}; "
            f"left out the last {width - encoding.features:,}"
        )
    elif width < encoding.features:
        notices.append(
            f"the data has {counted(width, 'feature')} and the model {encoding.features:,}; "
            f"took the last {encoding.features - width:,} as zero"
        )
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
    table: Table, encoding: Encoding, options: ReadOptions, notices: list[str]
) -> tuple[Array | csr_array, Cells | None]:
    own = _match_columns(table, encoding, options, notices)
    words = [own[c.name] for c in encoding.columns if c.categories is not None and c.name in own]
    marks = [mark for mark in ".," if f"{table.separator}{mark}" in encoding.styles]
    found, _ = cells_of(table, own.values(), words, options, marks[0] if len(marks) == 1 else None)
    cells = {name: found[own_name] for name, own_name in own.items()}
    gaps = Gaps()
    X = table_features(cells, len(table.places), encoding, gaps)
    if gaps.missing:
        fill = "the training mean" if encoding.layout == "table" else "zero"
        notices.append(
            f"filled {counted(gaps.missing.total(), 'missing cell')} with {fill}, "
            f"in {listed(list(gaps.missing), 4)}"
        )
    if gaps.unseen:
        notices.append(
            f"gave no weight to {counted(gaps.unseen.total(), 'cell')} with a category unseen in "
            f"training, in {listed(list(gaps.unseen), 4)}"
        )
    return X, cells.get(encoding.target_name or "")


def _match_columns(
    table: Table, encoding: Encoding, options: ReadOptions, notices: list[str]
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
            notices.append(f"matched {counted(len(matches), 'column')} by position{absent}")

    if lacking := [name for name in features if name not in matches]:
        fill = "their training means" if encoding.layout == "table" else "zero"
        notices.append(
            f"the data lacks {len(lacking):,} of the model's columns and gets {fill}: "
            f"{listed(lacking)}"
        )
    taken = set(matches.values())
    if extra := [name for name in offered if name not in taken]:
        notices.append(
            f"left out {counted(len(extra), 'column')} unknown to the model: {listed(extra)}"
        )
    own |= matches
    return {name: own[name] for name in [*features, target_name] if name in own}


def _by_position(
    offered: list[str], expected: list[str], encoding: Encoding, target_is_settled: bool
) -> dict[str, str]:
    """The training file's columns, perhaps without its target, or without the ignored ones too."""
    features = [column.name for column in encoding.columns]
    used = {*features, encoding.target_name}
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


def _target(cells: Cells, encoding: Encoding, notices: list[str]) -> Array:
    if encoding.labels is None:
        advice = "correct it, count it as missing with --missing, or --ignore the column"
        y = numbers_in_unit(cells, encoding.target_unit, advice)
    else:
        y = signs(cells, encoding.labels)
    unlabelled = int(np.isnan(y).sum())
    if 0 < unlabelled < len(y):
        notices.append(f"the score leaves out {counted(unlabelled, 'row')} with no target")
    if encoding.labels is not None and (others := int((y == 0).sum())):
        classes = listed([encoding.labels.negative, encoding.labels.positive])
        notices.append(
            f"{counted(others, 'row')} with a label other than the model's, {classes}: no score "
            "is given for them"
        )
        y = np.where(y == 0, np.nan, y)
    return y
