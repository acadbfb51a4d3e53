"""The peers that a command talks to."""

from __future__ import annotations

import sys
import threading
from collections.abc import Sequence
from typing import Self

from dsadmm.errors import DsadmmError, InputError
from dsadmm.job.outcome import Outcome
from dsadmm.job.plan import Job, Member
from dsadmm.wire.descriptors import need_descriptors
from dsadmm.wire.generated.control_pb2 import StatusResponse
from dsadmm.wire.tls import Credentials
from dsadmm_orchestrator.interrupts import is_interrupt
from dsadmm_orchestrator.jobs.client import PeerClient, all_of, statuses
from dsadmm_orchestrator.jobs.routing import Endpoint, Router

_CLOSE_SECONDS = 0.5


class Fleet:
    """Starts as the peers that the user named. Any of them can say who else is in its job."""

    def __init__(
        self, peers: Sequence[str | Endpoint], credentials: Credentials | None = None
    ) -> None:
        endpoints = [Endpoint(peer) if isinstance(peer, str) else peer for peer in peers]
        need_descriptors(
            sum(4 if each.name else 1 for each in endpoints), f"talking to {len(peers)} peers"
        )
        self._router = Router(credentials)
        self._clients: dict[tuple[str, str | None], PeerClient] = {}
        self._moved: dict[str, PeerClient] = {}  # members, by name, where the user says they are
        self._silent: list[DsadmmError] = []  # of the named peers that `reach` did not
        self._is_closed = False
        self.submitted: str | None = None  # the id of the job that it has begun to hand out
        self.named = [self._client(endpoint) for endpoint in endpoints]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if not is_interrupt(sys.exception()):
            return self._close()
        self.hang_up()

    def redial(self) -> Fleet:
        """The same named peers, on connections of their own."""
        endpoints = [Endpoint(client.address, client.name, client.via) for client in self.named]
        return Fleet(endpoints, self._router.credentials)

    def hang_up(self) -> None:
        """Close after an interrupt. This ends the uploads and reservations that are still open."""
        # A call that was cut off as it began is never polled, and closing waits for it for ever.
        # So each channel has a thread of its own, and none is waited for long.
        closers = [client.close for client in self._clients.values()]
        threads = [threading.Thread(target=close, daemon=True) for close in [*closers, self._close]]
        for thread in threads:
            thread.start()
        threads[-1].join(_CLOSE_SECONDS)

    def _close(self) -> None:
        if self._is_closed:
            return
        self._is_closed = True
        for client in self._clients.values():
            client.close()
        self._router.close()

    def roll_call(self) -> list[StatusResponse]:
        """Every named peer must answer, and be a different one. Each is given a name."""
        answers = all_of(statuses(self.named))
        seen: dict[str, PeerClient] = {}
        for client, status in zip(self.named, answers, strict=True):
            name = client.name or status.name or client.address
            if other := seen.get(status.process):
                raise InputError(f"{other.address} and {client.address} are the same peer")
            if other := seen.get(name.lower()):
                raise InputError(f"{other.address} and {client.address} are both named {name}")
            client.name = name
            seen[status.process] = seen[name.lower()] = client
        return answers

    def find_job(self, job: str = "") -> tuple[Job, Outcome | None]:
        """The job with this id, or else the named peers' latest, at its latest revision."""
        return self.job_at(self.reach(), job)

    def reach(self) -> dict[PeerClient, StatusResponse]:
        """The named peers that answer, the one to believe first in front. At least one must."""
        answers = dict(zip(self.named, statuses(self.named), strict=True))
        reached = {c: a for c, a in answers.items() if not isinstance(a, DsadmmError)}
        self._silent = [error for error in answers.values() if isinstance(error, DsadmmError)]
        if not reached:
            raise self._silent[0]
        return dict(sorted(reached.items(), key=lambda pair: _rank(pair[1])))

    def job_at(
        self, reached: dict[PeerClient, StatusResponse], job: str
    ) -> tuple[Job, Outcome | None]:
        """`find_job`, among the peers that `reach` has found."""
        errors = list(self._silent)  # the job may be at one of those
        for client in reached:
            try:
                found = client.result(job)
            except DsadmmError as error:
                errors.append(error)
            else:
                self.recognise(found[0].id, reached)
                return found
        raise errors[0]

    def recognise(self, job: str, reached: dict[PeerClient, StatusResponse]) -> None:
        """Reach the job's members where the user named them, rather than where they once were."""
        for client, status in reached.items():
            name = client.name or (status.member if status.job == job else status.name)
            self._moved[name.lower()] = client

    def member(self, member: Member) -> PeerClient:
        client = self._moved.get(member.name.lower()) or self._client(
            Endpoint(member.address, member.name, member.via)
        )
        client.name = member.name
        return client

    def members(self, job: Job) -> list[PeerClient]:
        return [self.member(member) for member in job.members]

    def _client(self, endpoint: Endpoint) -> PeerClient:
        key = endpoint.address, endpoint.name.lower() if endpoint.via and endpoint.name else None
        if key not in self._clients:
            self._clients[key] = PeerClient(*endpoint, self._router)
        return self._clients[key]


def _rank(status: StatusResponse) -> tuple[int, ...]:
    """Which peer to believe first: one with a started job, of the highest revision."""
    started = {"idle": 2, "assigned": 1}.get(status.state, 0)
    return started, status.state not in ("running", "stalled"), -status.revision
