"""Encode new data as a model's training data was. Nothing is guessed again.

A prediction drops no row. Only an evaluation may have a filter.
"""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.calculator import Calculator
from dsadmm.data.encoding.features import Gaps, matrix_features, numbers_in_unit, table_features
from dsadmm.data.encoding.filters import filter_notices
from dsadmm.data.encoding.labels import are_foreign, class_numbers, signs
from dsadmm.data.encoding.matching import feature_columns, match_columns
from dsadmm.data.encoding.quoted_texts import look_for_texts, unmatched_texts
from dsadmm.data.encoding.roles import WORDS, shard_extras
from dsadmm.data.encoding.schema import Column, Encoding
from dsadmm.data.encoding.successes import successes
from dsadmm.data.formula.operations import columns_read_as_words
from dsadmm.data.formula.tree import Node, columns_in
from dsadmm.data.messages import counted, listed, naming
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.arrays import read_arrays
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.columns import cells_of, with_time
from dsadmm.data.readers.contents import TEXT, Matrix, Table
from dsadmm.data.readers.files import read_file
from dsadmm.data.readers.frames import is_frame, read_frame
from dsadmm.data.readers.names import column_names, match_names, require_column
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
    if options.where is not None and not scoring:
        raise InputError("a prediction is made for every row, so it takes no filter")
    given = given_rules(options)
    options = replace(
        options,
        missing=encoding.missing + options.missing,
        not_missing=encoding.not_missing + options.not_missing,
        recode=encoding.recode + options.recode,
        # So that the reader leaves them as text.
        categorical=(*keys, *_word_columns(encoding)),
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


def _word_columns(encoding: Encoding) -> list[str]:
    """Return the training file's columns that the model reads as words."""
    features = {column.name: column.categories is not None for column in encoding.columns}
    words = [name for name, is_text in features.items() if is_text and name not in encoding.derived]
    others = [name for role, name in encoding.roles.items() if role in WORDS]
    for name, node in encoding.derived.items():
        sources = encoding.sources_of(name)
        others += [sources[typed] for typed in columns_read_as_words(node)]
    return words + [name for name in others if name not in features]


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
    if (where := options.trees.get("where")) is not None:
        contents = _filtered(contents, where, encoding, options, notices)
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
        cells = _variables(contents, encoding, options, scoring, notices)
        X = _table_features(cells, len(contents.places), encoding, notices)
        target = cells.get(encoding.target_name or "")
    y = None if target is None else _target(target, encoding, notices)
    if isinstance(contents, Matrix):
        return NewRows(X, y, (*notices, *_no_offset(encoding, {})))
    # Only scoring needs the other roles, and a prediction must not fail for their sake.
    wanted = (
        ("offset", "exposure")
        if not scoring
        else ("weights", "offset", "exposure", "event", "strata", "trials")
    )
    roles = {r: cells[name] for r, name in encoding.roles.items() if name in cells and r in wanted}
    extras = shard_extras(roles, encoding)
    if target is not None and "trials" in extras:
        y = successes(target, extras["trials"], "target" in encoding.fractional)
    notices += _no_offset(encoding, extras)
    matched = set().union(*(each.matched for each in cells.values()))
    notices += [
        Notice.warning("option-unmatched", f"{option} matches no cell")
        for option in given
        if option not in matched
    ]
    lacking = tuple(name for name in feature_columns(encoding) if name not in cells)
    incomplete = None
    if options.drop_incomplete and encoding.columns and not lacking:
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


def _filtered(
    table: Table | Matrix,
    where: Node,
    encoding: Encoding,
    options: ReadOptions,
    notices: list[Notice],
) -> Table:
    """Return the rows that meet the condition, which may name columns that the model lacks."""
    if isinstance(table, Matrix):
        raise InputError("--where is for tables such as CSV, and this is none")
    names, has_header = column_names(table), table.header is not None
    own = {
        typed: require_column(typed, names, "--where", has_header) for typed in columns_in(where)
    }
    in_model = match_names(list(own.values()), encoding.file_columns)
    columns = {in_model.get(name, name): name for name in own.values()}
    words = [own[typed] for typed in columns_read_as_words(where)]
    cells = _read(table, columns, words, encoding, options)
    sources = {typed: cells[in_model.get(name, name)] for typed, name in own.items()}
    meets = Calculator(sources.__getitem__, table.places).condition(where)
    notices += unmatched_texts(options, look_for_texts(sources, options, notices))
    if not (meets == 1).any():
        raise InputError("--where leaves no row")
    notices += filter_notices(options, int((meets == 0).sum()), int(np.isnan(meets).sum()))
    return table.take(meets == 1)


def _read(
    table: Table, own: dict[str, str], words: list[str], encoding: Encoding, options: ReadOptions
) -> dict[str, Cells]:
    """Return cells by the model's names. `own` gives the table's name for each, as `words` has."""
    marks = [mark for mark in ".," if f"{table.separator}{mark}" in encoding.styles]
    usual_mark = marks[0] if len(marks) == 1 else None
    rules = rules_for(options, list(dict.fromkeys([*encoding.file_columns, *own])))
    theirs = {own_name: rules[name] for name, own_name in own.items()}
    found, _ = cells_of(table, own.values(), words, options, theirs, usual_mark)
    return {name: found[own_name] for name, own_name in own.items()}


def _variables(
    table: Table, encoding: Encoding, options: ReadOptions, scoring: bool, notices: list[Notice]
) -> dict[str, Cells]:
    """Return the model's columns that the table has, and the variables that follow from them."""
    own = match_columns(table, encoding, options, notices)
    words = [own[name] for name in _word_columns(encoding) if name in own]
    if "event" in encoding.roles:
        table = with_time(table, own.get(encoding.target_name or ""))
    cells = _read(table, own, words, encoding, options)
    for_predictions = {column.name for column in encoding.columns} | {encoding.roles.get("offset")}
    for name, node in encoding.derived.items():
        sources = encoding.sources_of(name)
        is_wanted = scoring or name in for_predictions or name == encoding.target_name
        if is_wanted and all(column in cells for column in sources.values()):
            inputs = {typed: cells[column] for typed, column in sources.items()}
            # A prediction must not fail for the sake of its target.
            is_strict = scoring or name in for_predictions
            cells[name], _ = Calculator(inputs.__getitem__, table.places).cells(node, is_strict)
    return cells


def _table_features(
    cells: dict[str, Cells], rows: int, encoding: Encoding, notices: list[Notice]
) -> Array | csr_array:
    gaps = Gaps()
    X = table_features(cells, rows, encoding, gaps)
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
    return X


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
