"""Write a tree as R would. That text is the name of a computed variable at every site."""

from __future__ import annotations

import re

from dsadmm.data.formula.tree import Call, Constant, Name, Node

NAME = re.compile(r"(?:[^\W\d]|\.(?![0-9]))[\w.]*")  # one that needs no backquotes
WORDS = {"TRUE": True, "FALSE": False, "NA": None}
CHAINS = ("+", "-", "*", "/", ":", "&", "|")  # operators that take any number of operands
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

# The precedence of each operator: a higher one holds its operands more tightly.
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
    if _precedence(node) == _TIGHTEST:
        return _function_text(node)
    return _operator_text(node)


def variable_name(node: Node) -> str:
    """Return what a variable is called: a column's own name, or the text of an expression."""
    return node.name if isinstance(node, Name) else text_of(node)


def _function_text(call: Call) -> str:
    arguments = [text_of(each) for each in call.arguments]
    arguments += [f"{key} = {text_of(each)}" for key, each in call.keywords]
    return f"{call.function}({', '.join(arguments)})"


def _operator_text(call: Call) -> str:
    precedence = _precedence(call)
    first, *others = call.arguments
    if not others:
        return call.function + _bracketed(first, precedence)
    # Most operators group from the left, so a - b - c needs no brackets and a - (b - c) does.
    groups_from_left = call.function not in ("^", *COMPARISONS)
    operands = [_bracketed(first, precedence if groups_from_left else precedence + 1)]
    operands += [_bracketed(each, precedence + 1) for each in others]
    sign = call.function if call.function in _WITHOUT_SPACES else f" {call.function} "
    return sign.join(operands)


def _precedence(node: Node) -> int:
    if not isinstance(node, Call) or not node.arguments:
        return _TIGHTEST
    operators = _PREFIX if len(node.arguments) == 1 else _INFIX
    return operators.get(node.function, _TIGHTEST)


def _bracketed(node: Node, least_precedence: int) -> str:
    """Return an operand's text, in brackets if its own precedence is too low."""
    return text_of(node) if _precedence(node) >= least_precedence else f"({text_of(node)})"


def _constant(value: float | str | bool | None) -> str:
    if isinstance(value, str):
        return _quoted(value, '"')
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return next(word for word, meaning in WORDS.items() if meaning is value)


def _quoted(text: str, quote: str) -> str:
    return quote + text.replace("\\", "\\\\").replace(quote, "\\" + quote) + quote
