"""The usual message, two vectors and no sum, packed and unpacked without protobuf.

All such messages of a job differ only in fields of fixed place and width. Filling those in gives
the very bytes that protobuf would, in half the time; on a small model that is a tenth of a
round. Whatever does not match the template takes the general path in `codec`.
"""

from __future__ import annotations

import struct
from functools import lru_cache

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.protocol.messages import Message
from dsadmm.wire.generated.neighbour_pb2 import UA, VB, RoundMessage

FLOAT = np.dtype("<f8")
KINDS = ("ua", "vb")


class Template:
    def __init__(self, job: str, dimension: int) -> None:
        self._job, self._shape, self._length = job, (2, dimension), 8 * dimension
        # Protobuf says what lies between the fields: each is cut out of a serialized sample.
        vector = bytes(self._length)
        self._to_epoch = RoundMessage(job=job, epoch=1).SerializeToString()[:-8]
        self._to_round = RoundMessage(round=1).SerializeToString()[:-8]
        self._to_second = UA(a=vector).SerializeToString()[: -self._length]
        tail = len(self._to_second) + 2 * self._length
        self._to_first = {
            "ua": RoundMessage(ua=UA(u=vector, a=vector)).SerializeToString()[:-tail],
            "vb": RoundMessage(vb=VB(v=vector, b=vector)).SerializeToString()[:-tail],
        }
        self._kinds = {head: kind for kind, head in self._to_first.items()}
        gaps = (self._to_epoch, self._to_round, self._to_first["ua"], self._to_second)
        self._layout = struct.Struct(
            "<{}sQ{}sQ{}s{n}s{}s{n}s".format(*map(len, gaps), n=self._length)
        )

    def fill(self, epoch: int, number: int, kind: str, vectors: Array) -> bytes:
        data, length = vectors.astype(FLOAT, copy=False).tobytes(), self._length
        head = (self._to_epoch, epoch, self._to_round, number, self._to_first[kind])
        return self._layout.pack(*head, data[:length], self._to_second, data[length:])

    def read(self, frame: bytes) -> Message | None:
        if len(frame) != self._layout.size:
            return None
        to_epoch, epoch, to_round, number, head, first, to_second, second = self._layout.unpack(
            frame
        )
        kind, data = self._kinds.get(head), first + second
        if (to_epoch, to_round, to_second) != (self._to_epoch, self._to_round, self._to_second):
            return None
        # Every NaN and infinity has one of these for its top byte.
        tops = data[7::8]
        if kind is None or 0x7F in tops or 0xFF in tops:
            return None
        return Message(self._job, epoch, number, kind, np.ndarray(self._shape, FLOAT, data))


template = lru_cache(maxsize=4)(Template)
