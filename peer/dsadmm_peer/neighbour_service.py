"""The calls of neighbours: the stream of rounds, and the question whether a job has ended."""

from __future__ import annotations

import logging
from collections.abc import AsyncIterator

import grpc
from grpc import StatusCode
from grpc.aio import ServicerContext as Context

from dsadmm.errors import BadMessage
from dsadmm.protocol.outcome import Outcome, Status
from dsadmm.wire.chunks import chunks
from dsadmm.wire.documents import (
    encode_outcome,
)
from dsadmm.wire.generated.job_pb2 import Chunk
from dsadmm.wire.generated.neighbour_pb2 import InquireRequest
from dsadmm_peer.assignment import Assignment
from dsadmm_peer.gate import Gate
from dsadmm_peer.greeting import Greeting, Refusal
from dsadmm_peer.jobs import Jobs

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
        return grpc.method_handlers_generic_handler(
            "dsadmm.v1.Neighbour",
            {"Exchange": grpc.stream_stream_rpc_method_handler(self.exchange), "Inquire": inquire},
        )

    async def exchange(self, _: object, context: Context) -> None:
        async with self._gate.answering(context, "exchange"):
            try:
                greeting, assignment = self._greet(context)
                if greeting.revision != assignment.plan.job.revision:
                    raise Refusal(StatusCode.UNAVAILABLE, "it has another revision of the job")
                _check_neighbour(greeting, assignment)
                await assignment.launched.wait()
                if assignment.runner is None:
                    raise Refusal(StatusCode.UNAVAILABLE, "the job has ended there")
                link = assignment.runner.links_by_name[greeting.name]
                await link.accept(context, greeting)
            except (BadMessage, Refusal) as error:
                passing = isinstance(error, Refusal) and error.code is StatusCode.UNAVAILABLE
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
        for chunk in chunks(encode_outcome(outcome) if outcome else b""):
            yield chunk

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


def _check_neighbour(greeting: Greeting, assignment: Assignment) -> None:
    if greeting.name not in assignment.neighbours:
        raise Refusal(StatusCode.PERMISSION_DENIED, f"{greeting.name[:80]!r} is not a neighbour")
