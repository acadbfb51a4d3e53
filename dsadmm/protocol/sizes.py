"""The exact length of a serialized RoundMessage, without serializing it."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.protocol.messages import BLOCK, JOB_ID_LENGTH, RIDER, Payload

_SHORTEST_LEAN = 16  # entries


@lru_cache(maxsize=16)
def message_bytes(shape: tuple[int, ...] | None, whole: bool = True) -> int:
    """A message with vectors of this (count, dimension), or with none, and no payload."""
    header = _field(JOB_ID_LENGTH) + 2 * 9
    if shape is None:
        return header
    count, dimension = shape
    if whole:
        return header + _field(count * _field(8 * dimension))
    return header + _field(_field(count * 2 * -(-dimension // BLOCK)) + _field(count * dimension))


def payload_bytes(payload: Payload) -> int:
    """What a payload adds to its message."""
    arrays = sum(_array_bytes(*item, payload.lean) for item in payload.arrays.items())
    return _field(arrays + _optional(len(payload.text.encode())) + 2 * payload.lean)


def layout(name: str, array: Array, lean: bool) -> tuple[int, int]:
    """How many of an array's entries are sent, and how many low bytes of each are not.

    Only zeros are left out, so nothing is lost. A rider's size must not depend on its values.
    """
    if not lean or array.size < _SHORTEST_LEAN or name.startswith(RIDER):
        return array.size, 0
    bits = np.ascontiguousarray(array).view(np.uint64).ravel()
    used, count = int(np.bitwise_or.reduce(bits)) | 1 << 63, int(np.count_nonzero(bits))
    dropped = ((used & -used).bit_length() - 1) // 8
    sparse = (array.size - count) * (8 - dropped) > array.size / 8 + 8
    return count if sparse else array.size, dropped


def _array_bytes(name: str, array: Array, lean: bool) -> int:
    """Return the size of an array's field in a payload."""
    return _laid_out_bytes(name, array.shape, *layout(name, array, lean))


@lru_cache(maxsize=1024)
def _laid_out_bytes(name: str, shape: tuple[int, ...], count: int, dropped: int) -> int:
    size = math.prod(shape)
    head = _optional(len(name.encode())) + _optional(sum(map(_varint, shape)))
    bitmap = 0 if count == size else _field(-(-size // 8))
    return _field(head + _optional((8 - dropped) * count) + 2 * bool(dropped) + bitmap)


def _varint(number: int) -> int:
    return (number.bit_length() + 6) // 7 or 1


def _field(length: int) -> int:
    return 1 + _varint(length) + length


def _optional(length: int) -> int:
    return _field(length) if length else 0
