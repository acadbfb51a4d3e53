"""The step that puts together a site's summary of the rows that it has kept."""

from __future__ import annotations

from dataclasses import asdict, replace
from itertools import islice

from dsadmm.data.encoding.labels import labels_of, named_labels
from dsadmm.data.encoding.quoted_texts import look_for_texts
from dsadmm.data.encoding.roles import event_values, row_weights
from dsadmm.data.messages import NO_ROWS
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.contents import Matrix, Table
from dsadmm.data.sites.blends import matrix_blends, table_blends
from dsadmm.data.sites.describing import (
    describe_columns,
    describe_indices,
    describe_numbers,
    weighed,
)
from dsadmm.data.sites.design import Design
from dsadmm.data.sites.disguises import unused_id_notices
from dsadmm.data.sites.kept_rows import KeptRows
from dsadmm.data.sites.label_notices import quantity_notices
from dsadmm.data.sites.outcomes import Outcome
from dsadmm.data.sites.profiles import MOST_COLUMNS, Blends, ColumnProfile, Profile
from dsadmm.data.sites.role_columns import with_roles
from dsadmm.data.sites.rows import Filtered, Rows
from dsadmm.data.sites.summary import ColumnSummary, Summary
from dsadmm.data.sites.target_column import target_numbers
from dsadmm.data.sites.times import time_notices
from dsadmm.notices import Notice
from dsadmm.task import Target, Task


def empty_summary(contents: Table | Matrix, peer: str | None) -> Summary:
    """Return the summary of a file that has no rows."""
    return Summary(peer or "", sites=0, notices=_signed([*contents.notices, NO_ROWS], peer))


def summarise(
    contents: Table | Matrix,
    whole: Rows,
    filtered: Filtered,
    kept: KeptRows,
    options: ReadOptions,
    task: Task,
    peer: str | None,
    sends_covariances: bool,
) -> Summary:
    """`whole`, `filtered` and `kept` are the results of the earlier steps."""
    rows, reading = kept.rows, kept.reading
    notices = list(contents.notices)
    labels = reading.labels
    if task.has_labels and not (reading.has_unlisted_labels or kept.dropped.other_classes):
        labels = labels_of(kept.target)  # without those that only dropped rows had
    summary = Summary(
        peer or "",
        sites=int(len(rows) > 0),
        rows=len(rows),
        labels=labels,
        unlisted_labels=reading.has_unlisted_labels,
        roles=kept.design.roles,
        failing_filter=filtered.failing,
        unknown_to_filter=filtered.unknown,
        **asdict(kept.dropped),
    )
    summary = with_roles(summary, kept.roles, kept.target)
    outcome = _outcome(kept, labels, options, task)
    if "event" in kept.roles:
        summary = replace(summary, events=outcome.values)
        notices += time_notices(kept.target.label, target_numbers(kept.target).values)

    profiles: dict[str, ColumnProfile] = {}
    if isinstance(contents, Table):
        summary, profiles = _with_columns(summary, kept, task, peer, notices)
        if task.inference and "cluster" not in kept.roles:
            notices += unused_id_notices(contents, rows.cells.keys(), rows.positions)
    elif contents.layout == "libsvm":
        matrix = replace(contents, X=rows.X, places=rows.places)
        summary = replace(summary, layout="libsvm", indices=describe_indices(matrix, peer))
    else:
        summary = replace(summary, layout="arrays", width=rows.X.shape[1])
    profile = Profile(
        peer or "",
        len(rows),
        [] if reading.has_unlisted_labels else labels,
        dict(islice(profiles.items(), MOST_COLUMNS)),
        len(whole) - len(rows),
        Blends() if peer is None else _blends(kept, task, sends_covariances),
        outcome,
    )
    matched = whole.matched | rows.matched
    matched |= look_for_texts(whole.sources(kept.design), options, notices)
    if not len(rows):
        notices.append(NO_ROWS)
    return replace(
        summary, profiles=[profile], matched=sorted(matched), notices=_signed(notices, peer)
    )


def note_sources(
    rows: Rows, design: Design, variables: list[str], peer: str | None, notices: list[Notice]
) -> None:
    """Add the notices on the columns of numbers that these variables are only computed from."""
    computed = [name for name in variables if name in design.derived]
    for name in design.columns_for(computed):
        cells = rows.cells[name]
        is_category = name in rows.categories or any(rows.cells[v] is cells for v in computed)
        if name not in design.variables and not is_category and not cells.holds_text():
            describe_numbers(name, cells, cells.numbers("see --missing"), peer, notices)


def _outcome(kept: KeptRows, labels: list[str], options: ReadOptions, task: Task) -> Outcome:
    if "event" in kept.roles:
        cells = kept.roles["event"]
        named = [] if options.event_value is None else [options.event_value]
        outcome = Outcome.of(cells, event_values(cells, bool(named)), named)
        if kept.design.roles["event"] in kept.design.derived:
            return replace(outcome, is_recoded=True)
        return outcome
    if task.target is Target.TWO_CLASSES and labels:
        return Outcome.of(kept.target, labels, list(named_labels(options).values()))
    return Outcome(counts={})


def _with_columns(
    summary: Summary, kept: KeptRows, task: Task, peer: str | None, notices: list[Notice]
) -> tuple[Summary, dict[str, ColumnProfile]]:
    """Return the summary with a table's variables, and the profile of each."""
    rows, design = kept.rows, kept.design
    assert design.target is not None
    # A notice's advice is for a column, so a computed variable's sources get the notices instead.
    plain = {name: rows.cells[name] for name in design.features if name not in design.derived}
    computed = {name: rows.cells[name] for name in design.features if name in design.derived}
    described = describe_columns(plain, rows.categories, peer, notices)
    described |= describe_columns(computed, rows.categories, peer, [])
    note_sources(rows, design, design.features, peer, notices)

    main_effects = {term[0] for term in design.terms if len(term) == 1}
    columns = [described[name][0] for name in design.features]
    columns = [own if own.name in main_effects else replace(own, alone=False) for own in columns]
    if (weights := row_weights(kept.roles)) is not None:
        columns = [weighed(own, rows.cells[own.name], weights) for own in columns]

    profiles, unit = {}, ""
    if not task.has_labels:
        numbers = target_numbers(kept.target)
        unit = numbers.unit
        if task.target != Target.TIME or peer is None:  # no time leaves a site
            own_notices = [] if design.target in design.derived else notices
            _, profile = describe_numbers(design.target, kept.target, numbers, peer, own_notices)
            profiles[design.target] = profile
            note_sources(rows, design, [design.target], peer, notices)
        else:
            of_labels = quantity_notices(design.target, kept.target, numbers.values)
            notices += [notice for notice in of_labels if notice.is_warning]
    profiles |= {name: described[name][1] for name in design.features}
    summary = replace(
        summary,
        layout="table",
        target=ColumnSummary(design.target, summary.peer, summary.rows, unit=unit),
        columns=columns,
        interactions=[list(term) for term in design.interactions],
        styles=[rows.style] if rows.style else [],
        **asdict(design.header),
    )
    return summary, profiles


def _blends(kept: KeptRows, task: Task, sends_covariances: bool) -> Blends:
    rows, design = kept.rows, kept.design
    if rows.X is not None:
        return matrix_blends(rows.X, kept.target, sends_covariances)
    if not len(rows):
        return Blends()
    # No time leaves a site, so the event stands in for it.
    outcome = design.roles["event"] if task.target == Target.TIME else design.target
    cells = {name: rows.cells[name] for name in (*design.features, outcome) if name is not None}
    return table_blends(cells, rows.categories, sends_covariances)


def _signed(notices: list[Notice], peer: str | None) -> list[Notice]:
    prefix = "" if peer is None else f"peer {peer}: "
    return [notice.reworded(prefix + notice) for notice in notices]
