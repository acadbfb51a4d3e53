"""How this peer reaches its neighbours, and stays reachable by those that only dial out."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from collections.abc import Iterable
from functools import partial

import grpc

from dsadmm.job.plan import Member, Plan
from dsadmm.wire.addresses import is_ip_address, split_address
from dsadmm.wire.channels import NAME_KEY, TOKEN_KEY
from dsadmm.wire.dialer import Dialer, Route
from dsadmm.wire.generated.relay_pb2 import RegisterRequest
from dsadmm.wire.generated.relay_pb2_grpc import RelayStub
from dsadmm.wire.pipes import BROKEN, Pipe, open_local, splice
from dsadmm.wire.tasks import spawn
from dsadmm_peer.relay import Relay

log = logging.getLogger(__name__)

_RETRY_SECONDS = 0.5


class Routes:
    """`own` is this peer's local socket. `via` is its relay's address, if it opens no port."""

    def __init__(
        self, dialer: Dialer, own: str, name: str, via: str | None, relay: Relay | None
    ) -> None:
        self.relay = relay
        self._dialer, self._own, self._via = dialer, own, via
        self._always = {(via, name)} if via else set()
        self._registrations: dict[tuple[str, str], asyncio.Task[None]] = {}

    async def to(self, me: Member, other: Member) -> Route:
        dialer, name = self._dialer, other.name
        if self.relay and other.via == me.name:
            opener = partial(self.relay.open, name)
        elif self._via and other.via in ("", me.via):
            opener = partial(dialer.tunnel, self._via, "" if name == me.via else name)
        elif other.via:
            opener = partial(dialer.tunnel, other.address, name)
        else:
            return await dialer.direct(other.address, name)
        return await dialer.through(opener, other.address, name)

    def dials_by_name(self, other: Member) -> bool:
        """Whether this peer looks the other up in DNS itself, and checks its certificate there."""
        if self._via or other.via or self._dialer.credentials is None:
            return False
        return not is_ip_address(split_address(other.address)[0])

    def register_for(self, plans: Iterable[Plan]) -> None:
        """A neighbour that only dials out may be allowed to reach its relay alone, so be there."""
        wanted = set(self._always)
        for plan in () if self._via else plans:
            me, others = plan.member, (plan.job.members[j] for j in plan.placement.neighbours)
            wanted |= {
                (other.address, me.name) for other in others if other.via not in ("", me.name)
            }
        for key in self._registrations.keys() - wanted:
            self._registrations.pop(key).cancel()
        for key in wanted - self._registrations.keys():
            self._registrations[key] = spawn(self._stay_registered(*key))

    async def _stay_registered(self, relay: str, name: str) -> None:
        said = ""
        while True:
            stub = await self._dialer.relay(relay)
            call = stub.Register(RegisterRequest(), metadata=[(NAME_KEY, name.encode())])
            try:
                async for ring in call:
                    if ring.token:
                        spawn(self._answer(stub, ring.token))
                    else:
                        said = ""
                        log.info("registered with the relay at %s", relay)
                trouble = f"another process has registered at {relay} as {name}"
            except grpc.aio.AioRpcError as error:
                trouble = self._dialer.explain(relay, error.code(), error.details() or "")
            finally:
                call.cancel()
            if trouble != said:
                log.warning("%s. Trying again", said := trouble)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _answer(self, stub: RelayStub, token: str) -> None:
        call = stub.Answer(metadata=[(TOKEN_KEY, token)])
        try:
            with contextlib.suppress(*BROKEN):
                async with open_local(self._own) as server:
                    await splice(Pipe.of_call(call), server)
        finally:
            call.cancel()
