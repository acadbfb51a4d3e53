"""Byte strings too long for one gRPC frame, in pieces."""

from __future__ import annotations

from collections.abc import AsyncIterable, Iterator

from dsadmm.errors import BadMessage
from dsadmm.limits import CHUNK_BYTES
from dsadmm.wire.generated.job_pb2 import Chunk


def chunks(data: bytes, offset: int = 0) -> Iterator[Chunk]:
    """From `offset` on. At least one is given if there is any data, so that its size is known."""
    for start in range(min(offset, max(len(data) - 1, 0)), len(data), CHUNK_BYTES):
        piece = data[start : start + CHUNK_BYTES]
        yield Chunk(total_bytes=len(data), data=piece, offset=start)


class Assembler:
    """Memory grows only with what has arrived, and never past the limit."""

    def __init__(self, what: str, limit: int) -> None:
        self.data = bytearray()
        self._what = what
        self._limit = limit
        self._total: int | None = None

    @property
    def whole(self) -> bool:
        return len(self.data) == self._total

    def add(self, chunk: Chunk) -> bool:
        total, piece = chunk.total_bytes, chunk.data
        if total > self._limit:
            raise BadMessage(
                f"{self._what} of {total:,} bytes is over the limit of {self._limit:,} bytes"
            )
        start = chunk.offset if chunk.HasField("offset") else len(self.data)
        if self._total not in (None, total) or start > len(self.data) or start + len(piece) > total:
            raise BadMessage(f"the pieces of {self._what} don't add up to its stated size")
        self._total = total
        self.data += memoryview(piece)[len(self.data) - start :]
        return self.whole


async def gather(stream: AsyncIterable[Chunk], what: str, limit: int) -> bytes:
    """All of a response stream, which may be empty."""
    pieces = Assembler(what, limit)
    async for chunk in stream:
        pieces.add(chunk)
    if pieces.data and not pieces.whole:
        raise BadMessage(f"{what} was cut short")
    return bytes(pieces.data)
