"""Which of a file's columns a job uses, and as what. This follows from the options and the header.

A *variable* is a column, or an expression that is computed from columns and named by its text. A
*term* is a variable or a product of variables. A formula gives the terms, or else --columns and
--interaction do. All that follows is the same for both.
"""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, field
from functools import partial

from dsadmm.data.formula.expansion import expand
from dsadmm.data.formula.given import mistakes_in
from dsadmm.data.formula.tree import Node, columns_in
from dsadmm.data.messages import column_label, quoted
from dsadmm.data.options import ReadOptions, flag
from dsadmm.data.readers.contents import Matrix, Table
from dsadmm.data.readers.names import (
    column_names,
    find_columns,
    no_such_column,
    require_column,
    require_columns,
)
from dsadmm.errors import InputError

_FOR_TABLES = (
    *("formula", "where", "target", "ignore", "categorical", "columns", "skip_line"),
    "interaction",
)


@dataclass(frozen=True)
class Header:
    """What a site's summary says of its table's columns. The fields are as in `Summary`."""

    file_columns: list[str] = field(default_factory=list)
    has_header: bool = False
    absent: list[list[str]] = field(default_factory=list)


@dataclass(frozen=True)
class Design:
    """The variables that a job uses. Columns go by the names that this file has for them."""

    target: str | None  # None for `describe`
    roles: dict[str, str]
    terms: list[tuple[str, ...]] = field(default_factory=list)
    features: list[str] = field(default_factory=list)  # the terms' variables, each once
    derived: dict[str, Node] = field(default_factory=dict)  # the variables that are no columns
    where: Node | None = None
    sources: dict[str, str] = field(default_factory=dict)  # by the name in an expression
    declared: frozenset[str] = frozenset()  # the columns that --categorical names
    typed: frozenset[str] = frozenset()  # the columns that the file declares to be categories
    header: Header = field(default_factory=Header)

    @property
    def variables(self) -> list[str]:
        targets = [] if self.target is None else [self.target]
        return list(dict.fromkeys([*self.features, *targets, *self.roles.values()]))

    @property
    def interactions(self) -> list[tuple[str, ...]]:
        return [term for term in self.terms if len(term) > 1]

    def columns_in(self, node: Node | None) -> list[str]:
        """Return the columns that an expression is computed from."""
        return [] if node is None else [self.sources[typed] for typed in columns_in(node)]

    def columns_for(self, variables: Collection[str]) -> list[str]:
        """Return the columns that must be read to get these variables."""
        columns = []
        for name in variables:
            columns += self.columns_in(self.derived[name]) if name in self.derived else [name]
        return list(dict.fromkeys(columns))


def matrix_design(matrix: Matrix, options: ReadOptions, has_target: bool = True) -> Design:
    """Return the design of numbered features, all of which are used as they are."""
    for option in (*_FOR_TABLES, *options.roles) if has_target else options.trees:
        if getattr(options, option):
            raise InputError(f"{flag(option)} is for tables such as CSV, and this is none")
    if has_target and matrix.target is None:
        raise InputError("there are features but no target (labels, or an array y)")
    return Design("target", {role: role for role in matrix.roles})


def table_design(
    table: Table, options: ReadOptions, peer: str | None, has_target: bool = True
) -> Design:
    """`peer` is None unless the table is one site's, which may lack a column that is ignored."""
    names, has_header = column_names(table), table.header is not None
    column = partial(_column, names, has_header)
    ignored, declared, absent = _optional_columns(options, names)
    if absent and peer is None:
        raise no_such_column(absent[0][0], absent[0][1], names, has_header)
    derived = {} if options.model is None else options.model.derived
    sources = {
        typed: column(flag(option), typed)
        for option, tree in options.trees.items()
        for typed in columns_in(tree)
    }
    roles = {
        role: given if given in derived else column(flag(role), given)
        for role, given in options.roles.items()
    }
    added = {names[position] for position in table.added_columns}
    hidden = {names[position] for position in table.hidden}
    left_out = ignored | added | hidden
    no_features = left_out | set(roles.values())
    free = [name for name in names if name not in no_features]

    if has_target:
        _check_width(names)
    target = None
    if options.target in derived:
        target = options.target
    elif options.target is not None and (has_target or options.model is not None):
        target = column("--target", options.target)
    elif has_target:
        target = _last(free)  # whatever --columns lists
    of_target = {target}
    if target in derived:
        of_target = {sources[typed] for typed in columns_in(derived[target])}
    others = [name for name in free if name not in of_target]

    if options.model is None:
        chosen = require_columns(options.columns, names, "--columns", has_header)
        listed = [name for name in names if name in chosen - left_out - {target}]
        terms = _shorthand_terms(listed if chosen else others, options, column)
        used = {name for term in terms for name in term}
        features = [name for name in names if name in used]
    else:
        with mistakes_in("--formula"):
            terms = expand(options.model.right, sources.__getitem__, others).terms
        features = list(dict.fromkeys(name for term in terms for name in term))
    if not has_target and target is not None:
        # To `describe`, a formula's target is a variable like any other.
        features, target = list(dict.fromkeys([target, *features])), None

    unnamed = (added - {target, *features, *sources.values()}) | (hidden if has_header else set())
    design = Design(
        target,
        roles,
        terms,
        features,
        derived,
        options.trees.get("where"),
        sources,
        frozenset(declared),
        frozenset(names[position] for position in table.categories),
        Header([name for name in names if name not in unnamed], has_header, absent),
    )
    _check_uses(design, options, ignored)
    return design


def _column(names: list[str], has_header: bool, option: str, given: str) -> str:
    return require_column(given, names, option, has_header)


def _optional_columns(
    options: ReadOptions, names: list[str]
) -> tuple[set[str], set[str], list[list[str]]]:
    """Return the columns of --ignore and of --categorical, and each [option, value] not found."""
    ignored = find_columns(options.ignore, names, "--ignore")
    declared = find_columns(options.categorical, names, "--categorical")
    absent = [
        [option, given]
        for option, found in (("--ignore", ignored), ("--categorical", declared))
        for given, name in found.items()
        if name is None
    ]
    return set(filter(None, ignored.values())), set(filter(None, declared.values())), absent


def _check_width(names: list[str]) -> None:
    if len(names) < 2:
        raise InputError(
            "it is not LIBSVM, and as a table it has one column, where a target and a feature "
            "need two; if its cells are separated, name the separator with --separator"
        )


def _last(free: list[str]) -> str:
    if not free:
        raise InputError("--ignore leaves no column")
    return free[-1]


def _shorthand_terms(
    columns: list[str], options: ReadOptions, column: Callable[[str, str], str]
) -> list[tuple[str, ...]]:
    """Return a term for each column and each --interaction, where a:a is the square of a."""
    terms: list[tuple[str, ...]] = [(name,) for name in columns]
    for interaction in options.interaction:
        if ":" not in interaction:
            raise InputError(f"--interaction {quoted(interaction)} must be A:B, two columns")
        terms.append(tuple(column("--interaction", part) for part in interaction.split(":")))
    return list(dict.fromkeys(terms))


def _check_uses(design: Design, options: ReadOptions, ignored: set[str]) -> None:
    """Refuse a column that is given two uses which exclude each other."""
    target = design.target
    rivals = [flag(role) for role, name in design.roles.items() if name == target]
    if target in ignored:
        rivals.append("--ignore")
    if target in design.features:
        rivals.append("--interaction" if options.model is None else "the terms of --formula")
    if target is not None and rivals:
        raise InputError(f"{column_label(target)} is given to both --target and {rivals[0]}")
    if options.model is None:
        return
    for name in design.columns_for(design.features):
        if name in ignored:
            raise InputError(f"{column_label(name)} is given to both --formula and --ignore")
    for name in design.derived.keys() & set(design.header.file_columns):
        if name in design.sources.values() or options.model.has_dot:
            raise InputError(f"{quoted(name)} is both a column and a term of --formula; rename it")
