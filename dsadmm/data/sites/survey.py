"""A file's columns as `dsadmm describe` shows them: no target is chosen, and no column refused."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass, replace

import numpy as np

from dsadmm.data.encoding.filters import filter_notices
from dsadmm.data.encoding.quoted_texts import look_for_texts, unmatched_texts
from dsadmm.data.messages import NO_ROWS, counted, naming, told
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.contents import Matrix, Table
from dsadmm.data.sites.blends import matrix_blends, table_blends
from dsadmm.data.sites.describing import describe_column
from dsadmm.data.sites.design import Design, matrix_design, table_design
from dsadmm.data.sites.disclosure import check_options, check_picked
from dsadmm.data.sites.profiles import MOST_COLUMNS, Blends, ColumnProfile, Profile
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.rows import Rows, filter_rows, form_variables, recode
from dsadmm.data.sites.site import Source, read_source
from dsadmm.data.sites.summarising import note_sources
from dsadmm.data.sites.summary import from_other_peers
from dsadmm.data.sites.usage import usage_of
from dsadmm.errors import InputError
from dsadmm.notices import Notice, notice_keys, read_notices
from dsadmm.task import Task


@dataclass(frozen=True)
class Survey:
    """What `describe` finds in one file."""

    profile: Profile
    notices: list[Notice]

    def to_text(self) -> str:
        return json.dumps(asdict(self) | notice_keys(self.notices))

    @classmethod
    def from_text(cls, text: str) -> Survey:
        with from_other_peers():
            values = json.loads(text)
            return cls(Profile.from_json(values["profile"]), read_notices(values))


def survey(
    source: Source,
    options: ReadOptions,
    peer: str | None = None,
    restrictions: Restrictions | None = None,
) -> Survey:
    """Describe a file. A peer's survey reveals nothing that its summary for a job would not."""
    name = str(source) if peer is None else f"the data of peer {peer}"
    with naming(name, peer is not None):
        rules = restrictions or Restrictions()
        contents = read_source(source, options, peer, rules)
        contents, options = rules.apply(contents, options, has_target=False)
        notices = list(contents.notices)
        rules.check_rows(len(contents.places))
        if not len(contents.places):
            notices.append(NO_ROWS)
        if isinstance(contents, Matrix):
            return Survey(_matrix_profile(contents, options, peer, rules, notices), notices)
        return Survey(_table_profile(contents, options, peer, rules, notices), notices)


def _matrix_profile(
    matrix: Matrix,
    options: ReadOptions,
    peer: str | None,
    rules: Restrictions,
    notices: list[Notice],
) -> Profile:
    matrix_design(matrix, options, has_target=False)  # to refuse a formula or a filter
    if matrix.layout == "libsvm":
        text = f"it is LIBSVM, with indices up to {matrix.X.shape[1] - 1:,}"
    else:
        text = f"it is arrays, of width {matrix.X.shape[1]:,}"
    notices.append(Notice.info("numbered-features", text))
    blends = Blends()
    if peer is not None and rules.are_none:
        target = None if matrix.target is None else Cells(None, matrix.target, matrix.places)
        blends = matrix_blends(matrix.X, target, joint=True)
    return Profile(peer or "", len(matrix.places), blends=blends)


def _table_profile(
    table: Table, options: ReadOptions, peer: str | None, rules: Restrictions, notices: list[Notice]
) -> Profile:
    """Take each variable through a fit's steps on its own, so that a bad one stops no other."""
    design = replace(table_design(table, options, peer, has_target=False), roles={})
    if not len(table.places):
        return Profile(peer or "", 0)
    whole = recode(table, design, options, variables=[])
    filtered = filter_rows(whole, design)
    kept = filtered.rows
    if peer is not None:
        check_picked(len(kept), len(whole))
    notices += filter_notices(options, filtered.failing, filtered.unknown)
    is_kept = np.isin(whole.positions, kept.positions)

    profiles: dict[str, ColumnProfile] = {}
    usable = []
    shown = design.features[:MOST_COLUMNS] if len(kept) else []
    for name in shown:
        try:
            all_rows = recode(table, replace(design, where=None), options, [name])
            rows = form_variables(all_rows.take(is_kept), design, [name], rules.min_group)
            profiles[name] = _column_profile(name, rows, design, peer, notices)
        except InputError as error:
            profiles[name] = ColumnProfile(len(kept), note="unusable")
            notices.append(Notice.warning("column-unusable", told(error, peer is not None)))
            continue
        usable.append(name)
        whole, kept = _joined(whole, all_rows), _joined(kept, rows)
    if len(design.features) > MOST_COLUMNS:
        text = f"{counted(len(design.features) - MOST_COLUMNS, 'more column')} are not shown"
        notices.append(Notice.info("columns-not-shown", text))
    _warn_of_unmatched_texts(whole, design, options, notices)

    blends = Blends()
    if peer is not None:
        _check_disclosure(kept, whole, replace(design, features=usable, terms=[]), rules)
        if rules.are_none:
            cells = {name: kept.cells[name] for name in usable}
            blends = table_blends(cells, kept.categories, joint=True)
    return Profile(peer or "", len(kept), columns=profiles, blends=blends)


def _warn_of_unmatched_texts(
    rows: Rows, design: Design, options: ReadOptions, notices: list[Notice]
) -> None:
    notices += unmatched_texts(options, look_for_texts(rows.sources(design), options, notices))


def _check_disclosure(kept: Rows, whole: Rows, design: Design, rules: Restrictions) -> None:
    """Refuse to describe variables that a site would refuse to fit."""
    usage = usage_of(kept, whole, design, Task())
    rules.check(usage, Task())
    check_options(usage, Task(), False)


def _column_profile(
    name: str, rows: Rows, design: Design, peer: str | None, notices: list[Notice]
) -> ColumnProfile:
    note_sources(rows, design, [name], peer, notices)
    # A computed variable gets the notices on its columns, and none on its own values.
    own_notices = [] if name in design.derived else notices
    is_category = name in rows.categories
    _, profile = describe_column(name, rows.cells[name], is_category, peer, own_notices)
    return profile


def _joined(a: Rows, b: Rows) -> Rows:
    """Return the same rows with the columns of both."""
    return replace(a, cells=a.cells | b.cells, categories=a.categories | b.categories)
