"""Calls to peers' control service."""

from __future__ import annotations

import json
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

import grpc

from dsadmm.data import ReadOptions
from dsadmm.errors import DsadmmError, InputError, PeerError
from dsadmm.job.outcome import Outcome
from dsadmm.job.plan import Job
from dsadmm.limits import MAX_DOCUMENT_BYTES
from dsadmm.wire.channels import PROTOCOL, PROTOCOL_KEY
from dsadmm.wire.chunks import Assembler, chunks
from dsadmm.wire.documents import job_from_wire, outcome_from_wire
from dsadmm.wire.generated import control_pb2 as pb
from dsadmm.wire.generated.control_pb2_grpc import ControlStub
from dsadmm.wire.generated.job_pb2 import Chunk
from dsadmm.wire.handshake import TlsError, explain_handshake
from dsadmm.wire.pipes import describe
from dsadmm_orchestrator.jobs.routing import Endpoint, Router

T = TypeVar("T")
U = TypeVar("U")

_METADATA = ((PROTOCOL_KEY, PROTOCOL),)
_ANSWER_SECONDS = 10.0  # for a status; calls that make the peer work are bounded by keepalives
_PARALLEL_CALLS = 32


class Unreachable(PeerError):
    """Nothing answered at the address."""

    code = "unreachable"


class UnknownJob(PeerError):
    """The peer answered, and does not have the job."""

    code = "unknown-job"


class Forbidden(PeerError):
    """The peer answered, and the certificate may not ask that."""

    code = "forbidden"


class PeerClient:
    """An operator's calls to one peer."""

    def __init__(
        self, address: str, name: str | None = None, via: str = "", router: Router | None = None
    ) -> None:
        self.address, self.name, self.via = address, name, via
        self.seen = pb.StatusResponse()  # the latest status
        self._router = router or Router()
        self._route = self._router.route(Endpoint(address, name, via))
        self._channel = self._route.channel()
        self._stub = ControlStub(self._channel)

    @property
    def where(self) -> str:
        return f"via {self.via}" if self.via else self.address

    @property
    def is_first_release(self) -> bool:
        """Such a peer can't be reserved, take up an upload, or withdraw a revision."""
        return not self.seen.peer_protocol

    def __str__(self) -> str:
        return self.address if self.name in (None, self.address) else f"{self.name} ({self.where})"

    def close(self) -> None:
        self._channel.close()

    def status(self, timeout: float = _ANSWER_SECONDS) -> pb.StatusResponse:
        with self._errors():
            self.seen = self._stub.Status(pb.StatusRequest(), timeout=timeout, metadata=_METADATA)
        return self.seen

    @contextmanager
    def reserved(self, job: str) -> Iterator[None]:
        call = self._stub.Reserve(pb.ReserveRequest(job=job), metadata=_METADATA)
        try:
            with self._errors():
                next(call, None)
            yield
        finally:
            call.cancel()

    def assign(
        self,
        plan: bytes,
        shard: bytes | None,
        offset: int = 0,
        sent: Callable[[int], None] = lambda _: None,
    ) -> None:
        """The peer has the shard up to `offset` already. `sent` is told how far it has gone."""

        def parts() -> Iterator[pb.AssignRequest]:
            yield from (pb.AssignRequest(plan=chunk) for chunk in chunks(plan))
            for chunk in chunks(shard or b"", offset):
                yield pb.AssignRequest(shard=chunk)
                sent(chunk.offset)

        with self._errors():
            self._stub.Assign(parts(), metadata=_METADATA)
        sent(len(shard or b""))

    def start(self, job: Job) -> None:
        with self._errors():
            self._stub.Start(pb.StartRequest(job=job.id, revision=job.revision), metadata=_METADATA)

    def result(self, job: str = "", job_only: bool = False) -> tuple[Job, Outcome | None]:
        response = self._result(pb.ResultRequest(job=job, job_only=job_only))
        if response is None:
            raise PeerError(f"peer {self} sent an empty result")
        return response

    def wait(self, job: str, seconds: float) -> tuple[Job, Outcome] | None:
        response = self._result(pb.ResultRequest(job=job, wait_seconds=seconds))
        return (response[0], response[1]) if response and response[1] else None

    def submissions(self) -> list[pb.Submission]:
        """The peer's jobs, the latest first. An earlier release's peer lists none."""
        response = self._response(pb.ResultRequest(list_jobs=True, job_only=True))
        return list(response.submissions) if response else []

    def describe(self, options: ReadOptions) -> str:
        request = pb.DescribeRequest(
            read_options_json=json.dumps(options.to_json()), name=self.name
        )
        return self._about_its_rows(
            "describe", lambda: self._stub.Describe(request, metadata=_METADATA)
        )

    def evaluate(self, model: str, options: ReadOptions) -> str:
        request = pb.EvaluateRequest(
            read_options_json=json.dumps(options.to_json()), name=self.name, model_json=model
        )
        pieces = chunks(request.SerializeToString())
        return self._about_its_rows(
            "evaluate", lambda: self._stub.Evaluate(pieces, metadata=_METADATA)
        )

    def _about_its_rows(self, command: str, call: Callable[[], Iterable[Chunk]]) -> str:
        if self.is_first_release:
            raise PeerError(
                f"peer {self} runs release {self.seen.version}, which has no `{command}`"
            )
        pieces = Assembler("an answer", MAX_DOCUMENT_BYTES)
        with self._errors():
            for chunk in call():
                pieces.add(chunk)
        return pieces.data.decode(errors="replace")

    def cancel(self, job: str = "", only_if_waiting: bool = False) -> pb.CancelResponse:
        request = pb.CancelRequest(job=job, only_if_waiting=only_if_waiting)
        with self._errors():
            return self._stub.Cancel(request, timeout=20, metadata=_METADATA)

    def diagnose(self, error: Unreachable) -> Unreachable:
        """Add what a second look at the handshake can tell. It may take two seconds."""
        failure = self._route.failure
        if self.via or isinstance(failure, TlsError):
            return error
        if failure is None:
            cause = explain_handshake(self.address, self.name, self._router.credentials)
            if cause is not None:
                return Unreachable(f"peer {self} is unreachable: {cause}")
        return Unreachable(
            f"{error}. Check that dsadmm-peer is running there, and that its port can be reached"
        )

    def _result(self, request: pb.ResultRequest) -> tuple[Job, Outcome | None] | None:
        response = self._response(request)
        if response is None:
            return None
        outcome = outcome_from_wire(response.outcome) if response.HasField("outcome") else None
        return job_from_wire(response.job), outcome

    def _response(self, request: pb.ResultRequest) -> pb.ResultResponse | None:
        pieces = Assembler("a result", MAX_DOCUMENT_BYTES)
        with self._errors():
            for chunk in self._stub.Result(request, metadata=_METADATA):
                pieces.add(chunk)
        if not pieces.whole:
            return None
        return pb.ResultResponse.FromString(bytes(pieces.data))

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            code, details = error.code(), error.details() or ""
            if code is grpc.StatusCode.DEADLINE_EXCEEDED:
                raise Unreachable(f"peer {self} is unreachable: no answer in time") from None
            if code in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.CANCELLED):
                cause = self._route.trouble or describe(details)
                raise Unreachable(f"peer {self} is unreachable: {cause}") from None
            if code is grpc.StatusCode.UNIMPLEMENTED:
                details = "it is not a dsadmm peer, or speaks an incompatible protocol version"
            kinds: dict[grpc.StatusCode, type[DsadmmError]] = {
                grpc.StatusCode.INVALID_ARGUMENT: InputError,
                grpc.StatusCode.NOT_FOUND: UnknownJob,
                grpc.StatusCode.PERMISSION_DENIED: Forbidden,
            }
            raise kinds.get(code, PeerError)(f"peer {self}: {details}") from None


def each(call: Callable[[T], U], items: Iterable[T]) -> list[U | DsadmmError]:
    """Call for all the items at once, and return each one's answer or error."""

    def attempt(item: T) -> U | DsadmmError:
        try:
            return call(item)
        except DsadmmError as error:
            return error

    pool = ThreadPoolExecutor(_PARALLEL_CALLS)
    try:
        return list(pool.map(attempt, items))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for slow peers


def all_of(answers: list[U | DsadmmError]) -> list[U]:
    """The answers, or one error that names the first few that failed."""
    errors = [answer for answer in answers if isinstance(answer, DsadmmError)]
    if errors:
        more = [f"and {len(errors) - 4} more"] if len(errors) > 4 else []
        raise type(errors[0])("\n".join([*map(str, errors[:4]), *more]))
    return [answer for answer in answers if not isinstance(answer, DsadmmError)]


def statuses(clients: list[PeerClient]) -> list[pb.StatusResponse | DsadmmError]:
    """A first contact with each peer, with the cause spelled out for those that don't answer."""

    def ask(client: PeerClient) -> pb.StatusResponse:
        try:
            return client.status()
        except Unreachable as error:
            raise client.diagnose(error) from None

    return each(ask, clients)
