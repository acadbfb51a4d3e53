"""The exact length of a serialized RoundMessage, without serializing it."""

from __future__ import annotations

from functools import lru_cache

from dsadmm.linalg.arrays import Array
from dsadmm.protocol.messages import Payload
from dsadmm.protocol.plan import JOB_ID_LENGTH


@lru_cache(maxsize=16)
def message_bytes(shape: tuple[int, ...] | None) -> int:
    """A message with vectors of this (count, dimension), or with none, and no payload."""
    header = _field(JOB_ID_LENGTH) + 2 * 9
    return header if shape is None else header + _field(shape[0] * _field(8 * shape[1]))


def payload_bytes(payload: Payload) -> int:
    """What a payload adds to its message."""
    arrays = sum(_field(_array_bytes(name, array)) for name, array in payload.arrays.items())
    return _field(arrays + _optional(len(payload.text.encode())))


def _array_bytes(name: str, array: Array) -> int:
    shape = sum(map(_varint, array.shape))
    return _optional(len(name.encode())) + _optional(shape) + _optional(8 * array.size)


def _varint(number: int) -> int:
    return (number.bit_length() + 6) // 7 or 1


def _field(length: int) -> int:
    return 1 + _varint(length) + length


def _optional(length: int) -> int:
    return _field(length) if length else 0
