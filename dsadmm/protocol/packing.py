"""Records to and from the payload of a message.

A record is a dataclass, or a dict or tuple of records. A dataclass's field is an array, a number,
a dict of either, another record, or None. One field in a whole record may be text.
"""

from __future__ import annotations

from dataclasses import fields
from functools import cache
from types import GenericAlias, NoneType, UnionType
from typing import Any, NamedTuple, TypeVar, Union, cast, get_args, get_origin, get_type_hints

import numpy as np

from dsadmm.linalg.arrays import Array, Indices, Rough
from dsadmm.protocol.messages import Payload

T = TypeVar("T")
_NUMBERS = (np.ndarray, float, int, np.generic)


def pack(record: Any, lean: bool = False) -> Payload:
    """Nested fields get dotted names. If `lean`, `Rough` arrays lose half their bytes."""
    arrays, texts = {}, [""]

    def put(name: str, value: Any) -> None:
        if isinstance(value, _NUMBERS):
            arrays[name[1:]] = np.asarray(value, dtype=float, order="C")
        elif isinstance(value, str):
            texts.append(value)
        elif isinstance(value, dict | tuple):
            for key, part in value.items() if isinstance(value, dict) else enumerate(value):
                put(f"{name}.{key}", part)
        elif value is not None:
            for each in _layout(cast(Any, type(value))):
                part = getattr(value, each.name)
                if part is not None:
                    put(f"{name}.{each.name}", _shortened(part) if lean and each.is_rough else part)

    put("", record)
    return Payload(arrays, texts[-1], lean)


def _shortened(array: Array) -> Array:
    """Rounded to the upper four of its eight bytes."""
    bits = np.ascontiguousarray(array, dtype=float).view(np.uint64)
    return ((bits + np.uint64(1 << 31)) >> np.uint64(32) << np.uint64(32)).view(float)


def type_of(record: T) -> type[T]:
    """The type to unpack such a record as. A dict's values must all be of one type."""
    if isinstance(record, dict):
        return cast(Any, GenericAlias(dict, (str, type_of(next(iter(record.values()))))))
    if isinstance(record, tuple):
        return cast(Any, GenericAlias(tuple, tuple(map(type_of, record))))
    return type(record)


def unpack(kind: type[T], payload: Payload) -> T:
    """The inverse of `pack`."""
    tree: dict[str, Any] = {}
    for name, array in payload.arrays.items():
        *parents, last = name.split(".")
        branch = tree
        for parent in parents:
            branch = branch.setdefault(parent, {})
        branch[last] = array
    return _build(kind, tree, payload.text)


def _build(kind: Any, node: Any, text: str) -> Any:
    if hasattr(kind, "__dataclass_fields__"):
        values = {
            name: None if optional and name not in node else _build(of, node.get(name, {}), text)
            for name, of, optional, _ in _layout(kind)
        }
        return kind(**values)
    if get_origin(kind) is dict:
        return {key: _build(get_args(kind)[1], part, text) for key, part in node.items()}
    if get_origin(kind) is tuple:
        return tuple(_build(of, node.get(str(k), {}), text) for k, of in enumerate(get_args(kind)))
    if kind in (bool, int, float):
        return kind(node)
    return text if kind is str else node.astype(np.intp) if kind == Indices else node


class _Field(NamedTuple):
    name: str
    kind: Any
    may_be_none: bool
    is_rough: bool


@cache
def _layout(kind: Any) -> list[_Field]:
    """Describe the fields of a dataclass."""
    hints, layout = get_type_hints(kind, include_extras=True), []
    for field in fields(kind):
        hint = hints[field.name]
        options = get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)
        layout.append(_Field(field.name, options[0], NoneType in options, options[0] == Rough))
    return layout
