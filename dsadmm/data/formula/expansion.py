"""Multiply out the right side of a formula into its terms, by R's rules."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import TypeAlias

from dsadmm.data.formula.operations import check_feature, operands_of
from dsadmm.data.formula.spelling import COMPARISONS, text_of
from dsadmm.data.formula.tree import Call, Constant, Mistake, Name, Node, is_call

SPECIALS = ("offset", "strata", "cluster")  # these are written as terms, but get no coefficient
_MAX_INTERACTIONS = 5000
_MAX_WORK = 1_000_000  # terms that may be formed on the way, so that no formula ties up a peer

_Term: TypeAlias = frozenset[str]  # the names of its variables


class _Use(Enum):
    """What a formula does with one of its parts."""

    ADDED = auto()
    REMOVED = auto()
    MULTIPLIED = auto()

    def after_minus(self) -> _Use:
        if self is _Use.MULTIPLIED:
            return self
        return _Use.REMOVED if self is _Use.ADDED else _Use.ADDED


@dataclass(frozen=True)
class Expansion:
    """A formula's right side, multiplied out."""

    terms: list[tuple[str, ...]]  # the variables of each term; the lower degrees come first
    derived: dict[str, Node]  # those of the terms' variables that are no columns, by name
    specials: list[Call]  # the calls of offset, strata and cluster
    has_intercept: bool


def expand(
    right: Node, column_of: Callable[[str], str] = str, others: Sequence[str] = ()
) -> Expansion:
    """Return the terms. The dot stands for `others`, and `column_of` looks up a typed name."""
    expander = _Expander(column_of, others)
    found = sorted(expander.terms_of(right, _Use.ADDED), key=len)
    if sum(len(term) > 1 for term in found) > _MAX_INTERACTIONS:
        raise _too_many(right)
    terms = [tuple(sorted(term, key=expander.order.__getitem__)) for term in found]
    used = {name for term in terms for name in term}
    derived = {name: node for name, node in expander.derived.items() if name in used}
    return Expansion(terms, derived, expander.specials, expander.has_intercept)


class _Expander:
    """Walks the tree from left to right, and notes what it meets besides terms."""

    def __init__(self, column_of: Callable[[str], str], others: Sequence[str]) -> None:
        self._column_of = column_of
        self._others = others
        self._work = 0
        self.order: dict[str, int] = {}  # a term lists its variables as they first appear
        self.derived: dict[str, Node] = {}
        self.specials: list[Call] = []
        self.has_intercept = True

    def terms_of(self, node: Node, use: _Use) -> list[_Term]:
        """Return the terms that a part of the formula stands for."""
        if isinstance(node, Constant):
            self._note_intercept(node, use)
            return []
        if isinstance(node, Name):
            return self._variables(node)
        if node.function in SPECIALS:
            self._note_special(node, use)
            return []
        if node.function == "+" and _is_operator(node):
            return self._sum(node, use)
        if node.function == "-" and _is_operator(node):
            return self._difference(node, use)
        if _is_product(node):
            return self._product(node)
        return self._variables(node)

    def _note_intercept(self, constant: Constant, use: _Use) -> None:
        if constant.value not in (0, 1) or use is _Use.MULTIPLIED:
            problem = "only 0 and 1 can be added to a formula. For arithmetic, see I()"
            raise Mistake(problem, constant.at)
        if use is _Use.ADDED:
            self.has_intercept = constant.value == 1
        else:
            self.has_intercept = constant.value == 0

    def _note_special(self, call: Call, use: _Use) -> None:
        if use is not _Use.ADDED:
            raise Mistake(f"{call.function} must be added as a term of its own", call.at)
        self.specials.append(call)

    def _sum(self, call: Call, use: _Use) -> list[_Term]:
        parts = [self.terms_of(each, use) for each in call.arguments]
        return self._distinct((term for part in parts for term in part), call)

    def _difference(self, call: Call, use: _Use) -> list[_Term]:
        subtracted = list(call.arguments)
        has_leading_minus = len(subtracted) == 1  # as in -1 + x
        terms = [] if has_leading_minus else self.terms_of(subtracted.pop(0), use)
        removed: set[_Term] = set()
        for each in subtracted:
            removed.update(self.terms_of(each, use.after_minus()))
        return [term for term in terms if term not in removed]

    def _product(self, call: Call) -> list[_Term]:
        first, *rest = call.arguments
        terms = self.terms_of(first, _Use.MULTIPLIED)
        if call.function == "^":
            return self._power(terms, call)
        for each in rest:
            terms = self._combined(call, terms, self.terms_of(each, _Use.MULTIPLIED))
        return terms

    def _combined(self, call: Call, left: list[_Term], right: list[_Term]) -> list[_Term]:
        if call.function == ":":
            return self._crossed(left, right, call)
        if call.function == "*":
            return self._distinct([*left, *right, *self._crossed(left, right, call)], call)
        if call.function == "/":
            nested = self._crossed([frozenset().union(*left)], right, call)
            return self._distinct([*left, *nested], call)
        return self._crossed(left, [frozenset().union(*right)], call)  # left %in% right

    def _power(self, base: list[_Term], call: Call) -> list[_Term]:
        exponent = call.arguments[-1]
        degree = exponent.value if isinstance(exponent, Constant) else None
        if len(call.arguments) != 2 or not isinstance(degree, float) or degree < 1 or degree % 1:
            raise Mistake("the degree of interactions must be a whole number", exponent.at)
        if len(base) == 1 and len(base[0]) == 1:
            # R reads x^2 as x, without a word, and the user never means that.
            raise Mistake(f"for a power, write I({text_of(call)})", call.at)
        terms = base
        for _ in range(min(int(degree), len(base)) - 1):
            terms = self._crossed(base, terms, call)
        return terms

    def _variables(self, node: Node) -> list[_Term]:
        """Return the one term of a column or an expression, or all the terms of the dot."""
        if is_call(node, "|"):
            raise Mistake(
                "there are no random effects; see cluster() and --site-intercepts. For a logical "
                "or, write I(a | b)",
                node.at,
            )
        if node == Call("."):
            names = list(self._others)
        elif isinstance(node, Name):
            names = [self._column_of(node.name)]
        else:
            _check_condition(node)
            check_feature(node)
            _check_is_no_date(node)
            names = [text_of(node)]
            self.derived[names[0]] = node
        for name in names:
            self.order.setdefault(name, len(self.order))
        return self._distinct((frozenset([name]) for name in names), node)

    def _crossed(self, left: list[_Term], right: list[_Term], call: Call) -> list[_Term]:
        return self._distinct((a | b for a in left for b in right if a or b), call)

    def _distinct(self, terms: Iterable[_Term], node: Node) -> list[_Term]:
        """Return each term once. All terms pass through here, so this is where work is counted."""
        found: dict[_Term, None] = {}
        for term in terms:
            self._work += len(term)
            if self._work > _MAX_WORK:
                raise _too_many(node)
            found[term] = None
        return list(found)


def _check_condition(node: Node) -> None:
    """Refuse `x + age > 50` outside I(). R reads it as one condition, on the sum of x and age."""
    if not (isinstance(node, Call) and node.function in ("&", "!", *COMPARISONS)):
        return
    for side in node.children:
        has_operands = isinstance(side, Call) and len(side.arguments) > 1
        if has_operands and is_call(side, "+", "-", "*", "/", ":"):
            problem = "this would take in the terms beside it. Use I(), as in x + I(age > 50)"
            raise Mistake(problem, node.at)
        _check_condition(side)


def _check_is_no_date(node: Node) -> None:
    """Refuse a date as a term. R fits a slope per day, but here each day would be a category."""
    while isinstance(node, Call) and node.function == "I":
        node = operands_of(node)[0]
    if is_call(node, "as.Date"):
        raise Mistake('a date can only be compared, as in I(day >= "2020-12-31")', node.at)


def _is_product(call: Call) -> bool:
    """Return whether the call crosses or nests terms."""
    if call.function not in (":", "*", "/", "%in%", "^") or not _is_operator(call, fewest=2):
        return False
    is_membership = call.function == "%in%" and is_call(call.arguments[1], "c")
    return not is_membership


def _is_operator(call: Call, fewest: int = 1) -> bool:
    """Return whether the call has an operator's form. Only a tree that was sent may lack it."""
    return len(call.arguments) >= fewest and not call.keywords


def _too_many(node: Node) -> Mistake:
    return Mistake(
        f"this gives too many terms: the limit is {_MAX_INTERACTIONS:,} interactions", node.at
    )
