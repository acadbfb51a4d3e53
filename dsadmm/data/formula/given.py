"""Accept --formula and --where as a user or a peer is given them, and say where a mistake is."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from dsadmm.data.formula.tree import Mistake, Node
from dsadmm.errors import InputError

_SHOWN = 60  # characters on each side of a mistake


def checked_tree(given: object, option: str, check: Callable[[Node], object]) -> Node:
    """Return the tree of an option's value, which is a text or a tree, once `check` accepts it."""
    if isinstance(given, Node):
        with mistakes_in(option):
            check(given)
        return given
    if not isinstance(given, str):
        raise InputError(f"{option} must be a text in R's syntax, not {type(given).__name__}")
    from dsadmm.data.formula.parser import parse

    with mistakes_in(option, given):
        tree = parse(given)
        check(tree)
    return tree


@contextmanager
def mistakes_in(option: str, text: str | None = None) -> Iterator[None]:
    """Name the option in a mistake's message, and point at the mistake if there is a text."""
    try:
        yield
    except Mistake as mistake:
        lines = [f"{option}: {mistake}"]
        if text is not None and mistake.at is not None:
            start = max(0, mistake.at - _SHOWN)
            shown = text[start : mistake.at + _SHOWN]
            lines.append("".join(letter if letter.isprintable() else " " for letter in shown))
            lines.append(" " * (mistake.at - start) + "^")
        raise InputError("\n  ".join(lines)) from None
