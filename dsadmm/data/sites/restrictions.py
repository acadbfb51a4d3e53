"""The rules of a site's policy that concern its rows. No refusal quotes a value or a count."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsadmm.data.options import ReadOptions, flag
from dsadmm.data.readers.contents import Matrix, Table
from dsadmm.data.readers.names import column_names, find_column, find_columns
from dsadmm.data.sites.usage import Usage, Variable, group_sizes, has_small_group
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array
from dsadmm.task import Target, Task

# The readers' notices that never name a column. Any other might name one that a policy hides.
_NAMELESS = (
    *("titles-skipped", "second-header-skipped", "repeated-header-skipped", "comments-skipped"),
    *("empty-rows-skipped", "footer-skipped", "totals-skipped", "possible-total"),
    *("empty-last-column", "row-labels-left-out", "other-sheets"),
    *("encoding-guessed", "encoding-misdeclared", "database-without-encoding"),
)
_WITHHELD = (
    "its policy withholds a notice that may name a column. `dsadmm describe FILE` shows it at the "
    "site"
)


def refusal(rule: str, reason: str) -> InputError:
    return InputError(f"refused by its policy, under the rule {rule}: {reason}")


@dataclass(frozen=True)
class Restrictions:
    """The defaults restrict nothing. docs/reference/privacy.md gives each rule's meaning."""

    targets: tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None
    min_rows: int = 0
    min_group: int = 0
    max_features_per_row: float = math.inf
    min_peers: int = 0
    covariances: bool = True

    @property
    def are_none(self) -> bool:
        return self == Restrictions()

    def apply(
        self, contents: Table | Matrix, options: ReadOptions, has_target: bool = True
    ) -> tuple[Table | Matrix, ReadOptions]:
        """Empty the columns that may not be used and drop their names, or refuse the options.

        A column that is barred and one that does not exist get the same answer.
        """
        if self.targets is None and self.columns is None:
            return contents, options
        if isinstance(contents, Matrix):
            rule = "targets" if self.columns is None else "columns"
            raise refusal(rule, "it names columns, and the file has no named ones")
        names = column_names(contents)
        targets = set(names) if self.targets is None else _found(self.targets, names)
        usable = set(names) if self.columns is None else _found(self.columns, names)
        own = {_target(contents, options, names, targets)} if has_target else set()
        for option, given in _named_columns(options):
            allowed = usable | targets if option == "event" and self.targets else usable
            allowed = allowed | (own if has_target else _found(self.targets or (), names))
            asked = find_columns([given], names, flag(option)).values()
            if self.columns is not None and not allowed.issuperset(asked):
                raise refusal("columns", f"{flag(option)} names a column that may not be used")
            own |= _found([given], names) if option == "event" else set()
        shown = usable | (own if has_target else _found(self.targets or (), names))
        ignored = [name for name in names if name in shown & _found(options.ignore, names)]
        if self.columns is not None:
            options = replace(options, ignore=tuple(ignored))
        return _hiding(contents, [j for j, name in enumerate(names) if name not in shown]), options

    def check_rows(self, rows: int, of: str = "this") -> None:
        if rows < self.min_rows:
            raise refusal("min_rows", f"{of} must rest on at least {self.min_rows} of its rows")

    def check_peers(self, peers: int) -> None:
        if peers < self.min_peers:
            raise refusal("min_peers", f"a job must have {self.min_peers} peers with rows, or more")

    def check_features(self, coefficients: int, rows: int) -> None:
        if coefficients > self.max_features_per_row * max(rows, 1):
            raise refusal(
                "max_features_per_row",
                f"a model may have {self.max_features_per_row:g} features for each of its rows. "
                "Choose fewer with --columns",
            )

    def check(self, usage: Usage, task: Task) -> None:
        """On the rows as they would be used, and on what each fold leaves of them."""
        if task.inference and not self.covariances:
            raise refusal("covariances", "--inference needs the covariances of the columns")
        parts: list[Any] = [slice(None)]
        if usage.folds is not None:
            sizes = group_sizes(usage.folds)
            for rows in (*sizes, *(usage.rows - sizes[sizes < usage.rows])):
                self.check_rows(int(rows), "each fold, and each fit without one,")
            parts += [usage.folds != fold for fold in np.unique(usage.folds)]
        if usage.target and task.is_fit:
            self.check_features(_own_coefficients(usage, task), usage.rows)
        for label, groups in _groupings(usage) if self.min_group > 1 else ():
            if any(has_small_group(groups[part], self.min_group) for part in parts):
                is_by_folds = not has_small_group(groups, self.min_group)
                raise refusal(
                    "min_group",
                    f"{label} has a value that fewer than {self.min_group} rows share"
                    f"{', once a fold is held out' * is_by_folds}. "
                    "Leave it out, or merge values with --recode",
                )


def _found(given: Iterable[str], names: list[str]) -> set[str]:
    return {name for name in find_columns(given, names, "a column").values() if name is not None}


def _target(table: Table, options: ReadOptions, names: list[str], allowed: set[str]) -> str:
    if options.target is not None:
        target = find_column(options.target, names, "--target")
    else:
        others = _found([*options.ignore, *options.roles.values()], names)
        others |= {names[j] for j in table.added_columns}
        target = next((name for name in reversed(names) if name not in others), None)
    if target is None or target not in allowed:
        raise refusal("targets", "that column may not be predicted. Name another with --target")
    return target


def _named_columns(options: ReadOptions) -> list[tuple[str, str]]:
    factors = [("interaction", name) for term in options.interaction for name in term.split(":")]
    listed = [(key, name) for key in ("columns", "categorical") for name in getattr(options, key)]
    return [*options.roles.items(), *listed, *factors]


def _hiding(table: Table, hidden: list[int]) -> Table:
    header, columns = list(table.header or ()), list(table.columns)
    for j in hidden:
        columns[j] = np.full(len(table.places), np.nan)
        header[j : j + 1] = [""] * bool(header)
    notices = tuple(
        notice.reworded(_WITHHELD) if hidden and notice.code not in _NAMELESS else notice
        for notice in table.notices
    )
    return replace(
        table, header=header or None, columns=columns, notices=notices, hidden=tuple(hidden)
    )


def _own_coefficients(usage: Usage, task: Task) -> int:
    """No more than the model will have. Other sites may add categories and classes."""

    def width(variable: Variable) -> int:
        return len(group_sizes(variable.values)) - 1 if variable.is_category else 1

    factors = {name for term in usage.interactions for name in term}
    terms = [(name,) for name in usage.features if name not in factors] + list(usage.interactions)
    count = sum(math.prod(max(width(usage.features[name]), 0) for name in term) for term in terms)
    count += 0 if usage.X is None else usage.X.shape[1] - 1
    return count * (width(usage.target) if usage.target and task.target == Target.CLASSES else 1)


def _groupings(usage: Usage) -> Iterable[tuple[str, Array]]:
    for variable in usage.variables:
        yield variable.label, 0 * variable.values if variable.groups is None else variable.groups
    for label, _, combinations in usage.products():
        yield label, combinations
    if usage.X is not None:
        from scipy.sparse import csc_array

        X = csc_array(usage.X)
        for j in np.flatnonzero(np.diff(X.indptr)):
            column, span = np.zeros(usage.rows), slice(*X.indptr[j : j + 2])
            column[X.indices[span]] = X.data[span]
            is_two_valued = ((column == column.min()) | (column == column.max())).all()
            yield "a feature", column if is_two_valued else np.where(column != 0, 0.0, np.nan)
