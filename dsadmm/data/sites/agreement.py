"""From the summary of all sites to the job's one encoding."""

from __future__ import annotations

from dataclasses import replace

from dsadmm.data.encoding.filters import filter_notices
from dsadmm.data.encoding.labels import choose_labels, label_key, named_labels
from dsadmm.data.encoding.quoted_texts import unmatched_texts
from dsadmm.data.encoding.schema import Encoding, Labels
from dsadmm.data.messages import column_label, counted, listed
from dsadmm.data.options import ReadOptions, flag
from dsadmm.data.readers.rules import given_rules
from dsadmm.data.sites.duplicates import duplicate_notices
from dsadmm.data.sites.event_shares import share_notices, tally_events
from dsadmm.data.sites.events import agree_on_event, label_named, order_classes
from dsadmm.data.sites.identifiers import looks_like_id
from dsadmm.data.sites.levels import (
    check_folds,
    classes_of,
    target_name,
)
from dsadmm.data.sites.profiles import (
    as_notices,
    check_labels,
    disagreements,
    labels_by_peer,
)
from dsadmm.data.sites.summary import (
    MOST_NOTICES,
    Summary,
    from_other_peers,
)
from dsadmm.data.sites.table_columns import references_of, with_columns
from dsadmm.errors import InputError
from dsadmm.limits import MAX_FEATURES
from dsadmm.notices import Notice, most_important
from dsadmm.task import Target, Task

# A model this wide costs every peer little, whatever the file.
_HARMLESS_FEATURES = 1 << 16


def agree(summary: str, options: ReadOptions, task: Task) -> tuple[Encoding, bool]:
    """The encoding, and whether every site lets covariances leave it."""
    with from_other_peers():
        total = Summary.from_text(summary)
        return encoding_of(total, options, task), not total.no_covariances


def encoding_of(summary: Summary, options: ReadOptions, task: Task) -> Encoding:
    task = task.with_roles(summary.roles)
    target = "the target"
    if summary.target is not None:
        target = f"the target, {column_label(summary.target.name)},"
    if not summary.rows and not summary.other_classes:
        if summary.weightless:
            raise InputError(f"every row's {_weight_word(summary)} is zero")
        if summary.incomplete and not options.drop_incomplete:
            raise InputError(f"every row lacks a value for {' or '.join(map(flag, options.roles))}")
        if summary.incomplete:
            raise InputError("--drop-incomplete leaves no row; --ignore the columns with most gaps")
        if summary.without_target:
            raise InputError("every row's target is missing; name the right column with --target")
        if summary.failing_filter or summary.unknown_to_filter:
            causes = ["--where leaves no row", *_unmatched(summary, options)]
            raise InputError("; ".join(causes))
        raise InputError("there are no rows of data")
    notices = most_important(summary.notices, MOST_NOTICES)
    if len(summary.notices) > MOST_NOTICES:
        text = "there are more notices than these; `dsadmm describe` shows them all"
        notices.append(Notice.warning("more-notices", text))
    is_binary = task.target == Target.TWO_CLASSES
    labels = _labels(summary, options, task, target, notices) if is_binary else None
    references = references_of(summary, options, task)
    classes = classes_of(summary, references, target) if task.target == Target.CLASSES else ()
    if looks_like_id(len(classes), summary.rows):
        raise InputError(
            f"{target} has {len(classes):,} different values in {counted(summary.rows, 'row')}, "
            "which are no classes; see --target, or use --loss squared"
        )
    events = agree_on_event(summary, options.event_value, notices)
    event_count = _count_events(summary, labels, events, notices)
    check_folds(summary, task)
    if summary.no_covariances:
        text = (
            f"the policy of peer {', '.join(summary.no_covariances[:8])} keeps covariances at "
            "home, so the metric is diagonal, which takes more rounds"
        )
        notices.append(Notice.info("diagonal-metric", text))
    notices += duplicate_notices(summary.profiles)
    notices += as_notices(disagreements(summary.profiles))[:MOST_NOTICES]
    notices += _unmatched(summary, options)
    notices += _dropped_rows(summary, options)
    encoding = Encoding(
        summary.layout,
        summary.width,
        summary.rows,
        labels,
        classes=classes,
        roles=summary.roles,
        events=events,
        event_count=event_count,
        folds=tuple(summary.folds),
        weight=summary.weight or None,
        fractional=tuple(summary.fractional),
        sites={site.peer: (site.rows, site.dropped) for site in summary.profiles if site.peer},
    )
    if summary.layout == "libsvm":
        encoding = _with_indices(encoding, summary, options, notices)
    elif summary.layout == "table":
        encoding = with_columns(encoding, summary, references, options, task, notices)
    if encoding.features < 1 and options.model is None:  # a formula may ask for y ~ 1
        raise InputError("there is a target but no feature")
    if encoding.features > MAX_FEATURES:
        raise InputError(f"{encoding.features:,} features are over the limit of {MAX_FEATURES:,}")
    rules = {name: getattr(options, name) for name in ("missing", "not_missing", "recode")}
    return replace(encoding, notices=tuple(notices), **rules)


def _unmatched(summary: Summary, options: ReadOptions) -> list[Notice]:
    unmatched = [option for option in given_rules(options) if option not in summary.matched]
    notices = [Notice.warning("option-unmatched", f"{each} matches no cell") for each in unmatched]
    return notices + unmatched_texts(options, summary.matched)


def _dropped_rows(summary: Summary, options: ReadOptions) -> list[Notice]:
    """Rows that the user asked to drop are no cause for a warning."""
    notices = filter_notices(options, summary.failing_filter, summary.unknown_to_filter)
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
        text = (
            f"dropped {counted(summary.weightless, 'row')} with a {_weight_word(summary)} of zero"
        )
        notices.append(Notice.info("weightless-rows-dropped", text))
    return notices


def _weight_word(summary: Summary) -> str:
    return "weight or number of trials" if "trials" in summary.roles else "weight"


def _count_events(
    summary: Summary, labels: Labels | None, events: tuple[str, ...], notices: list[Notice]
) -> int | None:
    """Return the number of events, or of rows in the positive class, and compare the sites'."""
    if labels is not None:
        other = labels.negative if labels.rest > 0 else None
        column = target_name(summary)
        tallies = tally_events(summary.profiles, labels.positive, other)
    elif events:
        column = summary.roles["event"]
        tallies = tally_events(summary.profiles, events[-1], None)
    else:
        return None
    notices += share_notices(tallies, column_label(column), are_classes=labels is not None)
    return sum(tally.events for tally in tallies) if tallies else None


def _labels(
    summary: Summary, options: ReadOptions, task: Task, target: str, notices: list[Notice]
) -> Labels:
    given = {
        option: label_named(label, summary.labels, summary.profiles) or label
        for option, label in named_labels(options).items()
    }
    column, named = target_name(summary), list(given.values())
    if len(set(named)) < len(named):
        raise InputError("--positive-label and --negative-label name the same label")
    try:
        labels = choose_labels(summary.labels, summary.unlisted_labels, given, target)
    except InputError as error:
        by_peer = labels_by_peer(summary.profiles, column)
        raise InputError(
            f"{error}. The peers' labels differ: {by_peer}" if by_peer else str(error)
        ) from None
    if not named:
        labels = order_classes(summary, target, task.inference, notices)
    if len(named) == 1:
        check_labels(summary.profiles, named[0], column)
        rest = [label for label in summary.labels if label_key(label) != label_key(named[0])]
        if len(rest) > 1:
            notices.append(Notice.info("classes-merged", f"took {listed(rest)} as one class"))
    for site in summary.profiles if len(summary.profiles) > 1 else ():
        own = set(map(label_key, site.labels))
        keys = {site.outcome.own_key(labels.negative), site.outcome.own_key(labels.positive)}
        if own and not labels.rest and own.isdisjoint(keys):
            text = f"peer {site.peer} has neither class, but {listed(site.labels)} (see --recode)"
            notices.append(Notice.warning("site-without-classes", text))
        elif len(own) == 1 and site.rows > 1:
            text = f"peer {site.peer} has only the class {listed(site.labels)}"
            notices.append(Notice.warning("site-with-one-class", text))
    return labels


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
