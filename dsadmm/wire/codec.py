"""Round messages to and from bytes. Protobuf types go no further than this package."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from google.protobuf.message import DecodeError

from dsadmm.errors import BadMessage
from dsadmm.limits import CHUNK_BYTES, MAX_SUM_BYTES, SUM_VECTORS
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.protocol.messages import BLOCK, SETUP, Differences, Message, Payload
from dsadmm.protocol.sizes import layout
from dsadmm.wire.chunks import Assembler, chunks
from dsadmm.wire.generated.job_pb2 import NamedArray
from dsadmm.wire.generated.neighbour_pb2 import RoundMessage
from dsadmm.wire.template import EXPONENT, FLOAT, KINDS, LARGEST_EXPONENT, Template, template


def encode_arrays(pack: Pack, lean: bool = False) -> list[NamedArray]:
    encoded = []
    for name, array in pack.items():
        count, dropped = layout(name, array, lean)
        wire = NamedArray(name=name, shape=array.shape, data=_bytes(array), dropped=dropped)
        if dropped or count < array.size:
            entries = np.frombuffer(wire.data, np.uint8).reshape(-1, 8)
            if count < array.size:
                present = entries.view(np.uint64).ravel() != 0
                wire.present, entries = np.packbits(present).tobytes(), entries[present]
            wire.data = entries[:, dropped:].tobytes()
        encoded.append(wire)
    return encoded


def decode_arrays(arrays: Iterable[NamedArray]) -> Pack:
    pack = {}
    for array in arrays:
        data, shape, bitmap, dropped = array.data, tuple(array.shape), array.present, array.dropped
        size = count = math.prod(shape[:4])
        present: Any = slice(None)
        if bitmap:
            present = np.unpackbits(np.frombuffer(bitmap, np.uint8))[:size].view(bool)
            count = int(np.count_nonzero(present)) if len(present) == size else -1
        if (
            len(shape) > 4
            or max(shape, default=0) >> 40
            or dropped > 7
            or len(data) != (8 - dropped) * count
        ):
            raise BadMessage(f"array {array.name[:40]!r} has the wrong size for its shape")
        if bitmap or dropped:
            entries = np.zeros((size, 8), np.uint8)
            entries[present, dropped:] = np.frombuffer(data, np.uint8).reshape(-1, 8 - dropped)
            pack[array.name] = entries.view(FLOAT).reshape(shape)
        else:
            pack[array.name] = np.ndarray(shape, FLOAT, data)
    return pack


def serialize(message: Message) -> bytes:
    wire = RoundMessage(job=message.job, epoch=message.epoch, round=message.round)
    if isinstance(message.vectors, Differences):
        body = wire.ua_differences if message.kind == "ua" else wire.vb_differences
        body.exponents, body.digits = (part.tobytes() for part in message.vectors)
    elif message.vectors is not None:
        data, length = _bytes(message.vectors), 8 * message.vectors.shape[1]
        if message.kind == "ua":
            wire.ua.u, wire.ua.a = data[:length], data[length:]
        elif message.kind == "vb":
            wire.vb.v, wire.vb.b = data[:length], data[length:]
        else:
            wire.x.vectors.extend(data[i : i + length] for i in range(0, len(data), length))
    if message.payload is not None:
        wire.payload.SetInParent()
        wire.payload.text, wire.payload.lean = message.payload.text, message.payload.lean
        wire.payload.arrays.extend(encode_arrays(message.payload.arrays, message.payload.lean))
    return wire.SerializeToString()


def frames(message: Message, offset: int = 0) -> list[bytes]:
    """What is written to the stream: the message itself, or its pieces from `offset` on."""
    job, epoch, number, kind, vectors, payload = message
    if vectors is not None and not payload and kind in KINDS and _is_short(vectors):
        whole = not isinstance(vectors, Differences)
        return [template(job, vectors.shape[1], whole).fill(epoch, number, kind, vectors)]
    data = serialize(message)
    if len(data) <= CHUNK_BYTES:
        return [data]
    pieces = (RoundMessage(epoch=epoch, round=number, chunk=each) for each in chunks(data, offset))
    return [piece.SerializeToString() for piece in pieces]


class FrameReader:
    """Turns one neighbour's frames back into messages, through any number of streams."""

    def __init__(self) -> None:
        self._pieces: Assembler | None = None
        self._template: Template | None = None
        self._wanted = (0, 0)  # the epoch and round of the first message that is not delivered

    @property
    def position(self) -> tuple[int, int, int]:
        """An epoch, a round and a byte in its message. All that lies before need not come again."""
        return (*self._wanted, len(self._pieces.data) if self._pieces else 0)

    def delivered(self, message: Message) -> None:
        self._wanted, self._pieces = (message.epoch, message.round + 1), None

    def feed(self, frame: bytes, width: int) -> Message | None:
        """None until a message is whole. `Node.width` bounds the size of one."""
        if self._template and (usual := self._template.read(frame)):
            return usual
        wire = _parse(frame)
        body = wire.WhichOneof("body")
        if body == "chunk":
            limit = MAX_SUM_BYTES + 8 * width * (SUM_VECTORS + 2)
            if self._pieces is None or self._wanted != (wire.epoch, wire.round):
                self._wanted, self._pieces = (wire.epoch, wire.round), Assembler("a message", limit)
            if not self._pieces.add(wire.chunk):
                return None
            wire, self._pieces = _parse(bytes(self._pieces.data)), None
            body = wire.WhichOneof("body")
        vectors: Array | Differences | None = None
        if body == "ua":
            vectors = _stack([wire.ua.u, wire.ua.a])
        elif body == "vb":
            vectors = _stack([wire.vb.v, wire.vb.b])
        elif body in ("ua_differences", "vb_differences"):
            vectors = _differences(getattr(wire, body))
        elif body is not None:
            vectors = _stack(list(wire.x.vectors))
        if body and body[:2] in KINDS and vectors is not None and _is_short(vectors):
            whole = not isinstance(vectors, Differences)
            self._template = template(wire.job, vectors.shape[1], whole)
        payload = None
        if wire.HasField("payload"):
            payload = Payload(
                decode_arrays(wire.payload.arrays), wire.payload.text, wire.payload.lean
            )
            for array in payload.arrays.values():
                _check_finite(array)
        return Message(
            wire.job, wire.epoch, wire.round, body[:2] if body else SETUP, vectors, payload
        )


def _is_short(vectors: Array | Differences) -> bool:
    """Whether a message of these vectors surely travels in one piece, and so suits a template."""
    return 16 * vectors.shape[1] < CHUNK_BYTES / 2


def _bytes(array: Array) -> bytes:
    return array.astype(FLOAT, copy=False).tobytes()


def _parse(data: bytes) -> RoundMessage:
    try:
        return RoundMessage.FromString(data)
    except DecodeError:
        raise BadMessage("the bytes are not a RoundMessage") from None


def _stack(parts: list[bytes]) -> Array:
    if not 1 <= len(parts) <= 2 or len(parts[0]) != len(parts[-1]) or len(parts[0]) % 8:
        raise BadMessage("the vectors have the wrong size")
    return _check_finite(np.ndarray((len(parts), len(parts[0]) // 8), FLOAT, b"".join(parts)))


def _differences(wire: Any) -> Differences:
    exponents, digits = wire.exponents, wire.digits
    if len(digits) % 2 or len(exponents) != 4 * -(-len(digits) // (2 * BLOCK)) or not digits:
        raise BadMessage("the vectors have the wrong size")
    scales = np.frombuffer(exponents, EXPONENT).reshape(2, -1)
    if scales.max() > LARGEST_EXPONENT:
        raise BadMessage("the message holds a NaN or an infinity")
    return Differences(scales, np.frombuffer(digits, np.int8).reshape(2, -1))


def _check_finite(array: Array) -> Array:
    if np.count_nonzero(np.isfinite(array)) != array.size:
        raise BadMessage("the message holds a NaN or an infinity")
    return array
