"""How one process reaches a peer: directly, through a proxy, or through the peer's relay."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import grpc

from dsadmm.errors import PeerError
from dsadmm.wire.addresses import is_ip_address, split_address
from dsadmm.wire.channels import NAME_KEY, dial, dial_local
from dsadmm.wire.generated.relay_pb2_grpc import RelayStub
from dsadmm.wire.handshake import secured
from dsadmm.wire.outbound import Proxy, open_outbound
from dsadmm.wire.pipes import Inlet, Opener, Pipe, describe
from dsadmm.wire.tls import Credentials

_OPEN_SECONDS = 30.0


@dataclass(frozen=True)
class Route:
    """A way to one peer. With no inlet, gRPC dials the address itself."""

    address: str
    name: str | None
    credentials: Credentials | None  # for gRPC's own TLS; an inlet does its own
    inlet: Inlet | None = None

    def channel(self, api: Any = grpc) -> Any:
        if self.inlet is None:
            return dial(self.address, self.credentials, self.name, api)
        return dial_local(self.inlet.target, None, self.name, self.address, api)

    @property
    def failure(self) -> BaseException | None:
        """Why the last connection could not be opened, if an inlet has tried."""
        return self.inlet.failure if self.inlet else None

    @property
    def trouble(self) -> str:
        return describe(self.failure) if self.failure else ""

    async def close(self) -> None:
        if self.inlet:
            await self.inlet.close()


@dataclass(frozen=True)
class _RelayConnection:
    route: Route
    channel: grpc.aio.Channel
    certificate: bytes  # the one that this end showed


class Dialer:
    """Makes routes, and keeps one connection to each relay. It belongs to one event loop."""

    def __init__(self, credentials: Credentials | None, proxy: Proxy | None = None) -> None:
        self.credentials = credentials
        self._proxy = proxy
        self._relays: dict[str, list[_RelayConnection]] = {}  # the latest last
        self._connecting = asyncio.Lock()

    def is_plain(self, address: str, name: str | None) -> bool:
        """Whether gRPC can dial it. Its SNI is the name that it checks, and it knows no CRL."""
        host, credentials = split_address(address)[0], self.credentials
        if self._proxy or (credentials and credentials.has_revocations()):
            return False
        return not credentials or name in (None, host) or is_ip_address(host)

    async def direct(self, address: str, name: str | None) -> Route:
        if self.is_plain(address, name):
            return Route(address, name, self.credentials)
        return await self._outbound(address, name or split_address(address)[0])

    async def through(self, opener: Opener, address: str, name: str) -> Route:
        """A route whose TLS runs from here to the peer, inside whatever `opener` opens."""
        return await self._route(opener, address, None, name)

    @contextlib.asynccontextmanager
    async def tunnel(self, relay: str, name: str) -> AsyncIterator[Pipe]:
        """A connection to the peer that has registered at the relay under this name."""
        call = (await self.relay(relay)).Connect(metadata=[(NAME_KEY, name.encode())])
        try:
            if not await call.initial_metadata():
                raise PeerError(self.explain(relay, await call.code(), await call.details()))
            yield Pipe.of_call(call)
        finally:
            call.cancel()

    async def relay(self, address: str) -> RelayStub:
        """Any certificate from the CA will do for it, since it is trusted with nothing."""
        # After a renewal the old certificate may be revoked, so new calls take a new connection.
        certificate = self.credentials.current().chain if self.credentials else b""
        connections = self._relays.setdefault(address, [])
        async with self._connecting:
            if not connections or connections[-1].certificate != certificate:
                route = await self._outbound(address, None)
                connections.append(_RelayConnection(route, route.channel(grpc.aio), certificate))
        return RelayStub(connections[-1].channel)

    def explain(self, relay: str, code: grpc.StatusCode, details: str) -> str:
        if code is grpc.StatusCode.UNIMPLEMENTED:
            return f"the peer at {relay} is no relay. Start it with --relay"
        if code is grpc.StatusCode.UNAVAILABLE:
            cause = self._relays[relay][-1].route.trouble or describe(details)
            return f"the relay at {relay} can't be reached: {cause}"
        return details

    async def close(self) -> None:
        for connections in self._relays.values():
            for connection in connections:
                await connection.channel.close()
                await connection.route.close()

    async def _outbound(self, address: str, name: str | None) -> Route:
        opener = partial(open_outbound, address, self._proxy)
        return await self._route(opener, address, split_address(address)[0], name)

    async def _route(
        self, opener: Opener, address: str, host: str | None, name: str | None
    ) -> Route:
        """Each connection that gRPC makes on this route is opened, secured and checked here."""

        @contextlib.asynccontextmanager
        async def open_securely() -> AsyncIterator[Pipe]:
            async with contextlib.AsyncExitStack() as stack:
                async with asyncio.timeout(_OPEN_SECONDS):
                    pipe = await stack.enter_async_context(opener())
                    if self.credentials is not None:
                        pipe = await secured(pipe, self.credentials, host, name)
                yield pipe

        return Route(address, name, None, await Inlet(open_securely).open())
