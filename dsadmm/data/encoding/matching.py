"""Find a model's columns in a new table, by their names or else by their positions."""

from __future__ import annotations

from dsadmm.data.encoding.schema import Encoding
from dsadmm.data.messages import counted, listed, quoted
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.contents import Table
from dsadmm.data.readers.names import column_names, match_names, require_column, require_columns
from dsadmm.errors import InputError
from dsadmm.notices import Notice


def match_columns(
    table: Table, encoding: Encoding, options: ReadOptions, notices: list[Notice]
) -> dict[str, str]:
    """Return the table's name for each of the model's columns that the table has."""
    names, has_header = column_names(table), table.header is not None
    left_out = require_columns(options.ignore, names, "--ignore", has_header)
    left_out |= {names[position] for position in table.added_columns}
    named = _named_target(table, encoding, options)
    offered = [name for name in names if name not in left_out and name not in named.values()]
    expected = [name for name in encoding.file_columns if name not in named]

    if has_header and encoding.has_header:
        matches = _by_name(offered, expected, encoding)
    else:
        matches = _by_position(offered, expected, encoding, target_is_settled=bool(named))
        if has_header or encoding.has_header or len(offered) != len(expected):
            has_target = _target_column(encoding) in named | matches
            absent = "" if has_target else ", with no target among them"
            text = f"matched {counted(len(matches), 'column')} by position{absent}"
            notices.append(Notice.warning("matched-by-position", text))
    notices += _unmatched_notices(offered, matches, encoding)
    found = named | matches
    return {name: found[name] for name in _used_columns(encoding) if name in found}


def _named_target(table: Table, encoding: Encoding, options: ReadOptions) -> dict[str, str]:
    """Return the one match that --target makes, or no match if that option is not given."""
    if options.target is None:
        return {}
    in_model = _target_column(encoding)
    if in_model is None:
        raise InputError(f"--target can't stand for all of {quoted(encoding.target_name)}")
    has_header = table.header is not None
    return {in_model: require_column(options.target, column_names(table), "--target", has_header)}


def _unmatched_notices(
    offered: list[str], matches: dict[str, str], encoding: Encoding
) -> list[Notice]:
    """Return warnings of the columns that only the model has, and that only the table has."""
    notices = []
    if lacking := [name for name in feature_columns(encoding) if name not in matches]:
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
    return notices


def _by_name(offered: list[str], expected: list[str], encoding: Encoding) -> dict[str, str]:
    matches = match_names(expected, offered)
    features = feature_columns(encoding)
    if features and not any(name in matches for name in features):
        raise InputError(
            f"it has none of the model's columns, {listed(features)}; its header has "
            f"{listed(offered)}"
        )
    return matches


def _by_position(
    offered: list[str], expected: list[str], encoding: Encoding, target_is_settled: bool
) -> dict[str, str]:
    """Match the columns in order, to the first layout that has as many as the table.

    The table may have all the training file's columns, all but the target, only those that the
    model uses, or only the features.
    """
    features = set(feature_columns(encoding))
    used = set(_used_columns(encoding))
    target_name = _target_column(encoding)
    layouts = [
        expected,
        [name for name in expected if name != target_name],
        [name for name in expected if name in used],
        [name for name in encoding.file_columns if name in features],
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


def feature_columns(encoding: Encoding) -> list[str]:
    """Return the training file's columns that the model's features are read from."""
    return _columns_for([column.name for column in encoding.columns], encoding)


def _used_columns(encoding: Encoding) -> list[str]:
    others = [encoding.target_name or "", *encoding.roles.values()]
    return list(dict.fromkeys([*feature_columns(encoding), *_columns_for(others, encoding)]))


def _target_column(encoding: Encoding) -> str | None:
    """Return the column that the target is read from, or None if it is computed from several."""
    columns = _columns_for([encoding.target_name or ""], encoding)
    return columns[0] if len(columns) == 1 else None


def _columns_for(variables: list[str], encoding: Encoding) -> list[str]:
    columns = (column for name in variables for column in encoding.sources_of(name).values())
    return list(dict.fromkeys(columns))
