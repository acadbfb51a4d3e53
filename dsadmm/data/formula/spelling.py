"""Write a tree as R would. That text is the name of a computed variable at every site."""

from __future__ import annotations

import re

from dsadmm.data.formula.tree import Call, Constant, Name, Node

NAME = re.compile(r"(?:[^\W\d]|\.(?![0-9]))[\w.]*")  # one that needs no backquotes
WORDS = {"TRUE": True, "FALSE": False, "NA": None}
CHAINS = ("+", "-", "*", "/", ":", "&", "|")  # operators that take any number of operands
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

# How tightly each operator holds its operands, by whether it has one operand or more.
_PREFIX = {"~": 0, "!": 3, "+": 9, "-": 9}
_INFIX = {
    "~": 0,
    "|": 1,
    "&": 2,
    **dict.fromkeys(COMPARISONS, 4),
    **dict.fromkeys(("+", "-"), 5),
    **dict.fromkeys(("*", "/"), 6),
    **dict.fromkeys(("%in%", "%%", "%/%"), 7),
    ":": 8,
    "^": 10,
}
_TIGHTEST = 11
_WITHOUT_SPACES = ("/", ":", "^", "%%", "%/%")


def text_of(node: Node) -> str:
    """Return a text that parses to the same tree, with no more brackets than it needs."""
    if isinstance(node, Name):
        is_plain = NAME.fullmatch(node.name) and node.name not in (".", *WORDS)
        return node.name if is_plain else _quoted(node.name, "`")
    if isinstance(node, Constant):
        return _constant(node.value)
    if node.function == ".":
        return "."
    strength = _strength(node)
    if strength == _TIGHTEST:
        arguments = [text_of(each) for each in node.arguments]
        arguments += [f"{key} = {text_of(each)}" for key, each in node.keywords]
        return f"{node.function}({', '.join(arguments)})"
    first, *others = node.arguments
    if not others:
        return node.function + _bracketed(first, strength)
    # Most operators group from the left, and so only their later operands must hold more tightly.
    groups_from_left = node.function not in ("^", *COMPARISONS)
    operands = [_bracketed(first, strength if groups_from_left else strength + 1)]
    operands += [_bracketed(each, strength + 1) for each in others]
    sign = node.function if node.function in _WITHOUT_SPACES else f" {node.function} "
    return sign.join(operands)


def variable_name(node: Node) -> str:
    """Return what a variable is called: a column's own name, or the text of an expression."""
    return node.name if isinstance(node, Name) else text_of(node)


def _strength(node: Node) -> int:
    if not isinstance(node, Call) or not node.arguments:
        return _TIGHTEST
    return (_PREFIX if len(node.arguments) == 1 else _INFIX).get(node.function, _TIGHTEST)


def _bracketed(node: Node, least_strength: int) -> str:
    return text_of(node) if _strength(node) >= least_strength else f"({text_of(node)})"


def _constant(value: float | str | bool | None) -> str:
    if isinstance(value, str):
        return _quoted(value, '"')
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return next(word for word, meaning in WORDS.items() if meaning is value)


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace("\\", "\\\\").replace(quote, "\\" + quote) + quote
