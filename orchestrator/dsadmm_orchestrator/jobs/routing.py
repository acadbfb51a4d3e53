"""Routes for the orchestrator, whose calls block. Those that gRPC can't dial need an event loop."""

from __future__ import annotations

import asyncio
import threading
from collections.abc import Coroutine
from functools import partial
from typing import Any, NamedTuple, TypeVar

from dsadmm.wire.dialer import Dialer, Route
from dsadmm.wire.tls import Credentials

T = TypeVar("T")


class Endpoint(NamedTuple):
    """Where a peer is reached."""

    address: str
    name: str | None = None  # that its certificate must bear, if it is known beforehand
    via: str = ""  # the name of the relay at `address`, if the peer opens no port


class Router:
    """Runs a Dialer on a thread of its own, from when one is first needed."""

    def __init__(self, credentials: Credentials | None = None) -> None:
        self.credentials = credentials
        self._dialer = Dialer(credentials)
        self._loop: asyncio.AbstractEventLoop | None = None
        self._routes: list[Route] = []

    def route(self, endpoint: Endpoint) -> Route:
        (address, name, via), dialer = endpoint, self._dialer
        if via and name:
            making = dialer.through(partial(dialer.tunnel, address, name), address, name)
        elif dialer.is_plain(address, name):
            return Route(address, name, self.credentials)
        else:
            making = dialer.direct(address, name)
        self._routes.append(self._run(making))
        return self._routes[-1]

    def close(self) -> None:
        async def close_all() -> None:
            for route in self._routes:
                await route.close()
            await self._dialer.close()
            if tasks := asyncio.all_tasks() - {asyncio.current_task()}:
                await asyncio.wait(tasks, timeout=1)

        if self._loop is not None:
            self._run(close_all())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()

    def _run(self, work: Coroutine[Any, Any, T]) -> T:
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
            self._thread.start()
        return asyncio.run_coroutine_threadsafe(work, self._loop).result()
