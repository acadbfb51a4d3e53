"""Warn when a text that a formula or a filter compares with may be mistyped.

Texts are compared exactly, as in R. So `arm != "Placbo"` would silently keep every row. Each site
reports the comparisons that some cell answers to, and the job warns of those that no site reports.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from itertools import product
from typing import NamedTuple

from dsadmm.data.encoding.features import category_texts
from dsadmm.data.formula.operations import texts_in
from dsadmm.data.formula.tree import Call, Name, walk
from dsadmm.data.messages import quoted
from dsadmm.data.options import ReadOptions, flag
from dsadmm.data.readers.cells import Cells
from dsadmm.data.readers.numbers import folded
from dsadmm.notices import Notice


class QuotedText(NamedTuple):
    """A text that an option compares with a column's cells."""

    option: str
    column: str  # as it was typed
    text: str

    @property
    def label(self) -> str:
        return f"{quoted(self.text)} for {quoted(self.column)} in {flag(self.option)}"


def _quoted_texts(options: ReadOptions) -> Iterator[QuotedText]:
    """Yield each text that the formula or the filter compares with a bare column."""
    for option, tree in options.trees.items():
        for node in walk(tree):
            if not (isinstance(node, Call) and node.function in ("==", "!=", "%in%")):
                continue
            columns = [side.name for side in node.children if isinstance(side, Name)]
            for column, text in product(columns, texts_in(node)):
                yield QuotedText(option, column, text)


def look_for_texts(
    columns: Mapping[str, Cells], options: ReadOptions, notices: list[Notice]
) -> set[str]:
    """Return the labels of the texts that some cell has. Add a notice for each near miss.

    `columns` go by the names that were typed.
    """
    found = set()
    spellings: dict[str, dict[str, set[str]]] = {}  # by column, and then by folded text
    for wanted in dict.fromkeys(_quoted_texts(options)):
        name = wanted.column
        if name not in columns:
            continue  # it is only in a term that the formula removes
        if name not in spellings:
            spellings[name] = _spellings(columns[name])
        meant = columns[name].labels_by_code.get(wanted.text, wanted.text)
        alike = spellings[name].get(folded(meant), set())
        if meant in alike:
            found.add(wanted.label)
        if alike - {meant}:
            text = f"{wanted.label} does not match cells that spell it otherwise (see --recode)"
            notices.append(Notice.warning("spelling-unmatched", text))
    return found


def unmatched_texts(options: ReadOptions, found: Collection[str]) -> list[Notice]:
    """Return a warning for each text whose label `look_for_texts` has not found in any file."""
    labels = dict.fromkeys(each.label for each in _quoted_texts(options))
    return [
        Notice.warning("option-unmatched", f"{label} matches no cell")
        for label in labels
        if label not in found
    ]


def _spellings(cells: Cells) -> dict[str, set[str]]:
    """Return a column's texts, grouped by their folded form."""
    groups: dict[str, set[str]] = {}
    for text in category_texts(cells):
        groups.setdefault(folded(text), set()).add(text)
    return groups
