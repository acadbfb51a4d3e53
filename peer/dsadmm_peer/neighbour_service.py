"""The calls of neighbours: the stream of rounds, whether a job has ended, and who has moved."""

from __future__ import annotations

import logging
from collections.abc import AsyncIterator
from urllib.parse import unquote

import grpc
from grpc import StatusCode
from grpc.aio import ServicerContext as Context

from dsadmm.errors import BadMessage
from dsadmm.job.outcome import Outcome, Status
from dsadmm.wire.chunks import chunks
from dsadmm.wire.documents import (
    encode_outcome,
)
from dsadmm.wire.generated.job_pb2 import Chunk
from dsadmm.wire.generated.neighbour_pb2 import (
    AnnounceRequest,
    AnnounceResponse,
    InquireRequest,
    Sighting,
)
from dsadmm_peer.assignment import Assignment
from dsadmm_peer.gate import Gate
from dsadmm_peer.greeting import Greeting, Refusal
from dsadmm_peer.jobs import Jobs
from dsadmm_peer.sightings import is_well_formed

log = logging.getLogger(__name__)


class NeighbourService:
    def __init__(self, jobs: Jobs, gate: Gate) -> None:
        self._jobs = jobs
        self._gate = gate

    def handler(self) -> grpc.GenericRpcHandler:
        """Unlike the generated handler, this leaves Exchange's frames as bytes."""
        inquire = grpc.unary_stream_rpc_method_handler(
            self.inquire, InquireRequest.FromString, Chunk.SerializeToString
        )
        announce = grpc.unary_unary_rpc_method_handler(
            self.announce, AnnounceRequest.FromString, AnnounceResponse.SerializeToString
        )
        exchange = grpc.stream_stream_rpc_method_handler(self.exchange)
        return grpc.method_handlers_generic_handler(
            "dsadmm.v1.Neighbour", {"Exchange": exchange, "Inquire": inquire, "Announce": announce}
        )

    async def exchange(self, _: object, context: Context) -> None:
        async with self._gate.answering(context, "exchange"):
            try:
                greeting, assignment = self._greet(context)
                _check_revision(greeting, assignment)
                _check_neighbour(greeting, assignment)
                await assignment.launched.wait()
                if assignment.runner is None:
                    raise Refusal(StatusCode.UNAVAILABLE, "the job has ended there")
                link = assignment.runner.links_by_name[greeting.name]
                if link.has_restarted(greeting.incarnation):
                    _sight(context, greeting, assignment)
                await link.accept(context, greeting)
            except (BadMessage, Refusal) as error:
                passing = isinstance(error, Refusal) and error.status is StatusCode.UNAVAILABLE
                self._jobs.counters.refused += not passing
                raise

    async def inquire(self, _: InquireRequest, context: Context) -> AsyncIterator[Chunk]:
        async with self._gate.answering(context, "inquire"):
            greeting, assignment = self._greet(context)
            job, outcome = assignment.plan.job, assignment.outcome
            if greeting.name in job.left_out:
                outcome = Outcome(Status.CANCELLED, reason="the job went on without this peer")
            elif greeting.name not in {member.name for member in job.members}:
                _check_neighbour(greeting, assignment)
            elif greeting.revision != job.revision:
                # Any other ending is undone by resuming, so it holds for its own revision alone.
                outcome = outcome if outcome and outcome.status is Status.CONVERGED else None
            else:
                _check_neighbour(greeting, assignment)
                _sight(context, greeting, assignment)
        for chunk in chunks(encode_outcome(outcome) if outcome else b""):
            yield chunk

    async def announce(self, request: AnnounceRequest, context: Context) -> AnnounceResponse:
        async with self._gate.answering(context, "announce"):
            greeting, assignment = self._greet(context)
            _check_revision(greeting, assignment)
            _check_neighbour(greeting, assignment)
            if not all(map(is_well_formed, request.sightings)):
                raise BadMessage("a sighting must hold an IP address and an incarnation")
            await assignment.launched.wait()
            _sight(context, greeting, assignment)
            if assignment.runner:
                for sighting in request.sightings:
                    assignment.runner.spread(sighting)
        return AnnounceResponse()

    def _greet(self, context: Context) -> tuple[Greeting, Assignment]:
        greeting = Greeting.from_metadata(context.invocation_metadata())
        if not self._gate.is_named(context, greeting.name):
            log.warning("refused a caller whose certificate is not for %r", greeting.name[:80])
            raise Refusal(
                StatusCode.PERMISSION_DENIED,
                f"the caller says it is {greeting.name[:80]!r}, but its certificate does not",
            )
        waiting = self._jobs.waiting(greeting.job, greeting.revision)
        if waiting and greeting.name in waiting.neighbours:
            self._jobs.start(greeting.job, greeting.revision)
        return greeting, self._jobs.find(greeting.job or "(none)")


def _sight(context: Context, greeting: Greeting, assignment: Assignment) -> None:
    """Note where a neighbour calls from. A call through a relay comes from no IP address."""
    host = unquote(context.peer()).partition(":")[2].rpartition(":")[0].strip("[]")
    sighting = Sighting(name=greeting.name, incarnation=greeting.incarnation, host=host)
    runner = assignment.runner
    if runner is None or not is_well_formed(sighting):
        return
    link = runner.links_by_name[greeting.name]
    link.whereabouts.consider(sighting)
    if link.has_restarted(greeting.incarnation) and runner.routes.dials_by_name(link.member):
        runner.spread(sighting)


def _check_revision(greeting: Greeting, assignment: Assignment) -> None:
    if greeting.revision != assignment.plan.job.revision:
        raise Refusal(StatusCode.UNAVAILABLE, "it has another revision of the job")


def _check_neighbour(greeting: Greeting, assignment: Assignment) -> None:
    if greeting.name not in assignment.neighbours:
        raise Refusal(StatusCode.PERMISSION_DENIED, f"{greeting.name[:80]!r} is not a neighbour")
