"""From the summary of all sites to the job's one encoding."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

from dsadmm.data.encoding.labels import choose_labels
from dsadmm.data.encoding.schema import Column, Encoding
from dsadmm.data.messages import column_label, counted, listed
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.columns import no_such_column
from dsadmm.data.readers.numbers import folded, parse_number
from dsadmm.data.sites.summary import ColumnSummary, Summary, from_other_peers
from dsadmm.errors import InputError
from dsadmm.limits import MAX_FEATURES

# A model this wide costs every peer little, whatever the file.
_HARMLESS_FEATURES = 1 << 16
# Beyond this, the means of the indicators are near zero and would only make the rows dense.
_MOST_FILLED_CATEGORIES = 256


def agree(summary: str, options: ReadOptions, classify: bool) -> Encoding:
    with from_other_peers():
        return encoding_of(Summary.from_text(summary), options, classify)


def encoding_of(summary: Summary, options: ReadOptions, classify: bool) -> Encoding:
    target = "the target"
    if summary.target is not None:
        target = f"the target, {column_label(summary.target.name)},"
    if not summary.rows and not summary.other_classes:
        if summary.without_target:
            raise InputError("every row's target is missing; name the right column with --target")
        raise InputError("there are no rows of data")
    labels = None
    if classify:
        labels = choose_labels(summary.labels, summary.unlisted_labels, options, target)

    notices = list(summary.notices)
    if summary.without_target:
        notices.append(f"dropped {counted(summary.without_target, 'row')} with no target")
    if summary.other_classes:
        notices.append(f"dropped {counted(summary.other_classes, 'row')} of other classes")
    encoding = Encoding(summary.layout, summary.width, summary.rows, labels)
    if summary.layout == "libsvm":
        encoding = _with_indices(encoding, summary, options, notices)
    elif summary.layout == "table":
        encoding = _with_columns(encoding, summary, notices)
    if encoding.features < 1:
        raise InputError("there is a target but no feature")
    if encoding.features > MAX_FEATURES:
        raise InputError(f"{encoding.features:,} features are over the limit of {MAX_FEATURES:,}")
    return replace(encoding, missing=options.missing, notices=tuple(notices))


def looks_like_id(distinct: int, cells: int) -> bool:
    """Whether so few cells share a value that the values tell rows apart, rather than groups."""
    return (distinct >= 8 and distinct > 0.9 * cells) or (distinct > 20 and distinct > cells / 2)


def id_error(name: str, distinct: int, cells: int) -> InputError:
    return InputError(
        f"{column_label(name)} looks like an id or free text, with {distinct:,} different values "
        f"in {counted(cells, 'cell')}; leave it out with --ignore, or keep it with --categorical"
    )


def _with_indices(
    encoding: Encoding, summary: Summary, options: ReadOptions, notices: list[str]
) -> Encoding:
    indices = summary.indices
    assert indices is not None
    base = int(not indices.sites_from_zero) if options.index_base is None else options.index_base
    if base == 1 and indices.sites_from_zero:
        raise InputError(f"{indices.zero_at} has index 0, but --index-base is 1")
    if options.index_base is None and base == 0:
        notices.append(f"indices count from 0, since {indices.zero_at} has index 0")
        if indices.sites_from_zero < summary.sites:
            notices.append(
                f"only {indices.sites_from_zero} of {summary.sites} peers have index 0; "
                "the other peers' files must count from 0 too"
            )
    highest, second = [*indices.highest, base - 1, base - 1][:2]
    features = highest + 1 - base
    if options.features is not None:
        if features > options.features:
            raise InputError(
                f"{indices.highest_at} has index {highest}, beyond --features {options.features}"
            )
        features = options.features
    elif features > _HARMLESS_FEATURES and features > min(10 * second, 100 * indices.entries):
        raise InputError(
            f"{indices.highest_at} has index {highest}, far beyond what the rest of the data "
            f"fills; correct it, or confirm so wide a model with --features {features}"
        )
    return replace(encoding, features=features, index_base=base)


def _with_columns(encoding: Encoding, summary: Summary, notices: list[str]) -> Encoding:
    assert summary.target is not None
    for option, given in summary.absent:
        raise no_such_column(option, given, summary.file_columns, summary.has_header)
    columns = []
    gaps: dict[str, int] = {}
    for found in summary.columns:
        if found.has_words:
            columns.append(_text_column(found, notices))
            gaps[found.name] = summary.rows - sum(found.categories.values())
        else:
            mean = found.total / max(1, found.numbers)
            if not math.isfinite(mean):
                raise InputError(f"{column_label(found.name)} holds numbers too large to add up")
            columns.append(Column(found.name, (mean,), unit=found.unit))
            gaps[found.name] = summary.rows - found.numbers

    if empty := [name for name, count in gaps.items() if count == summary.rows]:
        notices.append(f"{counted(len(empty), 'column')} with no values at all: {listed(empty)}")
    if gaps := {name: count for name, count in gaps.items() if 0 < count < summary.rows}:
        notices.append(
            f"filled {counted(sum(gaps.values()), 'missing cell')} with the column's mean, "
            f"in {listed(list(gaps), 4)}"
        )
    if texts := [column for column in columns if column.categories is not None]:
        notices.append(
            f"one-hot encoded {listed([column.name for column in texts], 4)} "
            f"as {counted(sum(len(column.fill) for column in texts), 'feature')}"
        )
    if percent := [c.name for c in [*summary.columns, summary.target] if c.unit == "%"]:
        notices.append(f"read 5% as 5, in {listed(percent, 4)}")
    return replace(
        encoding,
        features=sum(len(column.fill) for column in columns),
        columns=tuple(columns),
        target_name=summary.target.name,
        target_unit=summary.target.unit,
        file_columns=tuple(summary.file_columns),
        has_header=summary.has_header,
        styles=tuple(summary.styles),
    )


def _text_column(found: ColumnSummary, notices: list[str]) -> Column:
    spellings: dict[str, str] = {}  # the commonest of each category
    counts: Counter[str] = Counter()
    for text, count in sorted(found.categories.items(), key=lambda item: (-item[1], item[0])):
        counts[spellings.setdefault(folded(text), text)] += count
    if not found.declared and looks_like_id(len(counts), counts.total()):
        raise id_error(found.name, len(counts), counts.total())
    if merged := len(found.categories) - len(counts):
        notices.append(
            f"merged {counted(merged, 'spelling')} in {column_label(found.name)} "
            "with the commoner form of the same word"
        )

    def order(text: str) -> tuple[float, str, str]:
        number = parse_number(text, ".")
        return (math.inf if number is None else number.value, text.casefold(), text)

    categories = tuple(sorted(counts, key=order))
    share = 1 / counts.total() if len(counts) <= _MOST_FILLED_CATEGORIES else 0.0
    return Column(found.name, tuple(counts[text] * share for text in categories), categories)
