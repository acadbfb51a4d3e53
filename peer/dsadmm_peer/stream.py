"""The writing half of one open Exchange stream."""

from __future__ import annotations

import asyncio
from collections import deque
from collections.abc import Awaitable, Callable, Iterable


class Writer:
    """Queues frames, so that the round loop never waits on one neighbour's socket.

    Lock step keeps the queue short: no round opens until the neighbour has answered the last.
    """

    def __init__(self, write: Callable[[bytes], Awaitable[None]]) -> None:
        self._write = write
        self._frames: deque[bytes] = deque()
        self._loop = asyncio.get_running_loop()
        self._wake = self._loop.create_future()  # quicker than an Event, which is written in Python
        self._closing = False

    def send(self, frames: Iterable[bytes]) -> None:
        self._frames.extend(frames)
        if not self._wake.done():
            self._wake.set_result(None)

    def close(self) -> None:
        """Make `run` return once all that is queued has been written."""
        self._closing = True
        self.send(())

    async def run(self) -> None:
        while True:
            while self._frames:
                await self._write(self._frames.popleft())
            if self._closing:
                return
            self._wake = self._loop.create_future()
            await self._wake
