"""`dsadmm describe`."""

from __future__ import annotations

from collections.abc import Sequence

import click

from dsadmm.data import ReadOptions
from dsadmm.data.messages import counted, listed
from dsadmm.data.sites.duplicates import duplicate_notices
from dsadmm.data.sites.profiles import (
    ColumnProfile,
    Profile,
    as_notices,
    column_names,
    disagreements,
)
from dsadmm.data.sites.survey import Survey, survey
from dsadmm_orchestrator.commands.headings import WithHeadings
from dsadmm_orchestrator.commands.peer_options import Peers, optional_peer_options
from dsadmm_orchestrator.commands.read_options import read_options
from dsadmm_orchestrator.display import printable
from dsadmm_orchestrator.jobs.client import all_of, each
from dsadmm_orchestrator.tables import aligned, notice_line


@click.command("describe", cls=WithHeadings)
@click.argument("data", required=False)
@optional_peer_options
@read_options
def command(data: str | None, peers: Peers | None, read: ReadOptions) -> None:
    """Show the columns of DATA, or of each peer's own file, before any job is run.

    A ! warns that a site disagrees with the others, or holds the same rows as another.
    """
    if (data is None) == (peers is None):
        raise click.UsageError("give DATA, or name the peers: --peer, --inventory or --discover")
    if peers is None:
        surveys = [survey(str(data), read)]
    else:
        texts = all_of(each(lambda client: client.describe(read), peers.sites()))
        surveys = [Survey.from_text(text) for text in texts]
    click.echo(printable(_text(surveys)))


def _text(surveys: Sequence[Survey]) -> str:
    profiles = [each.profile for each in surveys]
    found = disagreements(profiles)
    marked = {(each.peer, each.column) for each in found}
    rows = [["COLUMN", *(profile.peer or "CONTENTS" for profile in profiles)]]
    rows.append(["", *(counted(profile.rows, "row") for profile in profiles)])
    for name in column_names(profiles):
        columns = [profile.column(name) for profile in profiles]
        kinds = [_kind(column) for column in columns]
        rows.append([name])
        for profile, column, kind in zip(profiles, columns, kinds, strict=True):
            is_odd = kind != "empty" and 2 * kinds.count(kind) <= len(kinds) - kinds.count("empty")
            mark = "! " if is_odd or (profile.peer, name) in marked else ""
            rows[-1].append(mark + _cell(kind, column, profile))
    lines = aligned(rows)
    notes = [f"! {notice}" for notice in (*duplicate_notices(profiles), *as_notices(found))]
    for site in surveys:
        prefix = f"peer {site.profile.peer}: " if site.profile.peer else ""
        notes += [notice_line(notice.reworded(prefix + notice)) for notice in site.notices]
    return "\n".join([*lines, *[""] * bool(notes), *notes])


def _kind(column: ColumnProfile | None) -> str:
    if column is None:
        return "absent"
    if not column.filled:
        return "empty"
    if column.mean is None:
        return column.note or "text"
    return f"number ({column.note})" if column.note else "number"


def _cell(kind: str, column: ColumnProfile | None, profile: Profile) -> str:
    if column is None or not column.filled:
        return kind
    if column.mean is not None:
        kind += f", {_rounded(column.mean, 4)} ± {_rounded(column.deviation, 2)}"
    elif column.categories:
        kind += f": {listed(list(column.categories), 6)}"
    share = 1 - column.filled / profile.rows
    return kind + (f", {min(max(share, 0.01), 0.99):.0%} missing" if share else "")


def _rounded(value: float, digits: int) -> str:
    """670, and not 6.7e+02."""
    return f"{float(f'{value:.{digits}g}'):.9g}"
