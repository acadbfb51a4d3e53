"""The calls of operators: hand out jobs, watch them, and ask about a site's own rows."""

from __future__ import annotations

import asyncio
import contextlib
from collections.abc import AsyncIterator
from typing import Any

import grpc
from grpc import StatusCode
from grpc.aio import ServicerContext as Context

from dsadmm.errors import BadMessage
from dsadmm.job.outcome import Status
from dsadmm.limits import MAX_DOCUMENT_BYTES, MAX_SHARD_BYTES
from dsadmm.wire.chunks import Assembler, chunks
from dsadmm.wire.documents import (
    decode_evaluation_request,
    decode_plan,
    decode_read_options,
    job_to_wire,
    outcome_to_wire,
)
from dsadmm.wire.generated import control_pb2 as pb
from dsadmm.wire.generated.control_pb2_grpc import ControlServicer
from dsadmm.wire.generated.job_pb2 import Chunk
from dsadmm_peer import audit
from dsadmm_peer.gate import Gate
from dsadmm_peer.greeting import Refusal
from dsadmm_peer.jobs import Jobs
from dsadmm_peer.threads import in_thread

_MAX_WAIT_SECONDS = 60.0
# An assignment keeps others out, so one whose sender has gone quiet must not last.
_UPLOAD_SILENCE_SECONDS = 60.0
_UPLOAD_KEPT_SECONDS = 600.0


class ControlService(ControlServicer):
    def __init__(self, jobs: Jobs, gate: Gate) -> None:
        self._jobs, self._operator = jobs, gate.operator
        self._is_site = gate.is_site
        # By its digest, the shard that is arriving or that broke off, until it is forgotten.
        self._upload: dict[str, Assembler] = {}
        self._forgetting: asyncio.TimerHandle | None = None
        self._storing: dict[str, asyncio.Task[None]] = {}  # by its id, the job that is being stored

    async def Reserve(self, request: pb.ReserveRequest, context: Context) -> None:
        async with self._operator(context, "reserve"), self._jobs.reserved(request.job[:40]):
            await context.write(pb.ReserveResponse())
            await asyncio.Future()  # until the caller hangs up

    async def Assign(self, _: object, context: Context) -> pb.AssignResponse:
        async with self._operator(context, "job") as about, self._jobs.lock:
            pieces = Assembler("a plan", MAX_DOCUMENT_BYTES)
            while not pieces.whole:
                request = await _next_part(context)
                if request is None or not request.HasField("plan"):
                    raise BadMessage("an assignment must start with a whole plan")
                pieces.add(request.plan)
            plan = decode_plan(bytes(pieces.data))
            about |= audit.about(plan)
            await self._jobs.admit(plan)
            shard = await self._receive_shard(context, plan.member.shard_digest)
            storing = asyncio.create_task(self._jobs.assign(plan, bytes(pieces.data), shard, about))
            self._storing[plan.job.id] = storing
            storing.add_done_callback(lambda _: self._storing.clear())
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
        async with self._operator(context, "start"):
            if (
                self._jobs.start(request.job, request.revision).plan.job.revision
                != request.revision
            ):
                raise Refusal(StatusCode.FAILED_PRECONDITION, "the job was resumed meanwhile")
        return pb.StartResponse()

    async def Status(self, _: pb.StatusRequest, context: Context) -> pb.StatusResponse:
        async with self._operator(context, "status", or_site=True):
            status = self._jobs.status()
        if trouble := self._jobs.state_trouble():
            own = f"peer {status.member or status.name or '(unnamed)'}: {trouble}"
            status.reason = f"{status.reason}\n{own}".lstrip()
        for digest, shard in self._upload.items():
            status.upload_digest, status.upload_bytes = digest, len(shard.data)
        return status

    async def Result(self, request: pb.ResultRequest, context: Context) -> AsyncIterator[Chunk]:
        async with self._operator(context, "result", or_site=True) as about:
            assignment = self._jobs.find(request.job)
        if request.list_jobs:
            listed = self._jobs.listed(about["caller"].get("name", ""))
            for chunk in chunks(pb.ResultResponse(submissions=listed).SerializeToString()):
                yield chunk
            return
        if request.wait_seconds > 0:
            with contextlib.suppress(TimeoutError):
                seconds = min(request.wait_seconds, _MAX_WAIT_SECONDS)
                await asyncio.wait_for(assignment.ended.wait(), seconds)
            if assignment.outcome is None:
                return
        outcome = None
        if assignment.outcome is not None and not request.job_only:
            outcome = outcome_to_wire(assignment.outcome)
            self._jobs.audit.note("result", decision="accepted", job=assignment.id, **about)
        response = pb.ResultResponse(job=job_to_wire(assignment.plan.job), outcome=outcome)
        for chunk in chunks(response.SerializeToString()):
            yield chunk

    async def Describe(self, request: pb.DescribeRequest, context: Context) -> AsyncIterator[Chunk]:
        async with self._operator(context, "describe") as about, self._jobs.lock:
            options, holdings = decode_read_options(request.read_options_json), self._jobs.holdings
            about["request"] = options.for_people()
            text = await in_thread(lambda: holdings.describe(options, request.name[:300]))
            answer = self._recorded(text, "describe", "Profile", about)
        for chunk in chunks(answer):
            yield chunk

    async def Evaluate(self, _: object, context: Context) -> None:
        async with self._operator(context, "evaluate") as about:
            pieces, holdings = Assembler("a model", MAX_DOCUMENT_BYTES), self._jobs.holdings
            while not pieces.whole:
                if (piece := await _next_part(context)) is None:
                    raise BadMessage("the model was cut short")
                pieces.add(piece)
            options, name, model = decode_evaluation_request(bytes(pieces.data))
            about["request"] = options.for_people()
            async with self._jobs.lock:
                text, of_model = await in_thread(lambda: holdings.evaluate(options, name, model))
            about["request"] |= of_model
            for chunk in chunks(self._recorded(text, "evaluate", "Scores", about)):
                await context.write(chunk)

    def _recorded(self, text: str, event: str, kind: str, about: dict[str, Any]) -> bytes:
        """An answer that may be sent, now that the audit log has it."""
        answer = text.encode()
        self._jobs.record(event, sums={kind: 1}, sent_bytes=len(answer), **about)
        return answer

    async def Cancel(self, request: pb.CancelRequest, context: Context) -> pb.CancelResponse:
        async with self._operator(context, "cancel", or_site=True) as about:
            if storing := self._storing.get(request.job):
                await asyncio.wait([storing])  # or the job would arrive just after its cancellation
            if request.only_if_waiting:
                self._jobs.withdraw(request.job)
                return pb.CancelResponse(job=request.job)
            assignment, by_site = self._jobs.find(request.job), self._is_site(context)
            if by_site:
                self._jobs.bar(assignment)
        event = "withdraw" if by_site else "cancel"
        self._jobs.audit.note(
            event, durable=by_site, decision="accepted", job=assignment.id, **about
        )
        was_open = assignment.outcome is None
        if was_open:
            await asyncio.shield(self._jobs.cancel(assignment))
        assert assignment.outcome is not None
        status = assignment.outcome.status
        return pb.CancelResponse(
            job=assignment.id, state=status, cancelled=was_open and status is Status.CANCELLED
        )


async def _next_part(context: Context) -> Any:
    try:
        request = await asyncio.wait_for(context.read(), _UPLOAD_SILENCE_SECONDS)
    except TimeoutError:
        raise Refusal(StatusCode.DEADLINE_EXCEEDED, "the assignment stopped arriving") from None
    return None if request is grpc.aio.EOF else request
