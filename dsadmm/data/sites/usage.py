"""A site's rows as a job would use them, in the form in which the site's checks look at them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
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
    """One column of the rows that are kept. `whole` has it for all of the file's."""

    cells: Cells
    whole: Cells
    values: Array  # a number, or a category's code; NaN if missing
    is_category: bool
    is_chosen: bool  # whether options have changed its values, or made categories of them

    @classmethod
    def of(cls, cells: Cells, whole: Cells, as_words: bool, by_option: bool) -> Variable:
        """`by_option` says that only an option makes it `as_words`."""
        is_category = as_words or cells.holds_text()
        if is_category:
            codes: dict[str, int] = {}
            texts = category_texts(cells)
            per_text = (float(codes.setdefault(folded(text), len(codes))) for text in texts)
            values = cells.words.spread(per_text, np.nan)
        else:
            values = numbers_or_nothing(cells)
        return cls(
            cells, whole, values, is_category, bool(whole.matched) or (as_words and by_option)
        )

    @property
    def label(self) -> str:
        return self.cells.label

    @cached_property
    def groups(self) -> Array | None:
        """Each row's group, if the column has categories or just two values. NaN is none."""
        filled = self.values[~np.isnan(self.values)]
        if self.is_category or not len(filled):
            return self.values
        return self.values if ((filled == filled.min()) | (filled == filled.max())).all() else None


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
        """Each interaction's label, its factors, and each row's combination of their groups.

        A row in which a factor that has no groups is zero is in no combination.
        """
        for names in self.interactions:
            factors = [self.features[name] for name in names]
            parts = np.array(
                [
                    np.where(f.values == 0, np.nan, 0 * f.values) if f.groups is None else f.groups
                    for f in factors
                ]
            )
            known, codes = ~np.isnan(parts).any(axis=0), np.full(self.rows, np.nan)
            codes[known] = np.unique(parts[:, known], axis=1, return_inverse=True)[1].ravel()
            yield f"the interaction {quoted(':'.join(names))}", factors, codes


def usage_of(
    rows: Rows,
    whole: Rows,
    design: Design,
    task: Task,
    classes: Array | None = None,
    folds: Array | None = None,
) -> Usage:
    """`whole` has all of the file's rows. `classes` and `folds` have a number for each kept row."""
    whole = form_variables(whole, design, design.variables, is_strict=False)

    def variable(name: str) -> Variable:
        # The steps answer for the categories of a computed variable.
        by_option = name not in design.typed and name not in design.derived
        return Variable.of(rows.cells[name], whole.cells[name], name in rows.categories, by_option)

    target = None
    if design.target is not None:
        cells, all_cells = rows.cells[design.target], whole.cells[design.target]
        if classes is None:
            target = Variable.of(cells, all_cells, False, False)
        else:
            is_chosen = bool(all_cells.matched) or task.target == Target.CLASSES
            target = Variable(cells, all_cells, classes, True, is_chosen)
    roles = {
        role: Variable.of(rows.cells[name], whole.cells[name], role in WORDS, role != "event")
        for role, name in design.roles.items()
        if role != "cluster"
    }
    clusters = None
    if "cluster" in design.roles:
        clusters = role_numbers("cluster", rows.cells[design.roles["cluster"]])
    # Strata are only told apart, and no value of theirs enters a sum.
    computed = [name for name in design.variables if name in design.derived]
    computed = [name for name in computed if name != design.roles.get("strata")]
    inputs = {name: variable(name) for name in design.columns_for(computed)}

    def steps() -> Iterator[Step]:
        of_kept, of_whole = rows.calculator(design), whole.calculator(design)
        for name in computed:
            for node in _operations(design.derived[name]):
                cells, is_category = of_kept.cells(node, is_strict=False)
                all_cells = cells if design.where is None else of_whole.cells(node, False)[0]
                yield Step(
                    f"the term {quoted(name)}",
                    Variable.of(cells, all_cells, is_category, False),
                    [inputs[column] for column in design.columns_in(node)],
                    knots_of(node),
                )

    return Usage(
        len(rows),
        target,
        {name: variable(name) for name in design.features},
        roles,
        design.interactions,
        rows.X,
        roles["fold_column"].values if "fold_column" in roles else folds,
        [each for each in inputs.values() if not each.is_category],
        steps,
        None if design.where is None else rows.positions,
        clusters,
    )


def _operations(node: Node) -> Iterator[Call]:
    """Yield each operation on the rows, from the inside out. as.Date changes no cell."""
    if isinstance(node, Call) and columns_in(node):
        for operand in operands_of(node):
            yield from _operations(operand)
        if node.function != "as.Date":
            yield node


def numbers_or_nothing(cells: Cells) -> Array:
    """A column that can't be read is refused elsewhere, with the cause."""
    try:
        return cells.numbers("").values
    except InputError:
        return np.full(len(cells.words.codes), np.nan)


def group_sizes(groups: Array) -> Array:
    return np.unique(groups[~np.isnan(groups)], return_counts=True)[1].astype(float)


def has_small_group(groups: Array, fewest: int) -> bool:
    return bool((group_sizes(groups) < fewest).any())
