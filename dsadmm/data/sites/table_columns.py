"""Work out each variable's fill, categories and reference level from the sites' joint summary."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dsadmm.data.encoding.schema import Column, Encoding
from dsadmm.data.encoding.splines import natural_spline
from dsadmm.data.formula.operations import FACTORS, knots_of, reference_of
from dsadmm.data.formula.tree import Node, columns_in, is_call
from dsadmm.data.messages import column_label, counted, listed, quoted
from dsadmm.data.options import ReadOptions
from dsadmm.data.readers.names import find_column, no_such_column
from dsadmm.data.readers.numbers import folded, parse_number
from dsadmm.data.readers.rules import split_at_column
from dsadmm.data.sites.identifiers import id_error, looks_like_id
from dsadmm.data.sites.levels import place_of_reference, target_name
from dsadmm.data.sites.marginality import all_levels_needed
from dsadmm.data.sites.profiles import Profile
from dsadmm.data.sites.summary import MAX_CATEGORIES, ColumnSummary, Summary
from dsadmm.errors import InputError
from dsadmm.notices import Notice
from dsadmm.task import Target, Task

# Beyond this, the means of the indicators are near zero and would only make the rows dense.
_MOST_FILLED_CATEGORIES = 256
_COMMON = 0.05  # a spelling is common if it has this share of its word's cells
_FILLING_BIASES = (
    ". The standard errors take them for measurements, and the estimates may be biased. "
    "To fit complete rows alone, as R does, give --drop-incomplete"
)


def references_of(summary: Summary, options: ReadOptions, task: Task) -> dict[str, str]:
    """Return the level that `relevel` or --reference gives for each variable."""
    derived = _derived(summary, options)
    names = summary.file_columns or ["target"]
    with_levels = [column.name for column in summary.columns if column.has_words]
    if task.target == Target.CLASSES:
        with_levels.append(target_name(summary))
    references = {
        name: level for name, node in derived.items() if (level := reference_of(node)) is not None
    }
    for given in options.reference:
        column, level = split_at_column(given, "=", [*names, *derived], "--reference")
        meant = [name for name in with_levels if column in _aliases(name, derived, names)]
        if column is None or not meant:
            raise InputError(
                f"--reference {quoted(given)} must be COLUMN=LEVEL, for a column of categories"
                f" ({listed(with_levels) or 'there is none'}). For numbers, see --categorical"
            )
        references |= dict.fromkeys(meant, level)
    return references


def with_columns(
    encoding: Encoding,
    summary: Summary,
    references: dict[str, str],
    options: ReadOptions,
    task: Task,
    notices: list[Notice],
) -> Encoding:
    """Return the encoding with the table's variables and terms."""
    assert summary.target is not None
    for option, given in summary.absent:
        raise no_such_column(option, given, summary.file_columns, summary.has_header)
    derived = _derived(summary, options)
    columns = []
    for found in summary.columns:
        if found.has_words:
            columns.append(_text_column(found, summary.profiles, notices))
        else:
            columns.append(_number_column(found, derived.get(found.name)))
    encoding = replace(
        encoding,
        interactions=tuple(map(tuple, summary.interactions)),
        columns=tuple(columns),
        derived=derived,
        target_name=summary.target.name,
        target_unit=summary.target.unit,
        file_columns=tuple(summary.file_columns),
        has_header=summary.has_header,
        styles=tuple(summary.styles),
    )
    # A penalised fit treats all levels alike, unless the user asks for R's coding.
    is_as_in_r = task.inference or options.model is not None
    encoding = _with_references(encoding, references, is_as_in_r, task)

    notices += _gap_notices(summary, task)
    notices += _category_notices(encoding)
    if percent := [each.name for each in [*summary.columns, summary.target] if each.unit == "%"]:
        notices.append(Notice.info("percent-read", f"read 5% as 5, in {listed(percent, 4)}"))
    for term in encoding.terms:
        if math.prod(len(column.fill) for column in term) > MAX_CATEGORIES:
            raise InputError(f"an interaction has over {MAX_CATEGORIES:,} combinations")
    return replace(encoding, features=encoding.table_width)


def _gap_notices(summary: Summary, task: Task) -> list[Notice]:
    """Return warnings of the variables that are missing in all rows, and in some."""
    gaps = {}
    for found in summary.columns:
        present = sum(found.categories.values()) if found.has_words else found.numbers
        gaps[found.name] = summary.rows - present
    notices = []
    if empty := [name for name, count in gaps.items() if count == summary.rows]:
        text = f"{counted(len(empty), 'column')} with no values at all: {listed(empty)}"
        notices.append(Notice.warning("empty-columns", text))
    if filled := {name: count for name, count in gaps.items() if 0 < count < summary.rows}:
        text = (
            f"filled {counted(sum(filled.values()), 'missing cell')} with the column's mean, "
            f"in {listed(list(filled), 4)}"
        )
        if task.inference:
            text += _FILLING_BIASES
        notices.append(Notice.warning("cells-filled", text))
    return notices


def _category_notices(encoding: Encoding) -> list[Notice]:
    """Return notices on the features that the variables of categories have been given."""
    texts = [column for column in encoding.columns if column.categories is not None]
    if not texts:
        return []
    text = (
        f"one-hot encoded {listed([column.name for column in texts], 4)} "
        f"as {counted(sum(len(column.fill) for column in texts), 'feature')}"
    )
    notices = [Notice.info("one-hot-encoded", text)]
    if constant := [column.name for column in texts if not column.fill]:
        text = f"{listed(constant)} has just one level in these rows, and so gets no coefficient"
        notices.append(Notice.warning("single-level", text))
    return notices


def _text_column(found: ColumnSummary, profiles: list[Profile], notices: list[Notice]) -> Column:
    """Return a variable of categories. A missing cell is filled with each level's share."""
    levels = _levels(found, profiles, notices)
    cells = sum(found.categories.values())
    if not found.declared and looks_like_id(len(levels), cells):
        raise id_error(found.name, len(levels), cells)
    if merged := len(found.categories) - len(levels):
        text = (
            f"merged {counted(merged, 'spelling')} in {column_label(found.name)} "
            "with the commoner form of the same word"
        )
        notices.append(Notice.info("spellings-merged", text))

    mass_of = found.masses or found.categories
    masses = {level: sum(mass_of[text] for text in texts) for level, texts in levels.items()}
    share = 1 / sum(masses.values()) if len(levels) <= _MOST_FILLED_CATEGORIES else 0.0
    categories = tuple(sorted(levels, key=_level_order))
    fill = tuple(masses[level] * share for level in categories)
    return Column(found.name, fill, categories, alone=found.alone)


def _levels(
    found: ColumnSummary, profiles: list[Profile], notices: list[Notice]
) -> dict[str, list[str]]:
    """Return the spellings that each level stands for. It is named after the commonest."""
    words: dict[str, dict[str, int]] = {}  # each word's spellings and counts, commonest first
    for text, count in sorted(found.categories.items(), key=lambda item: (-item[1], item[0])):
        words.setdefault(folded(text), {})[text] = count
    at_sites = [profile.column(found.name) for profile in profiles]
    sites = [column.categories for column in at_sites if column and column.categories]
    levels = {}
    for spellings in words.values():
        texts = list(spellings)
        if len(texts) > 1 and _case_matters(spellings, sites):
            levels.update({text: [text] for text in texts})
            warning = f"kept {listed(texts)} apart in {column_label(found.name)} (see --recode)"
            notices.append(Notice.warning("spellings-kept-apart", warning))
        else:
            levels[texts[0]] = texts
    return levels


def _case_matters(spellings: dict[str, int], sites: list[dict[str, int]]) -> bool:
    """Return whether one site often uses two spellings that differ only in case, as AA and Aa."""
    for site in sites or [spellings]:
        own = {text: site[text] for text in spellings if text in site}
        fewest = max(2, _COMMON * sum(own.values()))
        common = [text for text, count in own.items() if count >= fewest]
        if len({text.casefold() for text in common}) < len(common):
            return True
    return False


def _level_order(text: str) -> tuple[float, str, str]:
    """Return a key that puts numbers first, by their values, and then words by the alphabet."""
    number = parse_number(text, ".")
    return (math.inf if number is None else number.value, text.casefold(), text)


def _with_references(
    encoding: Encoding, references: dict[str, str], for_all: bool, task: Task
) -> Encoding:
    """Take the features of the reference levels out of the terms that can do without them.

    With `for_all`, a variable that `references` lacks has its first level as the reference.
    """
    terms = encoding.term_names
    categorical = {column.name for column in encoding.columns if column.categories is not None}
    needed = set(all_levels_needed(terms, categorical, task.has_constant))
    # These variables can do without their reference level in at least one term.
    contrasted = {
        name for place, term in enumerate(terms) for name in term if (place, name) not in needed
    }
    columns = []
    for column in encoding.columns:
        levels, given = column.categories, references.get(column.name)
        if levels and (given is not None or for_all):
            place = 0 if given is None else place_of_reference(given, levels, column.name)
            if column.name in contrasted:
                column = _without_level(column, place)
        columns.append(column)
    with_reference = {column.name for column in columns if column.reference is not None}
    all_levels = sorted((place, name) for place, name in needed if name in with_reference)
    return replace(encoding, columns=tuple(columns), all_levels=tuple(all_levels))


def _without_level(column: Column, place: int) -> Column:
    levels = column.categories or ()
    return replace(
        column,
        fill=column.fill[:place] + column.fill[place + 1 :],
        categories=levels[:place] + levels[place + 1 :],
        reference=levels[place],
    )


def _number_column(found: ColumnSummary, node: Node | None) -> Column:
    mean = found.total / (found.masses.get("") or max(1, found.numbers))
    if not math.isfinite(mean):
        raise InputError(f"{column_label(found.name)} holds numbers too large to add up")
    knots = () if node is None else knots_of(node)
    fill = natural_spline(np.array([mean]), knots)[0].tolist() if knots else [mean]
    return Column(found.name, tuple(fill), unit=found.unit, alone=found.alone, knots=knots)


def _derived(summary: Summary, options: ReadOptions) -> dict[str, Node]:
    """Return the expressions of the variables that the sites have computed."""
    if options.model is None:
        return {}
    used = {target_name(summary), *summary.roles.values(), *(c.name for c in summary.columns)}
    return {name: node for name, node in options.model.derived.items() if name in used}


def _aliases(variable: str, derived: dict[str, Node], names: list[str]) -> set[str | None]:
    """Return what --reference may call a variable. `race` also stands for `factor(race)`."""
    node = derived.get(variable)
    if node is None or not is_call(node, *FACTORS) or len(columns_in(node)) > 1:
        return {variable}
    return {variable, find_column(columns_in(node)[0], names, "--formula")}
