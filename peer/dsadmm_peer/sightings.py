"""Finding a neighbour that is back at a new address, while DNS still gives the old one.

A peer that has restarted calls its neighbours, and so they see its new IP address. That is a
*sighting*. They pass it on along the graph's edges, because two neighbours that have both moved
can't call each other.

A sighting may be wrong: behind NAT or a proxy, the address is some other machine's. So it is only a
*lead* until a call to that address is answered with the neighbour's certificate. Without TLS there
is no such proof, and sightings are never used.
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
_LONGEST_INCARNATION = 64  # characters in the id that a peer takes anew at each start
_NO_ANSWER = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)


class Whereabouts:
    """Tracks the address of one neighbour, and tells that neighbour where other peers are.

    `check_leads` does the first and `pass_on` the second. Each runs as a task until the job ends.
    """

    def __init__(self, routes: Routes, greeting: Greeting, me: Member, neighbour: Member) -> None:
        self.member = neighbour  # the neighbour, with the address at which to call it now
        self._planned = neighbour  # the neighbour, with the address that the job's plan gives
        self._routes = routes
        self._greeting = greeting
        self._me = me
        self._leads: asyncio.Queue[Sighting] = asyncio.Queue(maxsize=1)
        self._untold: dict[str, Sighting] = {}  # by name, the sightings still to be passed on
        self._has_news = asyncio.Event()

    def consider(self, lead: Sighting) -> None:
        """Queue a sighting of this neighbour for `check_leads`, in place of any earlier one."""
        if not self._routes.dials_by_name(self._planned):
            return
        if self._leads.full():
            self._leads.get_nowait()
        self._leads.put_nowait(lead)

    def tell(self, sighting: Sighting) -> None:
        """Queue a sighting of another peer, for `pass_on` to send to this neighbour."""
        self._untold[sighting.name] = sighting
        self._has_news.set()

    def failed(self, member: Member) -> None:
        """Note that a call to `member` failed, and go back to the address in the plan.

        If the neighbour has been found elsewhere since that call began, its new address is kept.
        """
        if member is self.member:
            self.member = self._planned

    async def check_leads(self, found: Callable[[Sighting], None]) -> None:
        """Try each lead. If the neighbour answers there, adopt the address and call `found`."""
        while True:
            lead = await self._leads.get()
            _, port = split_address(self._planned.address)
            address = join_address(lead.host, port)
            if address == self.member.address:
                continue
            there = replace(self._planned, address=address)
            if await self._announce(there, []) is grpc.StatusCode.OK:
                log.info("neighbour %s answers at %s", there.name, address)
                self.member = there
                found(lead)

    async def pass_on(self) -> None:
        """Send the queued sightings to the neighbour, and try again until it answers."""
        while True:
            await self._has_news.wait()
            self._has_news.clear()
            member = self.member
            news = self._untold
            self._untold = {}
            if await self._announce(member, list(news.values())) in _NO_ANSWER:
                self.failed(member)
                self._untold = news | self._untold  # a sighting that came meanwhile wins
                self._has_news.set()
                await asyncio.sleep(_RETRY_SECONDS)

    async def _announce(self, member: Member, sightings: list[Sighting]) -> grpc.StatusCode:
        """Call `Announce` at the member's address, and return the status of the call."""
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
    """Return whether a sighting holds a usable IP address, and an incarnation of a sane length."""
    if not is_ip_address(sighting.host):
        return False
    if "%" in sighting.host:  # a zone, as in fe80::1%eth0, means nothing on another machine
        return False
    return len(sighting.incarnation) <= _LONGEST_INCARNATION
