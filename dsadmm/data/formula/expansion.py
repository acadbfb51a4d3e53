"""Multiply out the right side of a formula into its terms, by R's rules."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

from dsadmm.data.formula.operations import check_variable
from dsadmm.data.formula.spelling import text_of
from dsadmm.data.formula.tree import Call, Constant, Mistake, Name, Node, is_call

SPECIALS = ("offset", "strata", "cluster")  # these are written as terms, but get no coefficient
_MAX_INTERACTIONS = 5000
_MAX_WORK = 1_000_000  # terms that may be formed on the way, so that no formula ties up a peer

_Term: TypeAlias = frozenset[str]


@dataclass(frozen=True)
class Expansion:
    """A formula's right side, multiplied out."""

    terms: list[tuple[str, ...]]  # the variables of each term; the lower degrees come first
    derived: dict[str, Node]  # those of the terms' variables that are no columns, by name
    specials: list[Call]
    has_intercept: bool


def expand(
    right: Node, column_of: Callable[[str], str] = str, others: Sequence[str] = ()
) -> Expansion:
    """Return the terms. The dot stands for `others`, and `column_of` looks up a typed name."""
    expander = _Expander(column_of, others)
    found = sorted(expander.summands(right, is_added=True), key=len)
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

    def summands(self, node: Node, is_added: bool | None) -> list[_Term]:
        """Return a sum's terms. `is_added` is False after a minus, and None inside a product."""
        if isinstance(node, Constant):
            if node.value not in (0, 1) or is_added is None:
                raise Mistake(
                    "only 0 and 1 can be added to a formula. For arithmetic, see I()", node.at
                )
            self.has_intercept = (node.value == 1) == is_added
            return []
        if isinstance(node, Call) and node.function in SPECIALS:
            if not is_added:
                raise Mistake(f"{node.function} must be added as a term of its own", node.at)
            self.specials.append(node)
            return []
        if not (isinstance(node, Call) and node.function in ("+", "-") and _is_operator(node)):
            return self._product(node)
        if node.function == "+":
            parts = [self.summands(each, is_added) for each in node.arguments]
            return self._distinct((term for part in parts for term in part), node)
        is_prefix = len(node.arguments) == 1
        terms = [] if is_prefix else self.summands(node.arguments[0], is_added)
        opposite = None if is_added is None else not is_added
        removed: set[_Term] = set()
        for each in node.arguments if is_prefix else node.arguments[1:]:
            removed.update(self.summands(each, opposite))
        return [term for term in terms if term not in removed]

    def _product(self, node: Node) -> list[_Term]:
        is_product = is_call(node, ":", "*", "/", "%in%", "^")
        if not (isinstance(node, Call) and is_product and _is_operator(node, fewest=2)):
            return self._variables(node)
        if node.function == "%in%" and is_call(node.arguments[1], "c"):
            return self._variables(node)  # a test of membership, and no nesting
        first, *rest = node.arguments
        terms = self.summands(first, None)
        if node.function == "^":
            return self._power(terms, node)
        for each in rest:
            terms = self._combined(node, terms, self.summands(each, None))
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
            check_variable(node)
            names = [text_of(node)]
            self.derived[names[0]] = node
        for name in names:
            self.order.setdefault(name, len(self.order))
        return self._distinct((frozenset([name]) for name in names), node)

    def _crossed(self, left: list[_Term], right: list[_Term], call: Call) -> list[_Term]:
        return self._distinct((a | b for a in left for b in right if a or b), call)

    def _distinct(self, terms: Iterable[_Term], node: Node) -> list[_Term]:
        found: dict[_Term, None] = {}
        for term in terms:
            self._work += len(term)
            if self._work > _MAX_WORK:
                raise _too_many(node)
            found[term] = None
        return list(found)


def _is_operator(call: Call, fewest: int = 1) -> bool:
    """Return whether the call has an operator's form. Only a tree that was sent may lack it."""
    return len(call.arguments) >= fewest and not call.keywords


def _too_many(node: Node) -> Mistake:
    return Mistake(
        f"this gives too many terms: the limit is {_MAX_INTERACTIONS:,} interactions", node.at
    )
