"""Which of a file's columns a job uses, and as what. This follows from the options and the header.

A *variable* is a column, or an expression that is computed from columns and named by its text. A
*term* is a variable or a product of variables. A formula gives the terms, or else --columns and
--interaction do. All that follows is the same for both.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace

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
    "formula",
    "where",
    "target",
    "ignore",
    "categorical",
    "columns",
    "skip_line",
    "interaction",
)


@dataclass(frozen=True)
class Header:
    """What a site's summary says of its table's columns. The fields are as in `Summary`."""

    file_columns: list[str] = field(default_factory=list)
    has_header: bool = False
    # Each [option, value] of --ignore or --categorical that names no column of this table.
    absent: list[list[str]] = field(default_factory=list)


@dataclass(frozen=True)
class Design:
    """The variables that a job uses. Columns go by the names that this file has for them."""

    target: str | None  # None for `describe`
    roles: dict[str, str]  # the variable of each role, such as the weights
    terms: list[tuple[str, ...]] = field(default_factory=list)
    features: list[str] = field(default_factory=list)  # the terms' variables, each once
    derived: dict[str, Node] = field(default_factory=dict)  # the variables that are no columns
    where: Node | None = None
    # The column for each name in the formula or the filter, which may be typed in another case.
    sources: dict[str, str] = field(default_factory=dict)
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


@dataclass(frozen=True)
class _Columns:
    """A table's columns, sorted by what the file and the options say of them."""

    names: list[str]
    has_header: bool
    added: set[str]  # by the program that exported the table: row labels and spacers
    hidden: set[str]  # by the site's policy
    ignored: set[str]  # by --ignore
    declared: set[str]  # by --categorical
    absent: list[list[str]]  # as in `Header`

    @property
    def left_out(self) -> set[str]:
        """The columns that a job does not use by default."""
        return self.ignored | self.added | self.hidden

    def find(self, option: str, given: str) -> str:
        """Return the column that an option's value names, or refuse the value."""
        return require_column(given, self.names, option, self.has_header)


def matrix_design(matrix: Matrix, options: ReadOptions, has_target: bool = True) -> Design:
    """Return the design of numbered features, all of which are used as they are."""
    refused = [*_FOR_TABLES, *options.roles] if has_target else list(options.trees)
    for option in refused:
        if getattr(options, option):
            raise InputError(f"{flag(option)} is for tables such as CSV, and this is none")
    if has_target and matrix.target is None:
        raise InputError("there are features but no target (labels, or an array y)")
    return Design(target="target", roles={role: role for role in matrix.roles})


def table_design(
    table: Table, options: ReadOptions, peer: str | None, has_target: bool = True
) -> Design:
    """Return the variables and the terms that the options ask of a table.

    `peer` is None unless the table is one site's, which may lack a column that is ignored.
    `has_target` is False for `describe`.
    """
    columns = _columns_of(table, options)
    if columns.absent and peer is None:
        option, given = columns.absent[0]
        raise no_such_column(option, given, columns.names, columns.has_header)
    derived = {} if options.model is None else options.model.derived
    sources = _sources(options, columns)
    roles = _roles(options, columns, derived)
    taken = columns.left_out | set(roles.values())
    free = [name for name in columns.names if name not in taken]

    target = None
    if has_target:
        _check_width(columns.names)
        target = _named_target(options, columns, derived)
        if target is None:
            target = _default_target(free)
    elif options.model is not None:
        target = _named_target(options, columns, derived)

    design = Design(
        target=target,
        roles=roles,
        derived=derived,
        where=options.trees.get("where"),
        sources=sources,
        declared=frozenset(columns.declared),
        typed=frozenset(columns.names[position] for position in table.categories),
    )
    design = _with_terms(design, options, columns, free)
    if not has_target:
        design = _with_target_as_feature(design)
    design = replace(design, header=_header(design, columns))
    _check_uses(design, options, columns.ignored)
    return design


def _columns_of(table: Table, options: ReadOptions) -> _Columns:
    names = column_names(table)
    ignored = find_columns(options.ignore, names, "--ignore")
    declared = find_columns(options.categorical, names, "--categorical")
    absent = [["--ignore", given] for given, name in ignored.items() if name is None]
    absent += [["--categorical", given] for given, name in declared.items() if name is None]
    return _Columns(
        names=names,
        has_header=table.header is not None,
        added={names[position] for position in table.added_columns},
        hidden={names[position] for position in table.hidden},
        ignored={name for name in ignored.values() if name},
        declared={name for name in declared.values() if name},
        absent=absent,
    )


def _sources(options: ReadOptions, columns: _Columns) -> dict[str, str]:
    """Return the column for each name in the formula and in the filter."""
    return {
        typed: columns.find(flag(option), typed)
        for option, tree in options.trees.items()
        for typed in columns_in(tree)
    }


def _roles(options: ReadOptions, columns: _Columns, derived: Collection[str]) -> dict[str, str]:
    return {
        role: given if given in derived else columns.find(flag(role), given)
        for role, given in options.roles.items()
    }


def _check_width(names: list[str]) -> None:
    if len(names) < 2:
        raise InputError(
            "it is not LIBSVM, and as a table it has one column, where a target and a feature "
            "need two; if its cells are separated, name the separator with --separator"
        )


def _named_target(options: ReadOptions, columns: _Columns, derived: Collection[str]) -> str | None:
    """Return the variable that --target or the formula's left side names, if either does."""
    if options.target is None or options.target in derived:
        return options.target
    return columns.find("--target", options.target)


def _default_target(free: list[str]) -> str:
    """Return the last column that has no other use, whatever --columns lists."""
    if not free:
        raise InputError("--ignore leaves no column")
    return free[-1]


def _with_terms(design: Design, options: ReadOptions, columns: _Columns, free: list[str]) -> Design:
    """Add the terms and their variables. The `free` columns have no role and are not left out."""
    of_target = [] if design.target is None else design.columns_for([design.target])
    others = [name for name in free if name not in of_target]
    if options.model is None:
        main_effects = (
            _listed_columns(options, columns, design.target) if options.columns else others
        )
        terms = _shorthand_terms(main_effects, options, columns)
        used = {name for term in terms for name in term}
        features = [name for name in columns.names if name in used]
    else:
        with mistakes_in("--formula"):
            terms = expand(options.model.right, design.sources.__getitem__, others).terms
        features = list(dict.fromkeys(name for term in terms for name in term))
    return replace(design, terms=terms, features=features)


def _listed_columns(options: ReadOptions, columns: _Columns, target: str | None) -> list[str]:
    """Return the features that --columns lists, in the file's order."""
    listed = require_columns(options.columns, columns.names, "--columns", columns.has_header)
    usable = listed - columns.left_out
    return [name for name in columns.names if name in usable and name != target]


def _shorthand_terms(
    main_effects: list[str], options: ReadOptions, columns: _Columns
) -> list[tuple[str, ...]]:
    """Return a term for each main effect and each --interaction, where a:a is the square of a."""
    terms: list[tuple[str, ...]] = [(name,) for name in main_effects]
    for interaction in options.interaction:
        if ":" not in interaction:
            raise InputError(f"--interaction {quoted(interaction)} must be A:B, two columns")
        terms.append(tuple(columns.find("--interaction", part) for part in interaction.split(":")))
    return list(dict.fromkeys(terms))


def _with_target_as_feature(design: Design) -> Design:
    """Return the design for `describe`, to which a formula's target is just another variable."""
    if design.target is None:
        return design
    features = list(dict.fromkeys([design.target, *design.features]))
    return replace(design, target=None, features=features)


def _header(design: Design, columns: _Columns) -> Header:
    """Return the header that the site reports.

    It has an added column only if the job uses it. It has a hidden column only if the table has no
    names, since columns are then matched by their positions.
    """
    used = {design.target, *design.features, *design.sources.values()}
    unreported = columns.added - used
    if columns.has_header:
        unreported |= columns.hidden
    return Header(
        file_columns=[name for name in columns.names if name not in unreported],
        has_header=columns.has_header,
        absent=columns.absent,
    )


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
