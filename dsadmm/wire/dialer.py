"""How one process reaches a peer: directly, through a proxy, or through the peer's relay."""

from __future__ import annotations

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
from dsadmm.wire.outbound import Proxy, open_outbound
from dsadmm.wire.pipes import Inlet, Opener, Pipe, describe
from dsadmm.wire.tls import Credentials


@dataclass(frozen=True)
class Route:
    """A way to one peer. With no inlet, gRPC dials the address itself."""

    address: str
    name: str | None
    credentials: Credentials | None  # for the TLS that gRPC does
    inlet: Inlet | None = None

    def channel(self, api: Any = grpc) -> Any:
        if self.inlet is None:
            return dial(self.address, self.credentials, self.name, api)
        return dial_local(self.inlet.target, self.credentials, self.name, self.address, api)

    @property
    def trouble(self) -> str:
        return self.inlet.trouble if self.inlet else ""

    async def close(self) -> None:
        if self.inlet:
            await self.inlet.close()


class Dialer:
    """Makes routes, and keeps one connection to each relay. It belongs to one event loop."""

    def __init__(self, credentials: Credentials | None, proxy: Proxy | None = None) -> None:
        self.credentials = credentials
        self._proxy = proxy
        self._relays: dict[str, tuple[Route, grpc.aio.Channel]] = {}

    def is_plain(self, address: str, name: str | None) -> bool:
        """Whether gRPC can dial it. Its SNI is the name that it checks, and it knows no CRL."""
        host, credentials = split_address(address)[0], self.credentials
        if self._proxy or (credentials and credentials.current().revoked):
            return False
        return not credentials or name in (None, host) or is_ip_address(host)

    async def direct(self, address: str, name: str | None) -> Route:
        if self.is_plain(address, name):
            return Route(address, name, self.credentials)
        return await self._outbound(address, name or split_address(address)[0])

    async def through(self, opener: Opener, address: str, name: str) -> Route:
        """A route whose TLS runs from here to the peer, inside whatever `opener` opens."""
        return Route(address, name, self.credentials, await Inlet(opener).open())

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
        if address not in self._relays:
            route = await self._outbound(address, None)
            if address in self._relays:
                await route.close()
            else:
                self._relays[address] = route, route.channel(grpc.aio)
        return RelayStub(self._relays[address][1])

    def explain(self, relay: str, code: grpc.StatusCode, details: str) -> str:
        if code is grpc.StatusCode.UNIMPLEMENTED:
            return f"the peer at {relay} is no relay. Start it with --relay"
        if code is grpc.StatusCode.UNAVAILABLE:
            cause = self._relays[relay][0].trouble or describe(details)
            return f"the relay at {relay} can't be reached: {cause}"
        return details

    async def close(self) -> None:
        for route, channel in self._relays.values():
            await channel.close()
            await route.close()

    async def _outbound(self, address: str, name: str | None) -> Route:
        opener = partial(open_outbound, address, name, self.credentials, self._proxy)
        return Route(address, name, None, await Inlet(opener).open())
