"""The rules of a site's policy that concern its rows. No refusal quotes a value or a count."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dsadmm.data.formula.tree import Call, Constant, Name, Node, columns_in, is_call, walk
from dsadmm.data.messages import quoted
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
    # True at a site that has a policy, even if none of its rules is about the rows.
    has_policy: bool = field(default=False, compare=False)

    @property
    def are_none(self) -> bool:
        return self == Restrictions()

    def apply(
        self, contents: Table | Matrix, options: ReadOptions, has_target: bool = True
    ) -> tuple[Table | Matrix, ReadOptions]:
        """Empty the columns that may not be used and drop their names, or refuse the options.

        A column that is barred and one that does not exist get the same answer.
        """
        if self.has_policy or not self.are_none:
            _check_names_no_value(contents, options)
        if self.targets is None and self.columns is None:
            return contents, options
        if isinstance(contents, Matrix):
            rule = "targets" if self.columns is None else "columns"
            raise refusal(rule, "it names columns, and the file has no named ones")
        names = column_names(contents)
        targets = set(names) if self.targets is None else _found(self.targets, names)
        usable = set(names) if self.columns is None else _found(self.columns, names)
        own = _target(contents, options, names, targets) if has_target else set()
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
        if task.inference and usage.has_few_clusters(self.min_group):
            raise refusal(
                "min_group",
                f"a cluster may be one person, so it must have over {self.min_group} of them",
            )
        parts: list[Any] = [slice(None)]
        if usage.folds is not None:
            sizes = group_sizes(usage.folds)
            for rows in (*sizes, *(usage.rows - sizes[sizes < usage.rows])):
                self.check_rows(int(rows), "each fold, and each fit without one,")
            parts += [usage.folds != fold for fold in np.unique(usage.folds)]
        if usage.target and task.is_fit:
            self.check_features(_own_coefficients(usage, task), usage.rows)
        for counts in usage.outcomes() if "trials" in usage.roles else ():
            if any(0 < counts[part].sum() < self.min_group for part in parts):
                raise refusal(
                    "min_group",
                    f"its successes and its failures must each be 0 or at least {self.min_group}",
                )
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


def _check_names_no_value(contents: Table | Matrix, options: ReadOptions) -> None:
    """Refuse a filter, and a term that names a value. Either could pick out any person."""
    if options.where is not None:
        raise InputError("refused by its policy: a site that has a policy accepts no --where")
    if options.model is None or isinstance(contents, Matrix):
        return
    for name, node in options.model.derived.items():
        if any(isinstance(each, Constant) for each in walk(node)):
            problem = "names a number or a category"
        elif _repeats_a_column(node, column_names(contents)):
            problem = "uses a column twice, and could make numbers of it as x/x does"
        else:
            continue
        raise InputError(
            f"refused by its policy: the term {quoted(name)} {problem}. A site that has a policy "
            "accepts only columns, functions of them such as log(x), and products such as I(x * x)"
        )


def _repeats_a_column(node: Node, names: list[str]) -> bool:
    """Return whether a column stands in the expression twice, other than in a plain product."""
    if all(is_call(each, "I", "*") for each in walk(node) if isinstance(each, Call)):
        return False
    typed = [each.name for each in walk(node) if isinstance(each, Name)]
    return len({find_column(name, names, "--formula") or name for name in typed}) < len(typed)


def _target(table: Table, options: ReadOptions, names: list[str], allowed: set[str]) -> set[str]:
    """Return the columns that the target is read from, if they may be predicted."""
    if options.target is not None:
        columns = {find_column(each, names, "--target") for each in _typed(options, options.target)}
    else:
        others = _found([*options.ignore, *options.roles.values()], names)
        others |= {names[j] for j in table.added_columns}
        columns = {next((name for name in reversed(names) if name not in others), None)}
    if not columns <= allowed:
        raise refusal("targets", "that column may not be predicted. Name another with --target")
    return allowed & columns


def _typed(options: ReadOptions, variable: str) -> list[str]:
    """Return the names of the columns that a variable is read from."""
    derived = options.model.derived if options.model else {}
    return columns_in(derived[variable]) if variable in derived else [variable]


def _named_columns(options: ReadOptions) -> list[tuple[str, str]]:
    """Return each option that names a column other than the target, with that name."""
    named = [
        (role, name) for role, given in options.roles.items() for name in _typed(options, given)
    ]
    named += [(key, name) for key in ("columns", "categorical") for name in getattr(options, key)]
    named += [("interaction", name) for term in options.interaction for name in term.split(":")]
    if options.model is not None:
        named += [("formula", name) for name in columns_in(options.model.right)]
    return named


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
    for step in usage.steps():
        values, groups = step.result.values, step.result.groups
        yield step.label, np.where(values == 0, np.nan, 0 * values) if groups is None else groups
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
