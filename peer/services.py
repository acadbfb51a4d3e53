"""The gRPC handlers: who may call what, and how a refusal becomes a status."""

from __future__ import annotations

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Collection

import grpc
from grpc import StatusCode
from grpc.aio import ServicerContext as Context

from dsadmm.data.sites.survey import survey
from dsadmm.errors import BadMessage, InputError
from dsadmm.limits import MAX_DOCUMENT_BYTES, MAX_SHARD_BYTES
from dsadmm.protocol.outcome import Outcome, Status
from dsadmm.wire.chunks import Assembler, chunks
from dsadmm.wire.documents import (
    decode_plan,
    decode_read_options,
    encode_outcome,
    job_to_wire,
    outcome_to_wire,
)
from dsadmm.wire.generated import control_pb2 as pb
from dsadmm.wire.generated.control_pb2_grpc import ControlServicer
from dsadmm.wire.generated.job_pb2 import Chunk
from dsadmm.wire.generated.neighbour_pb2 import InquireRequest
from dsadmm.wire.tls import caller
from peer.assignment import Assignment
from peer.greeting import Greeting, Refusal, check_protocol
from peer.jobs import Jobs
from peer.threads import in_thread

log = logging.getLogger(__name__)

_MAX_WAIT_SECONDS = 60.0
# An assignment keeps others out, so one whose sender has gone quiet must not last.
_UPLOAD_SILENCE_SECONDS = 60.0
_UPLOAD_KEPT_SECONDS = 600.0


@contextlib.asynccontextmanager
async def _refusals(context: Context) -> AsyncIterator[None]:
    try:
        yield
    except Refusal as error:
        await context.abort(error.code, _brief(error))
    except (BadMessage, InputError) as error:
        await context.abort(StatusCode.INVALID_ARGUMENT, _brief(error))
    except (grpc.RpcError, grpc.aio.BaseError):
        raise
    except Exception as error:
        log.error("a call crashed", exc_info=error)
        await context.abort(StatusCode.INTERNAL, f"{type(error).__name__}: see its log")


def _brief(error: Exception) -> str:
    """A status travels as metadata, of which gRPC takes 8 kB after escaping."""
    return str(error).encode(errors="replace")[:2000].decode(errors="ignore")


class ControlService(ControlServicer):
    """`operators` is None without TLS, when anyone who can connect is trusted."""

    def __init__(self, jobs: Jobs, operators: Collection[str] | None) -> None:
        self._jobs = jobs
        self._operators = operators
        # By its digest, the shard that is arriving or that broke off, until it is forgotten.
        self._upload: dict[str, Assembler] = {}
        self._forgetting: asyncio.TimerHandle | None = None

    @contextlib.asynccontextmanager
    async def _operator(self, context: Context) -> AsyncIterator[None]:
        async with _refusals(context):
            if self._operators is not None and not caller(context, self._operators).operator:
                raise Refusal(
                    StatusCode.PERMISSION_DENIED,
                    "only an operator may do this, and the certificate is not an operator's",
                )
            check_protocol(context.invocation_metadata())
            yield

    async def Reserve(self, request: pb.ReserveRequest, context: Context) -> None:
        async with self._operator(context), self._jobs.reserved(request.job[:40]):
            await context.write(pb.ReserveResponse())
            await asyncio.Future()  # until the caller hangs up

    async def Assign(self, _: object, context: Context) -> pb.AssignResponse:
        async with self._operator(context), self._jobs.lock:
            pieces = Assembler("a plan", MAX_DOCUMENT_BYTES)
            while not pieces.whole:
                request = await _next_part(context)
                if request is None or not request.HasField("plan"):
                    raise BadMessage("an assignment must start with a whole plan")
                pieces.add(request.plan)
            plan = decode_plan(bytes(pieces.data))
            await self._jobs.admit(plan)
            shard = await self._receive_shard(context, plan.member.shard_digest)
            storing = asyncio.create_task(self._jobs.assign(plan, bytes(pieces.data), shard))
            try:
                await asyncio.shield(storing)
            finally:
                # If the caller goes away now, the peer must not be left between two jobs.
                await asyncio.wait([storing])
        return pb.AssignResponse()

    async def _receive_shard(self, context: Context, digest: str) -> bytearray | None:
        request = await _next_part(context)
        if request is None:
            return None
        shard = self._upload.get(digest) if request.shard.offset else None
        self._upload = {digest: (shard := shard or Assembler("a shard", MAX_SHARD_BYTES))}
        if self._forgetting:
            self._forgetting.cancel()
        try:
            while request is not None:
                shard.add(request.shard)
                request = await _next_part(context)
        finally:
            loop = asyncio.get_running_loop()
            self._forgetting = loop.call_later(_UPLOAD_KEPT_SECONDS, self._upload.clear)
        if not shard.whole:
            raise Refusal(StatusCode.UNAVAILABLE, "the shard was cut short")
        self._upload.clear()
        return shard.data

    async def Start(self, request: pb.StartRequest, context: Context) -> pb.StartResponse:
        async with self._operator(context):
            if (
                self._jobs.start(request.job, request.revision).plan.job.revision
                != request.revision
            ):
                raise Refusal(StatusCode.FAILED_PRECONDITION, "the job was resumed meanwhile")
        return pb.StartResponse()

    async def Status(self, _: pb.StatusRequest, context: Context) -> pb.StatusResponse:
        async with self._operator(context):
            status = self._jobs.status()
        for digest, shard in self._upload.items():
            status.upload_digest, status.upload_bytes = digest, len(shard.data)
        return status

    async def Result(self, request: pb.ResultRequest, context: Context) -> AsyncIterator[Chunk]:
        async with self._operator(context):
            assignment = self._jobs.find(request.job)
        if request.wait_seconds > 0:
            with contextlib.suppress(TimeoutError):
                seconds = min(request.wait_seconds, _MAX_WAIT_SECONDS)
                await asyncio.wait_for(assignment.ended.wait(), seconds)
            if assignment.outcome is None:
                return
        outcome = outcome_to_wire(assignment.outcome) if assignment.outcome else None
        response = pb.ResultResponse(job=job_to_wire(assignment.plan.job), outcome=outcome)
        for chunk in chunks(response.SerializeToString()):
            yield chunk

    async def Describe(self, request: pb.DescribeRequest, context: Context) -> AsyncIterator[Chunk]:
        async with self._operator(context), self._jobs.lock:
            source, options = self._jobs.data, decode_read_options(request.read_options_json)
            if source is None:
                raise InputError("it has no file of its own: start it with --data")
            text = await in_thread(lambda: survey(source, options, request.name[:300]).to_text())
        for chunk in chunks(text.encode()):
            yield chunk

    async def Cancel(self, request: pb.CancelRequest, context: Context) -> pb.CancelResponse:
        async with self._operator(context):
            if request.only_if_waiting:
                self._jobs.withdraw(request.job)
                return pb.CancelResponse(job=request.job)
            assignment = self._jobs.find(request.job)
        was_open = assignment.outcome is None
        if was_open:
            await asyncio.shield(self._jobs.cancel(assignment))
        assert assignment.outcome is not None
        status = assignment.outcome.status
        return pb.CancelResponse(
            job=assignment.id, state=status, cancelled=was_open and status is Status.CANCELLED
        )


async def _next_part(context: Context) -> pb.AssignRequest | None:
    try:
        request = await asyncio.wait_for(context.read(), _UPLOAD_SILENCE_SECONDS)
    except TimeoutError:
        raise Refusal(StatusCode.DEADLINE_EXCEEDED, "the assignment stopped arriving") from None
    return None if request is grpc.aio.EOF else request


class NeighbourService:
    def __init__(self, jobs: Jobs, tls: bool) -> None:
        self._jobs = jobs
        self._tls = tls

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
        async with _refusals(context):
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
        async with _refusals(context):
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
        if self._tls and greeting.name not in caller(context, ()).names:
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
