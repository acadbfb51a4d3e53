"""Packs and unpacks the usual message, which has two vectors and no sum, without protobuf.

All such messages of a job differ only in fields of fixed place and width. Filling those in gives
the very bytes that protobuf would, in half the time; on a small model that is a tenth of a
round. Whatever does not match the template takes the general path in `codec`.
"""

from __future__ import annotations

import struct
from functools import lru_cache

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.protocol.messages import BLOCK, Differences, Message
from dsadmm.wire.generated import neighbour_pb2 as pb

FLOAT = np.dtype("<f8")
EXPONENT = np.dtype("<i2")
LARGEST_EXPONENT = 8 * 1016  # the scale 2^(exponent/8) times any signed byte is then finite
KINDS = ("ua", "vb")


class Template:
    """The byte layout of one job's messages, whose body has a first and a second field of bytes.

    If the messages are `whole`, or uncompressed, these fields are the two vectors. Otherwise they
    are the exponents and the digits of the rounded differences.
    """

    def __init__(self, job: str, dimension: int, whole: bool) -> None:
        self._job = job
        self._shape = (2, dimension)
        self._is_whole = whole
        self._exponents = struct.Struct(f"<{2 * -(-dimension // BLOCK)}h")
        # Each `_before_...` attribute holds the fixed bytes that precede a field's value. They are
        # cut out of a sample that protobuf has serialized.
        if whole:
            first = second = bytes(8 * dimension)
            before_second: pb.UA | pb.Differences = pb.UA(a=second)
            ua = pb.RoundMessage(ua=pb.UA(u=first, a=second))
            vb = pb.RoundMessage(vb=pb.VB(v=first, b=second))
        else:
            first, second = bytes(self._exponents.size), bytes(2 * dimension)
            before_second = pb.Differences(digits=second)
            body = pb.Differences(exponents=first, digits=second)
            ua = pb.RoundMessage(ua_differences=body)
            vb = pb.RoundMessage(vb_differences=body)
        self._before_epoch = pb.RoundMessage(job=job, epoch=1).SerializeToString()[:-8]
        self._before_round = pb.RoundMessage(round=1).SerializeToString()[:-8]
        self._before_second = before_second.SerializeToString()[: -len(second)]
        tail = len(first) + len(self._before_second) + len(second)
        self._before_first = {
            "ua": ua.SerializeToString()[:-tail],
            "vb": vb.SerializeToString()[:-tail],
        }
        self._kinds = {head: kind for kind, head in self._before_first.items()}
        parts = (
            self._before_epoch,
            self._before_round,
            self._before_first["ua"],
            first,
            self._before_second,
            second,
        )
        self._layout = struct.Struct("<{}sQ{}sQ{}s{}s{}s{}s".format(*map(len, parts)))

    def fill(self, epoch: int, number: int, kind: str, vectors: Array | Differences) -> bytes:
        """Return the serialized message."""
        first, second = vectors if isinstance(vectors, Differences) else vectors.astype(FLOAT)
        head = (self._before_epoch, epoch, self._before_round, number, self._before_first[kind])
        return self._layout.pack(*head, first.tobytes(), self._before_second, second.tobytes())

    def read(self, frame: bytes) -> Message | None:
        """Return the message, or None if it has another layout or may not be finite."""
        if len(frame) != self._layout.size:
            return None
        fields = self._layout.unpack(frame)
        before_epoch, epoch, before_round, number, head, first, before_second, second = fields
        expected = (self._before_epoch, self._before_round, self._before_second)
        if (before_epoch, before_round, before_second) != expected:
            return None
        kind = self._kinds.get(head)
        vectors = self._whole(first + second) if self._is_whole else self._rounded(first, second)
        if kind is None or vectors is None:
            return None
        return Message(self._job, epoch, number, kind, vectors)

    def _whole(self, data: bytes) -> Array | None:
        """Read two uncompressed vectors, or return None if an entry may not be finite."""
        tops = data[7::8]  # every NaN and infinity has one of two values for its top byte
        return None if 0x7F in tops or 0xFF in tops else np.ndarray(self._shape, FLOAT, data)

    def _rounded(self, exponents: bytes, digits: bytes) -> Differences | None:
        """Read rounded differences, or return None if a scale is so large that it may overflow."""
        if max(self._exponents.unpack(exponents)) > LARGEST_EXPONENT:
            return None
        scales: np.ndarray = np.ndarray((2, len(exponents) // 4), EXPONENT, exponents)
        return Differences(scales, np.ndarray(self._shape, np.int8, digits))


template = lru_cache(maxsize=4)(Template)
