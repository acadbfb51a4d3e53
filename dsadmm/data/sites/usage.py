"""A site's rows as a job would use them, in the form in which the site's checks look at them."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dsadmm.data.encoding.features import category_texts
from dsadmm.data.messages import quoted
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.numbers import folded
from dsadmm.data.sites.selection import Selection
from dsadmm.errors import InputError
from dsadmm.linalg.arrays import Array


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
class Usage:
    rows: int
    target: Variable | None = None  # None for `describe`
    features: Mapping[str, Variable] = field(default_factory=dict)
    roles: Mapping[str, Variable] = field(default_factory=dict)
    interactions: Sequence[tuple[str, ...]] = ()
    X: Any = None  # the features, if the file is no table
    folds: Array | None = None

    @property
    def variables(self) -> list[Variable]:
        return [*filter(None, [self.target]), *self.features.values(), *self.roles.values()]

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


def variables_of(
    selection: Selection, cells: Mapping[str, Cells], whole: Mapping[str, Cells]
) -> dict[str, Variable]:
    words, typed = selection.words, selection.typed
    return {
        name: Variable.of(own, whole[name], name in words, name not in typed)
        for name, own in cells.items()
    }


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
