"""A site's rows as a job would use them, in the form in which the site's checks look at them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsadmm.data.encoding.features import category_texts
from dsadmm.data.encoding.roles import WORDS, role_numbers
from dsadmm.data.encoding.successes import is_fractional
from dsadmm.data.formula.operations import knots_of, operands_of
from dsadmm.data.formula.tree import Call, Node, columns_in
from dsadmm.data.messages import quoted
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.numbers import folded
from dsadmm.data.sites.design import Design
from dsadmm.data.sites.rows import Rows, form_variables
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array
from dsadmm.task import Target, Task


@dataclass(frozen=True)
class Variable:
    """A column or a computed variable, as the checks see it."""

    cells: Cells  # in the rows that are kept
    whole: Cells  # in all of the file's rows
    values: Array  # a number, or a category's code; NaN if missing
    is_category: bool
    is_chosen: bool  # whether options have changed its values, or made categories of them

    @classmethod
    def of(cls, cells: Cells, whole: Cells, as_words: bool, by_option: bool) -> Variable:
        """Read the cells as categories or as numbers.

        With `as_words` they are categories even if they hold numbers. `by_option` says that this
        is an option's doing, and not the file's.
        """
        is_category = as_words or cells.holds_text()
        if is_category:
            codes: dict[str, int] = {}
            texts = category_texts(cells)
            per_text = (float(codes.setdefault(folded(text), len(codes))) for text in texts)
            values = cells.words.spread(per_text, np.nan)
        else:
            values = numbers_or_nothing(cells)
        is_chosen = bool(whole.matched) or (as_words and by_option)
        return cls(cells, whole, values, is_category, is_chosen)

    @property
    def label(self) -> str:
        return self.cells.label

    @cached_property
    def groups(self) -> Array | None:
        """Each row's group, if the column has categories or just two values. NaN is none."""
        filled = self.values[~np.isnan(self.values)]
        if self.is_category or not len(filled):
            return self.values
        is_extreme = (filled == filled.min()) | (filled == filled.max())
        return self.values if is_extreme.all() else None


@dataclass(frozen=True)
class Step:
    """A value that is computed on the way to a variable, or that is the variable itself.

    The checks look at every step, since a model with `age` and `I(age + (id == 7))` reveals as much
    as one with `I(id == 7)`.
    """

    label: str  # of the whole variable
    result: Variable
    inputs: list[Variable]  # the columns that it is computed from
    knots: tuple[float, ...]  # if it is a spline


@dataclass(frozen=True)
class Usage:
    """All that a request would use of a site's rows."""

    rows: int
    target: Variable | None = None  # None for `describe`
    features: Mapping[str, Variable] = field(default_factory=dict)
    roles: Mapping[str, Variable] = field(default_factory=dict)
    interactions: Sequence[tuple[str, ...]] = ()
    X: Any = None  # the features, if the file is no table
    folds: Array | None = None
    inputs: Sequence[Variable] = ()  # the columns of numbers that variables are computed from
    steps: Callable[[], Iterator[Step]] = lambda: iter(())  # one at a time, to save memory
    filtered: NDArray[np.intp] | None = None  # with --where, the rows' positions in the file
    # Each row's cluster. It is not among the `roles`, since a cluster may rightly be one row.
    clusters: Array | None = None

    @property
    def variables(self) -> list[Variable]:
        targets = [] if self.target is None else [self.target]
        return [*targets, *self.features.values(), *self.roles.values(), *self.inputs]

    @property
    def weights(self) -> Array | float:
        """How much each row counts in the loss: its weight times its trials."""
        factors = [self.roles[role].values for role in ("weights", "trials") if role in self.roles]
        return np.prod(factors, axis=0) if factors else 1.0

    def outcomes(self) -> tuple[Array, Array]:
        """Return the successes and the failures of each row, in a job that has trials."""
        assert self.target is not None
        values, trials = self.target.values, self.roles["trials"].values
        successes = np.round(values * trials) if is_fractional(values).any() else values
        return successes, trials - successes

    def has_few_clusters(self, most: int) -> bool:
        """Return whether there are several clusters, but no more than this.

        Clustered errors sum the square of each cluster's own score, so those of a few clusters can
        be told apart. A single cluster's is the site's gradient, which leaves in any case.
        """
        return self.clusters is not None and 1 < len(group_sizes(self.clusters)) <= most

    def products(self) -> Iterator[tuple[str, list[Variable], Array]]:
        """Yield each interaction's label, its factors, and each row's combination of their groups.

        A row in which a factor that has no groups is zero is in no combination.
        """
        for names in self.interactions:
            factors = [self.features[name] for name in names]
            groups = np.array([_groups_in_product(factor) for factor in factors])
            is_known = ~np.isnan(groups).any(axis=0)
            _, places = np.unique(groups[:, is_known], axis=1, return_inverse=True)
            codes = np.full(self.rows, np.nan)
            codes[is_known] = places.ravel()
            yield f"the interaction {quoted(':'.join(names))}", factors, codes


def usage_of(
    rows: Rows,
    whole: Rows,
    design: Design,
    task: Task,
    classes: Array | None = None,
    folds: Array | None = None,
) -> Usage:
    """Return what a job would use of the `rows` that it keeps. `whole` has all of the file's.

    `classes` and `folds` have a number for each kept row.
    """
    whole = form_variables(whole, design, design.variables, is_strict=False)
    computed = _computed_variables(design)
    target = _target(rows, whole, design, task, classes)
    roles = _roles(rows, whole, design)
    clusters = _clusters(rows, design)
    inputs = {name: _variable(name, rows, whole, design) for name in design.columns_for(computed)}
    features = {name: _variable(name, rows, whole, design) for name in design.features}
    if "fold_column" in roles:
        folds = roles["fold_column"].values
    return Usage(
        rows=len(rows),
        target=target,
        features=features,
        roles=roles,
        interactions=design.interactions,
        X=rows.X,
        folds=folds,
        inputs=[each for each in inputs.values() if not each.is_category],
        steps=partial(_steps, rows, whole, design, inputs),
        filtered=None if design.where is None else rows.positions,
        clusters=clusters,
    )


def _variable(name: str, rows: Rows, whole: Rows, design: Design) -> Variable:
    """Return a feature, or a column from which a variable is computed."""
    # The categories of a computed variable are checked with its steps.
    by_option = name not in design.typed and name not in design.derived
    return Variable.of(
        rows.cells[name], whole.cells[name], as_words=name in rows.categories, by_option=by_option
    )


def _target(
    rows: Rows, whole: Rows, design: Design, task: Task, classes: Array | None
) -> Variable | None:
    if design.target is None:
        return None
    cells, all_cells = rows.cells[design.target], whole.cells[design.target]
    if classes is None:
        return Variable.of(cells, all_cells, as_words=False, by_option=False)
    is_chosen = bool(all_cells.matched) or task.target == Target.CLASSES
    return Variable(cells, all_cells, values=classes, is_category=True, is_chosen=is_chosen)


def _roles(rows: Rows, whole: Rows, design: Design) -> dict[str, Variable]:
    """Return the variable of each role but the cluster."""
    return {
        role: Variable.of(
            rows.cells[name], whole.cells[name], as_words=role in WORDS, by_option=role != "event"
        )
        for role, name in design.roles.items()
        if role != "cluster"
    }


def _clusters(rows: Rows, design: Design) -> Array | None:
    if "cluster" not in design.roles:
        return None
    return role_numbers("cluster", rows.cells[design.roles["cluster"]])


def _computed_variables(design: Design) -> list[str]:
    """Return the computed variables whose values enter a sum. Strata are only told apart."""
    strata = design.roles.get("strata")
    return [name for name in design.variables if name in design.derived and name != strata]


def _steps(
    rows: Rows, whole: Rows, design: Design, inputs: Mapping[str, Variable]
) -> Iterator[Step]:
    """Yield each step of each computed variable. `inputs` has the columns that they start from."""
    on_kept_rows = rows.calculator(design)
    on_all_rows = whole.calculator(design)
    for name in _computed_variables(design):
        for node in _operations(design.derived[name]):
            cells, is_category = on_kept_rows.cells(node, is_strict=False)
            all_cells = cells
            if design.where is not None:
                all_cells, _ = on_all_rows.cells(node, is_strict=False)
            yield Step(
                label=f"the term {quoted(name)}",
                result=Variable.of(cells, all_cells, as_words=is_category, by_option=False),
                inputs=[inputs[column] for column in design.columns_in(node)],
                knots=knots_of(node),
            )


def _operations(node: Node) -> Iterator[Call]:
    """Yield each operation on the rows, from the inside out.

    as.Date is left out, since it is never a variable and only drops the time of day.
    """
    if isinstance(node, Call) and columns_in(node):
        for operand in operands_of(node):
            yield from _operations(operand)
        if node.function != "as.Date":
            yield node


def _groups_in_product(factor: Variable) -> Array:
    """Return each row's group. A factor that has no groups gets one, of its non-zero rows."""
    if factor.groups is not None:
        return factor.groups
    adds_nothing = (factor.values == 0) | np.isnan(factor.values)
    return np.where(adds_nothing, np.nan, 0.0)


def numbers_or_nothing(cells: Cells) -> Array:
    """Return the cells' numbers, or NaN in every row if they can't be read.

    Such a column is refused elsewhere, with the cause.
    """
    try:
        return cells.numbers("").values
    except InputError:
        return np.full(len(cells.words.codes), np.nan)


def group_sizes(groups: Array) -> Array:
    return np.unique(groups[~np.isnan(groups)], return_counts=True)[1].astype(float)


def has_small_group(groups: Array, fewest: int) -> bool:
    return bool((group_sizes(groups) < fewest).any())
