"""Peers' names, made short enough to label a drawing."""

from __future__ import annotations

import re
from collections.abc import Sequence

_LONGEST = 18  # characters
_SEPARATOR = re.compile(r"[-_.: ]")


def labels(names: Sequence[str]) -> list[str]:
    """Drop what long names have in common, then their middles. No two labels are the same."""
    short = list(names)
    for shorten in (_without_shared_end, _without_shared_start):
        if len(short) > 1 and max(map(len, short)) > _LONGEST:
            short = shorten(short)
    half = (_LONGEST - 1) // 2
    short = [name if len(name) <= _LONGEST else f"{name[:half]}…{name[-half:]}" for name in short]
    if len(set(short)) < len(short):
        return [f"{number}: {name}" for number, name in enumerate(short)]
    return short


def _shared_start(texts: list[str]) -> str:
    shared = texts[0]
    while not all(text.startswith(shared) for text in texts):
        shared = shared[:-1]
    return shared


def _shared_end(texts: list[str]) -> str:
    return _shared_start([text[::-1] for text in texts])[::-1]


def _without_shared_end(names: list[str]) -> list[str]:
    """Drop shared last words, such as a domain and a port. Each name keeps a character."""
    shared = _shared_end([name[1:] for name in names])
    separator = _SEPARATOR.search(shared)
    if separator is None:
        return names
    return [name.removesuffix(shared[separator.start() :]) for name in names]


def _without_shared_start(names: list[str]) -> list[str]:
    """Drop shared first words, such as a Compose project's name, until the names fit."""
    shared, longest = _shared_start([name[:-1] for name in names]), max(map(len, names))
    start = 0
    for separator in _SEPARATOR.finditer(shared):
        start = separator.end()
        if longest - start < _LONGEST:
            break
    return [f"…{name[start:]}" for name in names] if start else names
