"""Take a formula apart into its target, its roles and its terms, and put one together again."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dsadmm.data.formula.expansion import expand
from dsadmm.data.formula.operations import arguments_of, check_expression
from dsadmm.data.formula.spelling import text_of
from dsadmm.data.formula.tree import Call, Constant, Mistake, Name, Node, columns_in, is_call, walk


@dataclass(frozen=True)
class Formula:
    """What a formula says, as far as that is known without a table's columns."""

    right: Node
    has_intercept: bool
    # What it gives to the reading options: the target, and roles such as the event or the offset.
    options: dict[str, Node]
    # The variables of its terms that are no columns, by name.
    derived_features: dict[str, Node]

    @property
    def derived(self) -> dict[str, Node]:
        """All of its variables that are no columns, by name."""
        others = {text_of(node): node for node in self.options.values() if isinstance(node, Call)}
        return self.derived_features | others

    @property
    def has_dot(self) -> bool:
        return any(is_call(node, ".") for node in walk(self.right))


def formula_of(tree: Node) -> Formula:
    """Check a formula's tree, and return its parts."""
    if not (isinstance(tree, Call) and _is_formula(tree)):
        raise Mistake("it needs a ~ between the target and the terms, as in y ~ age + arm", 0)
    *left, right = tree.arguments
    expansion = expand(right)
    options = _left_side(left[0]) if left else {}
    options |= _specials(expansion.specials)
    for role, node in options.items():
        if role != "strata":  # these are columns, as `_columns` has made sure
            check_expression(node)
    return Formula(right, expansion.has_intercept, options, expansion.derived)


def tree_for(terms: Sequence[Sequence[Node]], options: Mapping[str, Node]) -> Call:
    """Return a formula with these terms, which gives the options their computed variables.

    `options` must hold the target. A role whose variable is a column is left out of the formula.
    """
    computed = {role: node for role, node in options.items() if isinstance(node, Call)}
    left = options["target"]
    if "event" in computed:
        left = Call("Surv", (left, computed["event"]))
    if "trials" in computed:
        left = Call("cbind", (left, Call("-", (computed["trials"], left))))
    summands = [_joined(":", term) for term in terms] or [Constant(1.0)]
    if "offset" in computed:
        summands.append(Call("offset", (computed["offset"],)))
    if "strata" in computed:
        summands.append(Call("strata", computed["strata"].arguments))
    return Call("~", (left, _joined("+", summands)))


def _is_formula(call: Call) -> bool:
    return call.function == "~" and len(call.arguments) in (1, 2) and not call.keywords


def _left_side(node: Node) -> dict[str, Node]:
    """Return the target, and the event or the trials if the left side gives them."""
    if isinstance(node, Call) and node.function == "Surv":
        time, event = arguments_of(node).values()
        return {"target": time, "event": event}
    if isinstance(node, Call) and node.function == "cbind":
        successes, failures = arguments_of(node).values()
        match failures:  # cbind(cases, size - cases) has the trials `size`
            case Call("-", (trials, subtracted)) if subtracted == successes and columns_in(trials):
                return {"target": successes, "trials": trials}
        return {"target": successes, "trials": Call("+", (successes, failures))}
    return {"target": node}


def _specials(calls: Sequence[Call]) -> dict[str, Node]:
    """Return the variable of each role that the right side gives."""
    offsets = [arguments_of(call)["x"] for call in calls if call.function == "offset"]
    strata = [name for call in calls if call.function == "strata" for name in _columns(call)]
    clusters = [name for call in calls if call.function == "cluster" for name in _columns(call)]
    options: dict[str, Node] = {}
    if offsets:
        distinct = list(dict.fromkeys(offsets))  # like any other term, a repeated one counts once
        options["offset"] = _joined("+", distinct)
    if strata:
        options["strata"] = _joined("interaction", strata)
    if len(clusters) > 1:
        raise Mistake("a formula can name only one column of clusters", clusters[1].at)
    if clusters:
        options["cluster"] = clusters[0]
    return options


def _columns(call: Call) -> list[Node]:
    """Return the columns in strata() or cluster(), where a factor() around one changes nothing."""
    if call.keywords or not call.arguments:
        raise Mistake(f"{call.function} takes the name of a column", call.at)
    columns: list[Node] = []
    for node in call.arguments:
        if isinstance(node, Call) and node.function in ("factor", "as.factor"):
            node = arguments_of(node)["x"]
        if not isinstance(node, Name):
            raise Mistake(f"{call.function} takes the name of a column", node.at)
        columns.append(node)
    return columns


def _joined(function: str, nodes: Sequence[Node]) -> Node:
    return nodes[0] if len(nodes) == 1 else Call(function, tuple(nodes))
