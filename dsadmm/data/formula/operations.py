"""All that an expression may ask for, and the check that it asks for nothing else."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from dsadmm.data.formula.spelling import COMPARISONS
from dsadmm.data.formula.tree import Call, Constant, Mistake, Name, Node, columns_in, is_call, walk
from dsadmm.data.messages import quoted

_MAX_KNOTS = 50
_LONGEST_RANGE = 1000  # of whole numbers, as in 1:10


@dataclass(frozen=True)
class Arithmetic:
    """An operation on numbers. `problem` says why its result may not be a finite number."""

    compute: Callable[..., Any]
    problem: str = "the result is too large"


def _log(x: Any, base: Any = np.e) -> Any:
    """Return the logarithm. As in R, it is exact for a power of the base 2 or 10."""
    general = np.log(x) / np.log(base)
    return np.select([base == 2, base == 10], [np.log2(x), np.log10(x)], general)


_NOT_POSITIVE = "a logarithm needs a number above zero"
_BY_ZERO = "it divides by zero"
ARITHMETIC = {
    "+": Arithmetic(np.add),
    "-": Arithmetic(np.subtract),
    "*": Arithmetic(np.multiply),
    "/": Arithmetic(np.divide, _BY_ZERO),
    "%%": Arithmetic(np.mod, _BY_ZERO),
    "%/%": Arithmetic(np.floor_divide, _BY_ZERO),
    "^": Arithmetic(np.power, "the power is too large, or is not a real number"),
    "log": Arithmetic(_log, _NOT_POSITIVE),
    "log2": Arithmetic(np.log2, _NOT_POSITIVE),
    "log10": Arithmetic(np.log10, _NOT_POSITIVE),
    "log1p": Arithmetic(np.log1p, "log1p needs a number above -1"),
    "sqrt": Arithmetic(np.sqrt, "a square root needs a number that is not negative"),
    "exp": Arithmetic(np.exp),
    "abs": Arithmetic(np.abs),
    "floor": Arithmetic(np.floor),
    "ceiling": Arithmetic(np.ceil),
    "sin": Arithmetic(np.sin),
    "cos": Arithmetic(np.cos),
    "pmin": Arithmetic(np.minimum),
    "pmax": Arithmetic(np.maximum),
    "round": Arithmetic(np.round),
    "as.integer": Arithmetic(np.trunc),
    "as.numeric": Arithmetic(np.positive),
}
FACTORS = ("factor", "as.factor", "relevel")  # these read their argument as categories
_WHOLE_TERMS = ("ns", "relevel")  # these say how a variable is coded, and can't be computed with


@dataclass(frozen=True)
class _Signature:
    """A function's parameters, by R's names."""

    required: tuple[str, ...] = ("x",)
    optional: tuple[str, ...] = ()


_BINARY = (*COMPARISONS, "^", "%%", "%/%", "%in%", "pmin", "pmax")
# A function that is not listed here takes one argument, x.
_SIGNATURES = {
    **dict.fromkeys(_BINARY, _Signature(("x", "y"))),
    "log": _Signature(optional=("base",)),
    "ifelse": _Signature(("test", "yes", "no")),
    "relevel": _Signature(("x", "ref")),
    "ns": _Signature(optional=("df", "knots", "Boundary.knots")),
    "Surv": _Signature(("time", "event")),
    "cbind": _Signature(("successes", "failures")),
}
_VARIADIC = ("+", "-", "*", "/", "&", "|", "interaction")
_OTHERS = ("&", "|", "!", "%in%", "I", "ifelse", "is.na", "as.Date", "ns")
_KNOWN = {*ARITHMETIC, *COMPARISONS, *FACTORS, *_OTHERS}
# The advice for an operation that is unknown, or that stands in the wrong place.
_INSTEAD = {
    "poly": "Write the powers, as in x + I(x^2)",
    "scale": "Give the centre and the scale, as in I((x - 50) / 10), or see --standardize",
    "cut": "Write the comparisons, as in factor((x > 40) + (x > 60))",
    "interaction": "Write a:b for the combinations, or a * b to have the main effects too",
    "%notin%": "Write !(x %in% c(1, 2))",
    "complete.cases": "Write !is.na(x), or see --drop-incomplete",
    **dict.fromkeys(("C", "as.character"), "Write factor(x)"),
    "c": "It lists the values after %in%, or the knots of ns",
    ":": "In an expression, multiply with *",
    ".": "It stands for the other columns only as a term of a formula",
    "~": "Only a formula has one, between its target and its terms",
    **dict.fromkeys(("bs", "rcs", "s"), "For a spline, see ns"),
    **dict.fromkeys(("offset", "strata", "cluster"), "It must be added as a term of its own"),
    **dict.fromkeys(("Surv", "cbind"), "It must be the whole left side of a formula"),
}


def arguments_of(call: Call) -> dict[str, Node]:
    """Return a call's arguments by the names of its parameters, in the parameters' order."""
    signature = _SIGNATURES.get(call.function, _Signature())
    names = [*signature.required, *signature.optional]
    given: dict[str, Node] = {}
    for key, node in call.keywords:
        if call.function in FACTORS and key == "levels":
            problem = 'to choose the reference level, write relevel(factor(x), ref = "b")'
            raise Mistake(f"{call.function} takes no levels: {problem}", node.at)
        if key not in names or key in given:
            problem = f"{call.function} takes each of these at most once: {', '.join(names)}"
            raise Mistake(f"{quoted(key)} is not expected here. {problem}", node.at)
        given[key] = node
    free = [name for name in names if name not in given]
    given.update(zip(free, call.arguments, strict=False))
    lacks_one = any(name not in given for name in signature.required)
    if lacks_one or len(call.arguments) > len(free):
        raise Mistake(f"{call.function} takes these arguments: {', '.join(names)}", call.at)
    return {name: given[name] for name in names if name in given}


def operands_of(call: Call) -> list[Node]:
    """Return the arguments that have a value in each row, unlike knots or a list of values."""
    if call.function in _VARIADIC:
        fewest = 1 if call.function in ("+", "-") else 2
        if call.keywords or len(call.arguments) < fewest:
            raise Mistake(f"{call.function} needs two values or more, with no names", call.at)
        return list(call.arguments)
    arguments = arguments_of(call)
    if call.function in ("%in%", *_WHOLE_TERMS):
        return [arguments["x"]]
    return list(arguments.values())


def check_variable(node: Node) -> None:
    """Check an expression that is a whole variable of a model, which may be its strata."""
    if isinstance(node, Call) and node.function == "interaction":
        # It stands for strata(a, b). Each site numbers the combinations in its own way.
        for operand in operands_of(node):
            check_expression(operand)
    else:
        check_feature(node)


def check_feature(node: Node) -> None:
    """Check an expression that is a whole variable of a formula's terms."""
    if isinstance(node, Call) and node.function in _WHOLE_TERMS:
        # Each of these refuses the arguments that it can't read.
        knots_of(node)
        reference_of(node)
        node = operands_of(node)[0]
    check_expression(node)


def check_expression(node: Node) -> None:
    """Refuse an unknown operation, a wrong argument, and an expression that needs no rows."""
    _check_calls(node)
    if not columns_in(node):
        raise Mistake("this names no column", node.at)


def _check_calls(node: Node) -> None:
    if not isinstance(node, Call):
        return
    if node.function not in _KNOWN:
        functions = sorted((name for name in _KNOWN if name[0].isalpha()), key=str.lower)
        advice = _INSTEAD.get(node.function, f"The functions are {', '.join(functions)}")
        raise Mistake(f"{quoted(node.function)} is an unknown operation here. {advice}", node.at)
    if node.function in _WHOLE_TERMS:
        raise Mistake(f"{node.function} must be a whole variable of a formula's terms", node.at)
    for operand in operands_of(node):
        _check_calls(operand)
    if node.function == "%in%":
        listed_values(arguments_of(node)["y"])
    _check_constants(node)


def _check_constants(call: Call) -> None:
    """Refuse `x == 1 | 2`, which always holds, and `x == NA`, which never does."""
    for operand in call.children:
        if not isinstance(operand, Constant):
            continue
        if call.function == "|" and isinstance(operand.value, float | str):
            raise Mistake("each side of | must be a condition. Write x %in% c(1, 2)", operand.at)
        if call.function in COMPARISONS and operand.value is None:
            raise Mistake("a comparison with NA is always missing. Write is.na(x)", operand.at)


def listed_values(node: Node) -> list[float | str]:
    """Return the constants that `c(1, 2)`, `1:3` or a single value lists."""
    values: list[float | str] = []
    items = node.children if isinstance(node, Call) and node.function == "c" else (node,)
    for item in items:
        if isinstance(item, Call) and item.function == ":":
            values += _range(item)
        elif isinstance(item, Constant) and isinstance(item.value, str):
            values.append(item.value)
        else:
            values.append(_number(item))
    if len({type(value) for value in values}) != 1:
        raise Mistake("list one value or more: either all numbers, or all quoted texts", node.at)
    return values


def knots_of(node: Node) -> tuple[float, ...]:
    """Return a spline's knots in order, with the boundary knots. Any other variable has none."""
    if not (isinstance(node, Call) and node.function == "ns"):
        return ()
    arguments = arguments_of(node)
    if "df" in arguments or "Boundary.knots" not in arguments:
        raise Mistake(
            "ns needs all its knots, since no site sends its extremes or quantiles. Write them as "
            "in ns(age, knots = c(45, 60), Boundary.knots = c(30, 80))",
            node.at,
        )
    inner = _sorted_numbers(arguments["knots"]) if "knots" in arguments else []
    boundary = _sorted_numbers(arguments["Boundary.knots"])
    knots = (boundary[0], *inner, boundary[-1])
    are_rising = all(a < b for a, b in pairwise(knots))
    if len(boundary) != 2 or len(inner) > _MAX_KNOTS or not are_rising:
        problem = f"ns needs two Boundary.knots, with up to {_MAX_KNOTS} distinct knots inside"
        raise Mistake(problem, node.at)
    return knots


def reference_of(node: Node) -> str | None:
    """Return the reference level that `relevel` names. Any other variable names none."""
    if not (isinstance(node, Call) and node.function == "relevel"):
        return None
    level = arguments_of(node)["ref"]
    if not (isinstance(level, Constant) and isinstance(level.value, str)):
        # R would take a bare number for the level's place, which few users intend.
        raise Mistake('put the reference level in quotes, as in ref = "2"', level.at)
    return level.value


def columns_read_as_words(node: Node) -> list[str]:
    """Return the columns that become categories, or that are compared with a quoted text."""
    found = []
    for call in walk(node):
        if not isinstance(call, Call):
            continue
        is_compared = is_call(call, "%in%", *COMPARISONS) and bool(texts_in(call))
        if is_compared or is_call(call, "interaction", "as.Date", *FACTORS):
            found += [each.name for each in call.children if isinstance(each, Name)]
    return found


def texts_in(node: Node) -> list[str]:
    """Return the quoted texts in a tree."""
    constants = (each.value for each in walk(node) if isinstance(each, Constant))
    return [value for value in constants if isinstance(value, str)]


def _sorted_numbers(node: Node) -> list[float]:
    values = listed_values(node)
    if isinstance(values[0], str):
        raise Mistake("knots must be numbers", node.at)
    return sorted(map(float, values))


def _range(call: Call) -> list[float]:
    ends = [_number(each) for each in call.children]
    are_whole = len(ends) == 2 and all(end.is_integer() for end in ends)
    if not (are_whole and 0 <= ends[1] - ends[0] < _LONGEST_RANGE):
        raise Mistake(
            f"a range runs upwards over {_LONGEST_RANGE:,} whole numbers at most", call.at
        )
    return [ends[0] + step for step in range(int(ends[1] - ends[0]) + 1)]


def _number(node: Node) -> float:
    if isinstance(node, Call) and node.function == "-" and len(node.children) == 1:
        return -_number(node.children[0])
    if isinstance(node, Constant) and isinstance(node.value, float | bool):
        return float(node.value)
    raise Mistake("a plain number or a quoted text is expected here", node.at)
