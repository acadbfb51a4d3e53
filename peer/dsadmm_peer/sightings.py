"""Finding a neighbour that is back at a new address, while DNS still gives the old one.

A peer that is back calls its neighbours, and so they see where it is. They pass this sighting on
along the graph's edges, because two neighbours that have both moved can't call each other.

A sighting is only a lead: behind NAT or a proxy it is some other machine's address. So it is used
only after the neighbour's certificate has answered there, and never without TLS.
"""

from __future__ import annotations

import asyncio
import logging
from collections.abc import Callable
from dataclasses import replace

import grpc

from dsadmm.job.plan import Member
from dsadmm.wire.addresses import is_ip_address, join_address, split_address
from dsadmm.wire.generated.neighbour_pb2 import AnnounceRequest, Sighting
from dsadmm.wire.generated.neighbour_pb2_grpc import NeighbourStub
from dsadmm_peer.greeting import Greeting
from dsadmm_peer.routes import Routes

log = logging.getLogger(__name__)

_CALL_SECONDS = 4.0
_RETRY_SECONDS = 0.5
_NO_ANSWER = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


class Whereabouts:
    """Where one neighbour is to be called, and the sightings that it has yet to be told."""

    def __init__(self, routes: Routes, greeting: Greeting, me: Member, neighbour: Member) -> None:
        self.member = neighbour  # at the address to call now
        self._routes, self._greeting, self._me, self._planned = routes, greeting, me, neighbour
        self._leads: asyncio.Queue[Sighting] = asyncio.Queue(maxsize=1)
        self._untold: dict[str, Sighting] = {}
        self._has_news = asyncio.Event()

    def consider(self, lead: Sighting) -> None:
        """Have a sighting of this neighbour checked, in place of any that still waits."""
        if self._routes.dials_by_name(self._planned):
            if self._leads.full():
                self._leads.get_nowait()
            self._leads.put_nowait(lead)

    def tell(self, sighting: Sighting) -> None:
        """Have this neighbour told where another peer is."""
        self._untold[sighting.name] = sighting
        self._has_news.set()

    def failed(self, member: Member) -> None:
        """Go back to the neighbour's name, unless it has been found anew since that attempt."""
        if member is self.member:
            self.member = self._planned

    async def check_leads(self, found: Callable[[Sighting], None]) -> None:
        while True:
            lead = await self._leads.get()
            address = join_address(lead.host, split_address(self._planned.address)[1])
            if address == self.member.address:
                continue
            there = replace(self._planned, address=address)
            if await self._announce(there, []) is grpc.StatusCode.OK:
                log.info("neighbour %s answers at %s", there.name, address)
                self.member = there
                found(lead)

    async def pass_on(self) -> None:
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            member, news, self._untold = self.member, self._untold, {}
            if await self._announce(member, list(news.values())) in _NO_ANSWER:
                self.failed(member)
                self._untold = news | self._untold
                self._has_news.set()
                await asyncio.sleep(_RETRY_SECONDS)

    async def _announce(self, member: Member, sightings: list[Sighting]) -> grpc.StatusCode:
        route = await self._routes.to(self._me, member)
        try:
            async with route.channel(grpc.aio) as channel:
                await NeighbourStub(channel).Announce(
                    AnnounceRequest(sightings=sightings),
                    metadata=self._greeting.to_metadata(),
                    timeout=_CALL_SECONDS,
                )
        except grpc.aio.AioRpcError as error:
            return error.code()
        finally:
            await route.close()
        return grpc.StatusCode.OK


def is_well_formed(sighting: Sighting) -> bool:
    """An address with a zone, such as fe80::1%eth0, means nothing on another machine."""
    host = sighting.host
    return is_ip_address(host) and "%" not in host and len(sighting.incarnation) <= 64
