"""Byte streams joined end to end. gRPC dials only sockets, so a private one leads into the rest."""

from __future__ import annotations

import asyncio
import contextlib
import os
import secrets
import socket
import struct
import sys
import tempfile
from collections.abc import AsyncIterator, Awaitable, Callable
from pathlib import Path
from typing import Any, NamedTuple

import grpc

from dsadmm.errors import PeerError
from dsadmm.wire.generated.relay_pb2 import Bytes
from dsadmm.wire.tasks import spawn

BROKEN = (
    OSError,
    EOFError,
    grpc.RpcError,
    grpc.aio.BaseError,
    asyncio.InvalidStateError,
    PeerError,
)
_READ_BYTES = 1 << 16


class Pipe(NamedTuple):
    """One end of a connection. `read` gives no bytes once it is closed."""

    read: Callable[[], Awaitable[bytes]]
    write: Callable[[bytes], Awaitable[None]]

    @classmethod
    def of_socket(cls, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> Pipe:
        async def write(data: bytes) -> None:
            if writer.is_closing():
                raise ConnectionResetError
            writer.write(data)
            await writer.drain()

        return cls(lambda: reader.read(_READ_BYTES), write)

    @classmethod
    def of_call(cls, call: Any) -> Pipe:
        """Either side of a gRPC stream of Bytes."""

        async def read() -> bytes:
            message = await call.read()
            return b"" if message is grpc.aio.EOF else message.data

        return cls(read, lambda data: call.write(Bytes(data=data)))


Opener = Callable[[], contextlib.AbstractAsyncContextManager[Pipe]]


async def splice(one: Pipe, other: Pipe) -> None:
    """Copy both ways, until either end closes or breaks."""

    async def copy(source: Pipe, sink: Pipe) -> None:
        with contextlib.suppress(*BROKEN):
            while data := await source.read():
                await sink.write(data)

    tasks = [asyncio.create_task(copy(*ends)) for ends in ((one, other), (other, one))]
    try:
        for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
            task.cancelled() or task.result()
    finally:
        for task in tasks:
            task.cancel()


def local_socket(name: str) -> tuple[str, str]:
    """A Unix socket's path, and gRPC's name for it. On Linux it needs no file system."""
    if sys.platform == "linux":
        return f"\0dsadmm-{name}", f"unix-abstract:dsadmm-{name}"
    path = os.path.join(tempfile.gettempdir(), f"dsadmm-{name}")  # the user's own folder on macOS
    return path, f"unix:{path}"


@contextlib.asynccontextmanager
async def open_local(path: str) -> AsyncIterator[Pipe]:
    connection = socket.socket(socket.AF_UNIX)
    try:
        connection.setblocking(False)
        connection.connect(path)  # uvloop can't, to a name outside the file system
    except OSError:
        connection.close()
        raise
    reader, writer = await asyncio.open_unix_connection(sock=connection)
    with contextlib.closing(writer):
        yield Pipe.of_socket(reader, writer)


class Inlet:
    """A socket for this process alone. Each connection to it is spliced to one from `opener`."""

    def __init__(self, opener: Opener) -> None:
        self.failure: BaseException | None = None  # why the last connection could not be opened
        self._opener = opener
        self._path, self.target = local_socket(secrets.token_hex(8))
        self._tasks: set[asyncio.Task[Any]] = set()

    async def open(self) -> Inlet:
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(self._path)
        self._server = await asyncio.start_unix_server(self._serve, sock=listener)
        return self

    async def close(self) -> None:
        self._server.close()
        for task in self._tasks:
            task.cancel()
        if not self._path.startswith("\0"):
            with contextlib.suppress(OSError):
                os.unlink(self._path)

    def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        task = spawn(self._carry(reader, writer))
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)

    async def _carry(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer):
            if not _is_ours(writer.get_extra_info("socket")):
                return  # it would speak with our certificate
            try:
                async with self._opener() as far:
                    self.failure = None
                    await splice(Pipe.of_socket(reader, writer), far)
            except BROKEN as error:
                self.failure = error


def describe(error: BaseException | str) -> str:
    """The cause of a broken connection, in few words."""
    if isinstance(error, PeerError):
        return str(error)
    text = (error.details() if isinstance(error, grpc.aio.AioRpcError) else None) or str(error)
    refused = isinstance(error, ConnectionRefusedError) or "onnection refused" in text
    return "connection refused" if refused else text.rpartition("last error: ")[2] or "no answer"


def _is_ours(connection: Any) -> bool:
    if sys.platform != "linux":
        return True
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    return struct.unpack("3i", credentials)[0] == os.getpid()


def own_socket(state_dir: Path) -> tuple[str, str]:
    """A peer's `local_socket`, by a name that no other peer has and a health check can work out."""
    folder = state_dir.stat()
    return local_socket(f"{folder.st_dev}-{folder.st_ino}")
