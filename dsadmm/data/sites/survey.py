"""A file's columns as `dsadmm describe` shows them: no target is chosen, and no column refused."""

from __future__ import annotations

import json
from dataclasses import asdict, dataclass

from dsadmm.data.messages import NO_ROWS, counted, naming, told
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.contents import Matrix
from dsadmm.data.sites.blends import matrix_blends, table_blends
from dsadmm.data.sites.describing import describe_column
from dsadmm.data.sites.disclosure import check_options
from dsadmm.data.sites.profiles import MOST_COLUMNS, Blends, ColumnProfile, Profile
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.selection import Selection
from dsadmm.data.sites.site import Source, read_source
from dsadmm.data.sites.summary import from_other_peers
from dsadmm.data.sites.usage import Usage, variables_of
from dsadmm.errors import InputError
from dsadmm.notices import Notice, notice_keys, read_notices
from dsadmm.task import Task


@dataclass(frozen=True)
class Survey:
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
    """For a `peer` it holds nothing that the summary for a job would not."""
    with naming(str(source) if peer is None else f"the data of peer {peer}", peer is not None):
        rules = restrictions or Restrictions()
        contents = read_source(source, options, peer, rules)
        contents, options = rules.apply(contents, options, has_target=False)
        notices, rows = list(contents.notices), len(contents.places)
        rules.check_rows(rows)
        if not rows:
            notices.append(NO_ROWS)
        blends, sends_blends = Blends(), peer is not None and rules.are_none
        if isinstance(contents, Matrix):
            what = (
                "LIBSVM, with indices up to" if contents.layout == "libsvm" else "arrays, of width"
            )
            text = f"it is {what} {contents.X.shape[1] - (contents.layout == 'libsvm'):,}"
            notices.append(Notice.info("numbered-features", text))
            if sends_blends:
                raw = contents.target
                target = None if raw is None else Cells(None, raw, contents.places)
                blends = matrix_blends(contents.X, target, joint=True)
            return Survey(Profile(peer or "", rows, blends=blends), notices)
        selection, columns = Selection(contents, options, peer), {}
        read: dict[str, Cells] = {}
        for name in selection.used[:MOST_COLUMNS] if rows else ():
            try:
                cells = selection.cells([name])[0][name]
                columns[name] = describe_column(
                    name, cells, name in selection.words, peer, notices
                )[1]
                read[name] = cells
            except InputError as error:
                columns[name] = ColumnProfile(rows, note="unusable")
                notices.append(Notice.warning("column-unusable", told(error, peer is not None)))
        if peer is not None:
            usage = Usage(rows, features=variables_of(selection, read, read))
            rules.check(usage, Task())
            check_options(usage, Task(), False)
        if len(selection.used) > MOST_COLUMNS:
            text = f"{counted(len(selection.used) - MOST_COLUMNS, 'more column')} are not shown"
            notices.append(Notice.info("columns-not-shown", text))
        if sends_blends:
            blends = table_blends(read, selection.words, joint=True)
        return Survey(Profile(peer or "", rows, columns=columns, blends=blends), notices)
