"""The tree of an expression or a formula, its limits, and its form in JSON."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from dsadmm.errors import InputError

MAX_DEPTH = 30
MAX_NODES = 2000
MAX_TEXT = 300  # characters of a column's name, or of a quoted text


@dataclass(frozen=True)
class Name:
    """A column, by the name that the user typed."""

    name: str
    at: int | None = field(default=None, compare=False)  # its place in the text, if it was parsed


@dataclass(frozen=True)
class Constant:
    """A number, a quoted text, TRUE or FALSE. None stands for R's NA."""

    value: float | str | bool | None
    at: int | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Call:
    """A function or an operator with its arguments. `a + b + c` is one call with three."""

    function: str
    arguments: tuple[Node, ...] = ()
    keywords: tuple[tuple[str, Node], ...] = ()
    at: int | None = field(default=None, compare=False)

    @property
    def children(self) -> tuple[Node, ...]:
        return (*self.arguments, *(node for _, node in self.keywords))


Node: TypeAlias = Name | Constant | Call


class Mistake(InputError):
    """An error in a formula or a filter. `at` is its place in the text, if there is a text."""

    def __init__(self, problem: str, at: int | None = None) -> None:
        super().__init__(problem)
        self.at = at


def is_call(node: Node, *functions: str) -> bool:
    return isinstance(node, Call) and node.function in functions


def walk(node: Node) -> Iterator[Node]:
    """Yield the node and all the nodes below it, each call before its arguments."""
    yield node
    if isinstance(node, Call):
        for child in node.children:
            yield from walk(child)


def columns_in(node: Node) -> list[str]:
    """Return the columns that the tree names, each once."""
    return list(dict.fromkeys(each.name for each in walk(node) if isinstance(each, Name)))


def check_limits(tree: Node) -> None:
    """Refuse a tree that is too deep or too large. All other code may then recurse on it."""
    waiting = [(tree, 1)]
    count = 0
    while waiting:
        node, depth = waiting.pop()
        count += 1
        if depth > MAX_DEPTH:
            raise _too_deep(node.at)
        if count > MAX_NODES:
            raise Mistake(f"it has over {MAX_NODES:,} parts. Write . for all the other columns")
        if isinstance(node, Call):
            waiting += [(child, depth + 1) for child in node.children]
        else:
            _check_leaf(node)


def to_json(node: Node) -> dict[str, Any]:
    if isinstance(node, Name):
        return {"column": node.name}
    if isinstance(node, Constant):
        return {"value": node.value}
    values = {"call": node.function, "arguments": [to_json(each) for each in node.arguments]}
    if node.keywords:
        return values | {"keywords": {key: to_json(each) for key, each in node.keywords}}
    return values


def from_json(values: Any) -> Node:
    """Return the tree, which is within the limits. Its operations are not checked yet."""
    tree = _node_of(values, depth=1)
    check_limits(tree)
    return tree


def _node_of(values: Any, depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise _too_deep(None)
    match values:
        case {"column": str(name), **others} if not others:
            return Name(name)
        case {"value": None | bool() | float() | str() as value, **others} if not others:
            return Constant(value)
        case {"value": int(value), **others} if not others and abs(value) <= 2**53:
            return Constant(float(value))
        case {"call": str(function), "arguments": list(arguments), **others}:
            keywords = others.pop("keywords", {})
            if isinstance(keywords, dict) and not others:
                return Call(
                    function,
                    tuple(_node_of(each, depth + 1) for each in arguments),
                    tuple((key, _node_of(each, depth + 1)) for key, each in keywords.items()),
                )
    raise Mistake("it must be a tree of columns, values and calls. A peer parses no text")


def _check_leaf(node: Name | Constant) -> None:
    value = node.name if isinstance(node, Name) else node.value
    if isinstance(value, float) and not math.isfinite(value):
        raise Mistake("this number is too large", node.at)
    if isinstance(value, str) and not (len(value) <= MAX_TEXT and value.isprintable()):
        raise Mistake(f"a name or a text may have up to {MAX_TEXT} printable characters", node.at)


def _too_deep(at: int | None) -> Mistake:
    return Mistake(f"it is nested too deeply: the limit is {MAX_DEPTH} levels", at)
