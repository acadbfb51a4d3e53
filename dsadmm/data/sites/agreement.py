"""From the summary of all sites to the job's one encoding."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import replace

from dsadmm.data.encoding.labels import choose_labels, label_key, named_labels
from dsadmm.data.encoding.schema import Column, Encoding, Labels
from dsadmm.data.messages import column_label, counted, listed
from dsadmm.data.options import ReadOptions, flag
from dsadmm.data.readers.names import no_such_column
from dsadmm.data.readers.numbers import folded, parse_number
from dsadmm.data.readers.rules import given_rules
from dsadmm.data.sites.duplicates import duplicate_notices
from dsadmm.data.sites.levels import (
    check_events,
    check_folds,
    classes_of,
    references_of,
    with_reference,
)
from dsadmm.data.sites.profiles import (
    Profile,
    as_notices,
    check_labels,
    disagreements,
    labels_by_peer,
)
from dsadmm.data.sites.summary import (
    MAX_CATEGORIES,
    MOST_NOTICES,
    ColumnSummary,
    Summary,
    from_other_peers,
)
from dsadmm.errors import InputError
from dsadmm.limits import MAX_FEATURES
from dsadmm.notices import Notice, most_important
from dsadmm.task import Target, Task

# A model this wide costs every peer little, whatever the file.
_HARMLESS_FEATURES = 1 << 16
# Beyond this, the means of the indicators are near zero and would only make the rows dense.
_MOST_FILLED_CATEGORIES = 256
_COMMON = 0.05  # of a word's cells, for one of its spellings
_FILLED = (
    ". The standard errors take them for measurements, and the estimates may be biased. "
    "To fit complete rows alone, as R does, give --drop-incomplete"
)


def agree(summary: str, options: ReadOptions, task: Task) -> tuple[Encoding, bool]:
    """The encoding, and whether every site lets covariances leave it."""
    with from_other_peers():
        total = Summary.from_text(summary)
        return encoding_of(total, options, task), not total.no_covariances


def encoding_of(summary: Summary, options: ReadOptions, task: Task) -> Encoding:
    target = "the target"
    if summary.target is not None:
        target = f"the target, {column_label(summary.target.name)},"
    if not summary.rows and not summary.other_classes:
        if summary.weightless:
            raise InputError("every row's weight is zero")
        if summary.incomplete and not options.drop_incomplete:
            raise InputError(f"every row lacks a value for {' or '.join(map(flag, options.roles))}")
        if summary.incomplete:
            raise InputError("--drop-incomplete leaves no row; --ignore the columns with most gaps")
        if summary.without_target:
            raise InputError("every row's target is missing; name the right column with --target")
        raise InputError("there are no rows of data")
    notices = most_important(summary.notices, MOST_NOTICES)
    if len(summary.notices) > MOST_NOTICES:
        text = "there are more notices than these; `dsadmm describe` shows them all"
        notices.append(Notice.warning("more-notices", text))
    is_binary = task.target == Target.TWO_CLASSES
    labels = _labels(summary, options, target, notices) if is_binary else None
    references = references_of(summary, options, task)
    classes = classes_of(summary, references, target) if task.target == Target.CLASSES else ()
    if looks_like_id(len(classes), summary.rows):
        raise InputError(
            f"{target} has {len(classes):,} different values in {counted(summary.rows, 'row')}, "
            "which are no classes; see --target, or use --loss squared"
        )
    notices += check_events(summary)
    check_folds(summary, task)
    if summary.no_covariances:
        text = (
            f"the policy of peer {', '.join(summary.no_covariances[:8])} keeps covariances at "
            "home, so the metric is diagonal, which takes more rounds"
        )
        notices.append(Notice.info("diagonal-metric", text))
    notices += duplicate_notices(summary.profiles)
    notices += as_notices(disagreements(summary.profiles))[:MOST_NOTICES]
    notices += [
        Notice.warning("option-unmatched", f"{option} matches no cell")
        for option in given_rules(options)
        if option not in summary.matched
    ]
    notices += _dropped_rows(summary, options)
    encoding = Encoding(
        summary.layout,
        summary.width,
        summary.rows,
        labels,
        classes=classes,
        roles=summary.roles,
        events=tuple(summary.events),
        folds=tuple(summary.folds),
        weight=summary.weight or None,
        sites={site.peer: (site.rows, site.dropped) for site in summary.profiles if site.peer},
    )
    if summary.layout == "libsvm":
        encoding = _with_indices(encoding, summary, options, notices)
    elif summary.layout == "table":
        encoding = _with_columns(encoding, summary, references, task, notices)
    if encoding.features < 1:
        raise InputError("there is a target but no feature")
    if encoding.features > MAX_FEATURES:
        raise InputError(f"{encoding.features:,} features are over the limit of {MAX_FEATURES:,}")
    rules = {name: getattr(options, name) for name in ("missing", "not_missing", "recode")}
    return replace(encoding, notices=tuple(notices), **rules)


def _dropped_rows(summary: Summary, options: ReadOptions) -> list[Notice]:
    """Rows that the user asked to drop are no cause for a warning."""
    notices = []
    if summary.incomplete:
        text = f"dropped {counted(summary.incomplete, 'row')} with a missing cell"
        if options.drop_incomplete:
            notices.append(Notice.info("incomplete-rows-dropped", text))
        else:
            notices.append(Notice.warning("rows-without-role", text))
    if summary.without_target:
        text = f"dropped {counted(summary.without_target, 'row')} with no target"
        notices.append(Notice.warning("rows-without-target", text))
    if summary.other_classes:
        text = f"dropped {counted(summary.other_classes, 'row')} of other classes"
        notices.append(Notice.info("other-classes-dropped", text))
    if summary.weightless:
        text = f"dropped {counted(summary.weightless, 'row')} with a weight of zero"
        notices.append(Notice.info("weightless-rows-dropped", text))
    return notices


def _labels(summary: Summary, options: ReadOptions, target: str, notices: list[Notice]) -> Labels:
    column, named = (
        summary.target.name if summary.target else "target",
        list(named_labels(options).values()),
    )
    try:
        labels = choose_labels(summary.labels, summary.unlisted_labels, options, target)
    except InputError as error:
        by_peer = labels_by_peer(summary.profiles, column)
        raise InputError(
            f"{error}. The peers' labels differ: {by_peer}" if by_peer else str(error)
        ) from None
    if len(named) == 1:
        check_labels(summary.profiles, named[0], column)
        rest = [label for label in summary.labels if label_key(label) != label_key(named[0])]
        if len(rest) > 1:
            notices.append(Notice.info("classes-merged", f"took {listed(rest)} as one class"))
    keys = {label_key(labels.negative), label_key(labels.positive)}
    for site in summary.profiles if len(summary.profiles) > 1 else ():
        own = set(map(label_key, site.labels))
        if own and not labels.rest and own.isdisjoint(keys):
            text = f"peer {site.peer} has neither class, but {listed(site.labels)} (see --recode)"
            notices.append(Notice.warning("site-without-classes", text))
        elif len(own) == 1 and site.rows > 1:
            text = f"peer {site.peer} has only the class {listed(site.labels)}"
            notices.append(Notice.warning("site-with-one-class", text))
    return labels


def looks_like_id(distinct: int, cells: int) -> bool:
    """Whether so few cells share a value that the values tell rows apart, rather than groups."""
    return (distinct >= 8 and distinct > 0.9 * cells) or (distinct > 20 and distinct > cells / 2)


def id_error(name: str, distinct: int, cells: int) -> InputError:
    return InputError(
        f"{column_label(name)} looks like an id or free text, with {distinct:,} different values "
        f"in {counted(cells, 'cell')}; leave it out with --ignore, or keep it with --categorical"
    )


def _with_indices(
    encoding: Encoding, summary: Summary, options: ReadOptions, notices: list[Notice]
) -> Encoding:
    indices = summary.indices
    assert indices is not None
    base = int(not indices.sites_from_zero) if options.index_base is None else options.index_base
    if base == 1 and indices.sites_from_zero:
        raise InputError(f"{indices.zero_at} has index 0, but --index-base is 1")
    if options.index_base is None and base == 0:
        text = f"indices count from 0, since {indices.zero_at} has index 0"
        notices.append(Notice.info("indices-from-zero", text))
        if indices.sites_from_zero < summary.sites:
            text = (
                f"only {indices.sites_from_zero} of {summary.sites} peers have index 0; "
                "the other peers' files must count from 0 too"
            )
            notices.append(Notice.warning("index-base-unclear", text))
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


def _with_columns(
    encoding: Encoding,
    summary: Summary,
    references: dict[str, str],
    task: Task,
    notices: list[Notice],
) -> Encoding:
    assert summary.target is not None
    for option, given in summary.absent:
        raise no_such_column(option, given, summary.file_columns, summary.has_header)
    columns = []
    gaps: dict[str, int] = {}
    for found in summary.columns:
        if found.has_words:
            column = _text_column(found, summary.profiles, notices)
            columns.append(with_reference(column, references.get(found.name), task))
            gaps[found.name] = summary.rows - sum(found.categories.values())
        else:
            mean = found.total / (found.masses.get("") or max(1, found.numbers))
            if not math.isfinite(mean):
                raise InputError(f"{column_label(found.name)} holds numbers too large to add up")
            columns.append(Column(found.name, (mean,), unit=found.unit, alone=found.alone))
            gaps[found.name] = summary.rows - found.numbers

    if empty := [name for name, count in gaps.items() if count == summary.rows]:
        text = f"{counted(len(empty), 'column')} with no values at all: {listed(empty)}"
        notices.append(Notice.warning("empty-columns", text))
    if gaps := {name: count for name, count in gaps.items() if 0 < count < summary.rows}:
        text = (
            f"filled {counted(sum(gaps.values()), 'missing cell')} with the column's mean, "
            f"in {listed(list(gaps), 4)}" + _FILLED * task.inference
        )
        notices.append(Notice.warning("cells-filled", text))
    if texts := [column for column in columns if column.categories is not None]:
        text = (
            f"one-hot encoded {listed([column.name for column in texts], 4)} "
            f"as {counted(sum(len(column.fill) for column in texts), 'feature')}"
        )
        notices.append(Notice.info("one-hot-encoded", text))
    if percent := [c.name for c in [*summary.columns, summary.target] if c.unit == "%"]:
        notices.append(Notice.info("percent-read", f"read 5% as 5, in {listed(percent, 4)}"))
    encoding = replace(
        encoding,
        interactions=tuple(map(tuple, summary.interactions)),
        columns=tuple(columns),
        target_name=summary.target.name,
        target_unit=summary.target.unit,
        file_columns=tuple(summary.file_columns),
        has_header=summary.has_header,
        styles=tuple(summary.styles),
    )
    if any(
        math.prod(len(column.fill) for column in term) > MAX_CATEGORIES for term in encoding.terms
    ):
        raise InputError(f"an --interaction has over {MAX_CATEGORIES:,} combinations")
    return replace(encoding, features=encoding.table_width)


def _case_matters(spellings: dict[str, int], sites: list[dict[str, int]]) -> bool:
    """Whether one site often uses two spellings that differ only in case, as with AA and Aa."""
    for site in sites or [spellings]:
        own = {text: site[text] for text in spellings if text in site}
        common = [
            text for text, count in own.items() if count >= max(2, _COMMON * sum(own.values()))
        ]
        if len({text.casefold() for text in common}) < len(common):
            return True
    return False


def _text_column(found: ColumnSummary, profiles: list[Profile], notices: list[Notice]) -> Column:
    groups: dict[str, dict[str, int]] = {}  # each with its commonest spelling first
    for text, count in sorted(found.categories.items(), key=lambda item: (-item[1], item[0])):
        groups.setdefault(folded(text), {})[text] = count
    sites = [own.categories for p in profiles if (own := p.column(found.name)) and own.categories]
    counts: Counter[str] = Counter()
    masses, mass = dict[str, float](), found.masses or found.categories
    for spellings in groups.values():
        if len(spellings) > 1 and _case_matters(spellings, sites):
            counts.update(spellings)
            masses |= {text: mass[text] for text in spellings}
            text = (
                f"kept {listed(list(spellings))} apart in {column_label(found.name)} (see --recode)"
            )
            notices.append(Notice.warning("spellings-kept-apart", text))
        else:
            counts[next(iter(spellings))] = sum(spellings.values())
            masses[next(iter(spellings))] = sum(mass[text] for text in spellings)
    if not found.declared and looks_like_id(len(counts), counts.total()):
        raise id_error(found.name, len(counts), counts.total())
    if merged := len(found.categories) - len(counts):
        text = (
            f"merged {counted(merged, 'spelling')} in {column_label(found.name)} "
            "with the commoner form of the same word"
        )
        notices.append(Notice.info("spellings-merged", text))

    def order(text: str) -> tuple[float, str, str]:
        number = parse_number(text, ".")
        return (math.inf if number is None else number.value, text.casefold(), text)

    categories = tuple(sorted(counts, key=order))
    share = 1 / sum(masses.values()) if len(counts) <= _MOST_FILLED_CATEGORIES else 0.0
    fill = tuple(masses[text] * share for text in categories)
    return Column(found.name, fill, categories, alone=found.alone)
