"""A shard as bytes, for the wire and for a peer's disk.

Four little-endian int64 (layout, rows, features, stored values), then y and X's values as float64.
A sparse X goes on with its row starts as int64 and its column numbers as int32. From its third
bit on, the layout says which of `PER_ROW` follow y, also as float64.
"""

from __future__ import annotations

import hashlib
import struct
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from dsadmm.errors import BadMessage
from dsadmm.limits import MAX_FEATURES
from dsadmm.linalg.arrays import PER_ROW, Shard

_HEAD = struct.Struct("<4q")
_DENSE, _SPARSE = 1, 2


def encode_shard(shard: Shard) -> bytes:
    X, extras = shard.X, shard.extras
    flags = sum(4 << PER_ROW.index(name) for name in extras)
    parts: list[tuple[Any, str]] = [(each, "<f8") for each in (shard.y, *extras.values())]
    if isinstance(X, np.ndarray):
        head = _HEAD.pack(_DENSE | flags, *X.shape, X.size)
        parts += [(X, "<f8")]
    else:
        head = _HEAD.pack(_SPARSE | flags, *X.shape, X.nnz)
        parts += [(X.data, "<f8"), (X.indptr, "<i8"), (X.indices, "<i4")]
    return b"".join(
        [head, *(np.ascontiguousarray(part, kind).ravel().data for part, kind in parts)]
    )


def decode_shard(data: bytearray) -> Shard:
    """The arrays share `data`'s memory."""
    if len(data) < _HEAD.size:
        raise BadMessage("the shard is cut short")
    layout, rows, features, values = _HEAD.unpack_from(data)
    if not 0 <= features <= MAX_FEATURES:
        raise BadMessage(f"{features:,} features are over the limit of {MAX_FEATURES:,}")
    names = [name for bit, name in enumerate(PER_ROW) if layout & 4 << bit]
    layout -= sum(4 << PER_ROW.index(name) for name in names)
    parts = [((1 + len(names)) * rows, "<f8"), (values, "<f8")]
    if layout == _SPARSE:
        parts += [(rows + 1, "<i8"), (values, "<i4")]
    elif layout != _DENSE or values != rows * features:
        raise BadMessage("the shard's layout is unknown")
    ends = [_HEAD.size]
    for count, kind in parts:
        ends.append(ends[-1] + count * np.dtype(kind).itemsize)
    if min(rows, values) < 0 or ends[-1] != len(data):
        raise BadMessage("the shard has the wrong size for its shape")
    y, entries, *index = (
        np.frombuffer(data, kind, count, start)
        for (count, kind), start in zip(parts, ends, strict=False)
    )
    if not (
        np.isfinite(y).all() and np.isfinite([entries.min(initial=0), entries.max(initial=0)]).all()
    ):
        raise BadMessage("the shard holds a NaN or an infinity")
    y, *others = y.reshape(1 + len(names), rows)
    extras = dict(zip(names, others, strict=True))
    if layout == _DENSE:
        return Shard(entries.reshape(rows, features), y, **extras)
    starts, columns = index
    ordered = starts[0] == 0 and starts[-1] == values and (np.diff(starts) >= 0).all()
    if not ordered or (values and not 0 <= columns.min() <= columns.max() < features):
        raise BadMessage("the shard's sparse indices are out of range")
    if values < 2**31:
        starts = starts.astype(np.int32)  # or SciPy would widen the far longer `columns`
    return Shard(csr_array((entries, columns, starts), shape=(rows, features)), y, **extras)


def shard_digest(data: bytes | bytearray) -> str:
    return hashlib.sha256(data).hexdigest()
