"""Parse R's syntax into a tree. A peer never imports this file, nor the parser library."""

from __future__ import annotations

import re
from functools import cache

from lark import Lark, Token, Transformer, UnexpectedInput, UnexpectedToken, v_args

from dsadmm.data.formula.spelling import CHAINS, NAME, WORDS
from dsadmm.data.formula.tree import Call, Constant, Mistake, Name, Node, check_limits

_MAX_CHARACTERS = 20_000

# The rules go from the loosest operator to the tightest, in R's order.
_GRAMMAR = rf"""
?start: either | either TILDE either -> binary | TILDE either -> unary
?either: both | either OR both -> binary
?both: negation | both AND negation -> binary
?negation: comparison | NOT negation -> unary
?comparison: sum | sum COMPARE sum -> binary
?sum: product | sum SIGN product -> binary
?product: special | product TIMES special -> binary
?special: colon | special SPECIAL colon -> binary
?colon: signed | colon COLON signed -> binary
?signed: power | SIGN signed -> unary
?power: atom | atom POWER signed -> binary
?atom: NUMBER -> number
     | TEXT -> text
     | NAME -> name
     | BACKQUOTED -> backquoted
     | NAME "(" (argument ("," argument)*)? ")" -> call
     | "(" either ")"
?argument: either | NAME "=" either -> keyword

TILDE: "~"
OR: "||" | "|"
AND: "&&" | "&"
NOT: "!"
COMPARE.2: "==" | "!=" | "<=" | ">=" | "<" | ">"
SIGN: "+" | "-"
TIMES: "*" | "/"
SPECIAL: /%[^%\s]*%/
COLON: ":"
POWER.2: "^" | "**"
NUMBER.2: /([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?L?/
TEXT: /"(\\.|[^"\\])*"/ | /'(\\.|[^'\\])*'/
BACKQUOTED: /`(\\.|[^`\\])+`/
NAME: /((splines|survival|stats|base)::)?{NAME.pattern}/
%ignore /\s+/
"""
_SYNONYMS = {"||": "|", "&&": "&", "**": "^"}
_HINTS = {
    "=": "To compare two values, write ==, <= or >=. A formula has ~ after its target",
    "and": "Write & for and",
    "or": "Write | for or",
    "in": "Write %in% c(...)",
    "<": "Write each comparison whole, as in 1 < x & x < 5",
    "<=": "Write each comparison whole, as in 1 <= x & x <= 5",
    "$": "Write the column's name alone",
    **dict.fromkeys("\u201c\u201d\u2018\u2019", "Use straight quotes"),
    **dict.fromkeys("\"'`", "Its closing quote is missing"),
}


def parse(text: str) -> Node:
    """Return the text's tree, which is within the limits. Its operations are not checked yet."""
    if len(text) > _MAX_CHARACTERS:
        raise Mistake(f"it has over {_MAX_CHARACTERS:,} characters")
    try:
        tree: Node = _parser().parse(text)  # type: ignore[assignment]  # `_Builder` makes it
    except UnexpectedInput as error:
        raise _mistake(error, text) from None
    check_limits(tree)
    return tree


@cache
def _parser() -> Lark:
    return Lark(_GRAMMAR, parser="lalr", transformer=_Builder())


def _mistake(error: UnexpectedInput, text: str) -> Mistake:
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        return Mistake("it ends too soon: a value or a closing bracket is missing", len(text))
    at = error.pos_in_stream or 0
    found = str(error.token) if isinstance(error, UnexpectedToken) else text[at]
    hint = _HINTS.get(found.lower())
    if hint is None and found[0].isalnum():
        hint = "Put an operator before it. A name that has spaces or signs needs `backquotes`"
    problem = f"{found[:40]!r} is not expected here"
    return Mistake(f"{problem}. {hint}" if hint else problem, at)


@v_args(inline=True)
class _Builder(Transformer[Token, Node]):
    """Makes a node each time that the parser completes a rule of the grammar."""

    def binary(self, left: Node, sign: Token, right: Node) -> Call:
        operator = _SYNONYMS.get(sign, str(sign))
        if isinstance(left, Call) and _is_chain(left, operator):
            # A long sum stays flat, so that its length does not count as depth.
            return Call(operator, (*left.arguments, right), at=left.at)
        return Call(operator, (left, right), at=sign.start_pos)

    def unary(self, sign: Token, operand: Node) -> Call:
        return Call(str(sign), (operand,), at=sign.start_pos)

    def number(self, token: Token) -> Constant:
        return Constant(float(token.removesuffix("L")), token.start_pos)

    def text(self, token: Token) -> Constant:
        return Constant(_unquoted(token), token.start_pos)

    def backquoted(self, token: Token) -> Name:
        return Name(_unquoted(token), token.start_pos)

    def name(self, token: Token) -> Node:
        if token == ".":
            return Call(".", at=token.start_pos)
        if token in WORDS:
            return Constant(WORDS[token], token.start_pos)
        return Name(str(token), token.start_pos)

    def keyword(self, key: Token, value: Node) -> tuple[str, Node]:
        return str(key), value

    def call(self, function: Token, *given: Node | tuple[str, Node]) -> Call:
        arguments = tuple(each for each in given if not isinstance(each, tuple))
        keywords = tuple(each for each in given if isinstance(each, tuple))
        without_package = function.rpartition("::")[2]
        return Call(without_package, arguments, keywords, function.start_pos)


def _is_chain(call: Call, operator: str) -> bool:
    """Return whether the call is like `a + b`, to which the operator can add another operand."""
    return operator in CHAINS and call.function == operator and len(call.arguments) > 1


def _unquoted(token: str) -> str:
    return re.sub(r"""\\([\\"'`])""", r"\1", token[1:-1])
