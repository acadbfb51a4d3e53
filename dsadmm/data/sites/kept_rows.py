"""The rows of one file that a job keeps: which they are, their summary, and their encoding."""

from __future__ import annotations

import zlib
from dataclasses import replace
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.features import (
    Gaps,
    matrix_features,
    numbers_in_unit,
    table_features,
)
from dsadmm.data.encoding.labels import (
    MOST_LISTED,
    class_numbers,
    label_key,
    label_texts,
    labels_of,
    named_labels,
    signs,
)
from dsadmm.data.encoding.roles import (
    WORDS,
    check_range,
    check_targets,
    event_values,
    role_numbers,
    shard_extras,
)
from dsadmm.data.encoding.schema import Encoding
from dsadmm.data.messages import NO_ROWS, counted
from dsadmm.data.options import ReadOptions, flag
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.contents import Matrix, Table
from dsadmm.data.readers.names import (
    match_names,
)
from dsadmm.data.readers.rules import given_rules, rules_for
from dsadmm.data.sites.agreement import encoding_of, looks_like_id
from dsadmm.data.sites.blends import matrix_blends, table_blends
from dsadmm.data.sites.describing import (
    describe_columns,
    describe_indices,
    describe_numbers,
    weighed,
)
from dsadmm.data.sites.disclosure import FEWEST, check_options, check_picked
from dsadmm.data.sites.partition import seeded_folds
from dsadmm.data.sites.profiles import MOST_COLUMNS, Blends, ColumnProfile, Profile
from dsadmm.data.sites.restrictions import Restrictions
from dsadmm.data.sites.selection import Selection
from dsadmm.data.sites.summary import ColumnSummary, Summary
from dsadmm.data.sites.usage import Usage, Variable, variables_of
from dsadmm.errors import InputError
from dsadmm.limits import MAX_CLASSES, MAX_FOLDS
from dsadmm.linalg.arrays import Array, Shard
from dsadmm.task import Target, Task

# A target with more values is refused without the cost of sorting them.
_PLAINLY_NO_CLASSES = 2 * MAX_CLASSES
_TARGET_ADVICE = "correct it, count it as missing with --missing, or see --target"
_KEPT, _OTHER_CLASS, _INCOMPLETE, _WEIGHTLESS = 1, 0, -1, -2  # and NaN for no target


class KeptRows:
    """`peer` is None if no one else will see the summary. Otherwise `restrictions` apply."""

    def __init__(
        self,
        contents: Table | Matrix,
        options: ReadOptions,
        task: Task,
        peer: str | None = None,
        restrictions: Restrictions | None = None,
    ) -> None:
        self._options, self._task, self._peer = options, task, peer
        self._restrictions = restrictions or Restrictions()
        self._notices, self._file_rows = list(contents.notices), len(contents.places)
        self._cells: dict[str, Cells] = {}
        self._roles: dict[str, Cells] = {}
        self._columns: dict[str, ColumnProfile] = {}
        self._blends = Blends()
        self._joint = task.covariances and self._restrictions.are_none
        self._matched: set[str] = set()
        self._folds: Array | None = None
        self.summary = Summary(peer or "", sites=0)
        self._restrictions.check_rows(self._file_rows)
        if self._file_rows:
            if isinstance(contents, Table):
                self._read_table(contents)
            else:
                self._read_matrix(contents)
            rows, labels = self.summary.rows, self.summary.labels
            profile = Profile(
                peer or "",
                rows,
                [] if self.summary.unlisted_labels else labels,
                dict(islice(self._columns.items(), MOST_COLUMNS)),
                self._file_rows - rows,
                self._blends,
            )
            self.summary = replace(self.summary, profiles=[profile], matched=sorted(self._matched))
        if not self.summary.rows:
            self._notices.append(NO_ROWS)
        prefix = "" if peer is None else f"peer {peer}: "
        notices = [notice.reworded(prefix + notice) for notice in self._notices]
        self.summary = replace(self.summary, notices=notices)

    def alone(self) -> tuple[Shard, Encoding]:
        encoding = encoding_of(self.summary, self._options, self._task)
        return self.encode(encoding), encoding

    def encode(self, encoding: Encoding) -> Shard:
        from scipy.sparse import csr_array

        rows, task = self.summary.rows, self._task
        if not rows:
            nothing = np.zeros(0)
            offset = nothing if {"offset", "exposure"} & set(encoding.roles) else None
            return Shard(csr_array((0, encoding.features)), nothing, offset=offset)
        if encoding.layout != self.summary.layout or task.has_labels != bool(
            encoding.labels or encoding.classes
        ):
            raise InputError("the agreed encoding is not for this file")
        if encoding.layout == "table":
            matches = match_names([column.name for column in encoding.columns], list(self._cells))
            if len(matches) != len(encoding.columns):
                raise InputError("the agreed encoding has columns that this file lacks")
            cells = {name: self._cells[own] for name, own in matches.items()}
            X = table_features(cells, rows, encoding, Gaps())
        else:
            X = matrix_features(self._X, encoding.index_base, encoding.features)
        if encoding.classes:
            y = class_numbers(self._target, encoding.classes)
        elif encoding.labels:
            y = signs(self._target, encoding.labels)
        else:
            y = numbers_in_unit(self._target, encoding.target_unit, _TARGET_ADVICE)
        return replace(Shard(X, y, folds=self._folds), **shard_extras(self._roles, encoding))

    def _read_matrix(self, matrix: Matrix) -> None:
        options = self._options
        for_tables = ("target", "ignore", "categorical", "columns", "skip_line", "interaction")
        for option in (*for_tables, *options.roles):
            if getattr(options, option):
                raise InputError(f"{flag(option)} is for tables such as CSV, and this is none")
        if matrix.target is None:
            raise InputError("there are features but no target (labels, or an array y)")
        # Options by column can name the target, as `target`.
        rules = rules_for(options, ["target"])["target"]

        def read(matrix: Matrix) -> Cells:
            assert matrix.target is not None
            self._X = matrix.X
            self._roles = {r: Cells(r, column, matrix.places) for r, column in matrix.roles.items()}
            self._target = Cells(None, matrix.target, matrix.places, rules=rules)
            return self._target

        whole = read(matrix)
        keep = self._select_rows(declared=False)
        self._matched |= whole.matched
        if not keep.all():
            read(matrix := matrix.take(keep))
        self._settle({role: role for role in self._roles})
        if self._peer is not None:
            self._check(Usage(len(matrix.places), self._variable_of_target(whole), X=matrix.X))
            self._blends = matrix_blends(matrix.X, self._target, self._joint)
        if matrix.layout == "libsvm":
            indices = describe_indices(matrix, self._peer)
            self.summary = replace(self.summary, layout="libsvm", indices=indices)
        else:
            self.summary = replace(self.summary, layout="arrays", width=matrix.X.shape[1])

    def _read_table(self, table: Table) -> None:
        selection = Selection(table, self._options, self._peer)
        target, words, roles = selection.target(), selection.words, selection.roles
        features = [name for name in selection.used if name != target]
        names = list(dict.fromkeys([*features, target, *roles.values()]))
        cells, mark = selection.cells(names)
        whole, complete = cells, np.ones(len(table.places), dtype=bool)
        self._target, self._roles = cells[target], {r: cells[name] for r, name in roles.items()}
        for name in features if self._options.drop_incomplete else ():
            complete &= ~cells[name].gaps(name in words)
        keep = self._select_rows(target in words, complete)
        for name, column in cells.items() if given_rules(self._options) else ():
            column.gaps(name in words)  # before rows go, since an option may match only in those
            self._matched |= column.matched
        if not keep.all():
            cells, _ = selection.cells(names, keep, self._target.mark)
            self._target, self._roles = cells[target], {r: cells[name] for r, name in roles.items()}
        self._cells = {name: cells[name] for name in features}
        self._settle(roles)
        if self._peer is not None:
            self._check(self._usage(selection, whole, target))
        self._describe(selection, target)
        if self._peer is not None and self.summary.rows:
            # No time leaves a site, so the event stands in for it.
            outcome = roles["event"] if self._task.target == Target.TIME else target
            blended = {name: cells[name] for name in (*features, outcome)}
            self._blends = table_blends(blended, words, self._joint)
        unnamed = (selection.added - {target}) | (selection.hidden if table.header else set())
        self.summary = replace(
            self.summary,
            layout="table",
            file_columns=[name for name in selection.names if name not in unnamed],
            has_header=selection.has_header,
            absent=selection.absent,
            interactions=list(map(list, selection.interactions)),
            styles=[table.separator + mark] if table.separator and mark else [],
        )

    def _describe(self, selection: Selection, target: str) -> None:
        described = describe_columns(self._cells, selection.words, self._peer, self._notices)
        columns = [
            replace(own, alone=name in selection.alone) for name, (own, _) in described.items()
        ]
        if "weights" in self._roles:
            weights = role_numbers("weights", self._roles["weights"])
            columns = [weighed(own, self._cells[own.name], weights) for own in columns]
        unit = ""
        if not self._task.has_labels:
            numbers = self._target.numbers(_TARGET_ADVICE)
            unit = numbers.unit
            if self._task.target != Target.TIME or self._peer is None:  # no time leaves a site
                self._columns[target] = describe_numbers(
                    target, self._target, numbers, self._peer, self._notices
                )[1]
        self._columns |= {name: profile for name, (_, profile) in described.items()}
        self._matched.update(*(column.matched for column in (*self._cells.values(), self._target)))
        of_target = ColumnSummary(target, self.summary.peer, self.summary.rows, unit=unit)
        self.summary = replace(self.summary, target=of_target, columns=columns)

    def _select_rows(
        self, declared: bool, complete: NDArray[np.bool_] | None = None
    ) -> NDArray[np.bool_]:
        """Which rows to keep. The summary gains their counts and labels."""
        state = self._classes(declared) if self._task.has_labels else self._quantities()
        if complete is not None:
            state[(state == _KEPT) & ~complete] = _INCOMPLETE
        for role, cells in self._roles.items():
            values = role_numbers(role, cells)
            state[(state == _KEPT) & np.isnan(values)] = _INCOMPLETE
            if role == "weights":
                state[(state == _KEPT) & (values == 0)] = _WEIGHTLESS
        keep = state == _KEPT
        self._restrictions.check_rows(int(keep.sum()))
        if self._peer is not None and (given_rules(self._options) or (state < _KEPT).any()):
            check_picked(int(keep.sum()), len(keep))
        self.summary = replace(
            self.summary,
            sites=int(keep.any()),
            rows=int(keep.sum()),
            without_target=int(np.isnan(state).sum()),
            incomplete=int((state == _INCOMPLETE).sum()),
            other_classes=int((state == _OTHER_CLASS).sum()),
            weightless=int((state == _WEIGHTLESS).sum()),
        )
        return keep

    def _settle(self, names: dict[str, str]) -> None:
        """Check the kept rows' target and roles, whose columns have these names, and make folds."""
        task, roles, summary = self._task, self._roles, self.summary
        if not task.has_labels and task.target != Target.QUANTITY:
            check_targets(task.target, self._target, self._target.numbers(_TARGET_ADVICE).values)
        for role in roles.keys() - WORDS:
            check_range(role, roles[role], role_numbers(role, roles[role]))
        if task.has_labels and not (summary.unlisted_labels or summary.other_classes):
            summary = replace(summary, labels=labels_of(self._target))
        if "weights" in roles:
            summary = replace(
                summary, weight=float(role_numbers("weights", roles["weights"]).sum())
            )
        if "event" in roles:
            summary = replace(summary, events=event_values(roles["event"]))
        if "fold_column" in roles:
            summary = replace(summary, folds=labels_of(roles["fold_column"])[: MAX_FOLDS + 1])
        elif task.folds:
            groups = self._class_codes() if task.has_labels else np.zeros(summary.rows)
            groups = role_numbers("event", roles["event"]) if "event" in roles else groups
            seed = [task.seed, zlib.crc32((self._peer or "").encode())]
            self._folds = seeded_folds(groups, task.folds, seed, FEWEST if self._peer else 1)
        self.summary = replace(summary, roles=names)

    def _check(self, usage: Usage) -> None:
        roles = usage.roles
        folds = roles["fold_column"].values if "fold_column" in roles else self._folds
        usage = replace(usage, folds=folds)
        self._restrictions.check(usage, self._task)
        check_options(usage, self._task, bool(named_labels(self._options)))
        if self._task.has_labels and looks_like_id(self._labels, self._labelled):
            raise InputError(
                f"{self._target.label} has {counted(self._labels, 'different value')}, which tell "
                "its rows apart and are not classes; see --target, or use --loss squared"
            )

    def _usage(self, selection: Selection, whole: dict[str, Cells], target: str) -> Usage:
        roles = {
            role: Variable.of(own, whole[selection.roles[role]], role in WORDS, role != "event")
            for role, own in self._roles.items()
        }
        features = variables_of(selection, self._cells, whole)
        of_target = self._variable_of_target(whole[target])
        return Usage(self.summary.rows, of_target, features, roles, selection.interactions)

    def _variable_of_target(self, whole: Cells) -> Variable:
        if not self._task.has_labels:
            return Variable.of(self._target, whole, False, False)
        is_chosen = bool(whole.matched) or self._task.target == Target.CLASSES
        return Variable(self._target, whole, self._class_codes(), True, is_chosen)

    def _class_codes(self) -> Array:
        named = list(named_labels(self._options).values())
        return class_numbers(self._target, named or labels_of(self._target)) + 1

    def _quantities(self) -> Array:
        """_KEPT for each row that has a target, NaN for the others."""
        target = self._target
        if target.holds_text() and (words := [t for t in label_texts(target) if t is not None]):
            raise target.error(
                words[0],
                "is text, but the target of this loss is a number. To classify, use "
                "--loss logistic or --loss hinge; for another column, use --target",
            )
        return np.where(np.isnan(target.numbers(_TARGET_ADVICE).values), np.nan, _KEPT)

    def _classes(self, declared: bool) -> Array:
        """_KEPT or _OTHER_CLASS for each row, or NaN for no label."""
        target = self._target
        named = {label_key(label) for label in named_labels(self._options).values()}
        if not named and self._peer is None and len(target.words.texts) > _PLAINLY_NO_CLASSES:
            self.summary = replace(self.summary, unlisted_labels=True)
            return np.ones(len(target.words.codes))
        texts, labels = label_texts(target), labels_of(target)
        if not declared and not target.holds_text():
            target.numbers(_TARGET_ADVICE + " and --categorical")
        self._labels, self._labelled = len(labels), sum(target.words.counts)
        unlisted = len(labels) > (
            MAX_CLASSES if self._task.target == Target.CLASSES else MOST_LISTED
        )
        listed = [label for label in labels if not unlisted or label_key(label) in named]
        self.summary = replace(self.summary, labels=listed, unlisted_labels=unlisted)
        kept = (np.nan if t is None else len(named) < 2 or label_key(t) in named for t in texts)
        return target.words.spread(kept, np.nan)
