"""The relay: it joins callers to the peers that have registered with it, and to no one else."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import secrets
from collections.abc import AsyncIterator

from grpc import StatusCode
from grpc.aio import ServicerContext as Context

from dsadmm.errors import PeerError
from dsadmm.wire.channels import NAME_KEY, TOKEN_KEY
from dsadmm.wire.generated.relay_pb2 import RegisterRequest, Ring
from dsadmm.wire.generated.relay_pb2_grpc import RelayServicer
from dsadmm.wire.pipes import Pipe, open_local, splice
from dsadmm_peer.gate import Gate
from dsadmm_peer.greeting import Refusal

log = logging.getLogger(__name__)

_ANSWER_SECONDS = 20.0


class Relay(RelayServicer):
    """`own` is the path of this peer's own local socket."""

    def __init__(self, own: str, gate: Gate) -> None:
        self._own, self._gate = own, gate
        self._registered: dict[str, asyncio.Queue[str | None]] = {}  # tokens to ring with
        self._ringing: dict[str, asyncio.Future[tuple[Pipe, asyncio.Event]]] = {}

    @contextlib.asynccontextmanager
    async def open(self, name: str) -> AsyncIterator[Pipe]:
        if name not in self._registered:
            raise PeerError(
                f"{name[:80]!r} has not registered with its relay. "
                "Check that it is running, with --via and under that name"
            )
        token = secrets.token_hex(16)
        self._ringing[token] = answer = asyncio.get_running_loop().create_future()
        self._registered[name].put_nowait(token)
        try:
            await asyncio.wait([answer], timeout=_ANSWER_SECONDS)
            if not answer.done():
                raise PeerError(f"{name} has registered with its relay, but does not answer")
            yield answer.result()[0]
        finally:
            self._ringing.pop(token, None)
            if answer.done():
                answer.result()[1].set()

    async def Register(self, _: RegisterRequest, context: Context) -> AsyncIterator[Ring]:
        name = _name(context)
        async with self._gate.answering(context, "register"):
            if not name or not self._gate.is_named(context, name):
                reason = f"the caller's certificate is not for {name[:80]!r}"
                raise Refusal(StatusCode.PERMISSION_DENIED, reason)
        # The old connection may be dead without our knowing it yet.
        if earlier := self._registered.get(name):
            earlier.put_nowait(None)
        tokens: asyncio.Queue[str | None] = asyncio.Queue()
        self._registered[name] = tokens
        log.info("%r has registered with this relay", name[:80])
        try:
            yield Ring()
            while token := await tokens.get():
                yield Ring(token=token)
        finally:
            if self._registered.get(name) is tokens:
                del self._registered[name]

    async def Connect(self, _: object, context: Context) -> None:
        name = _name(context)
        try:
            async with self.open(name) if name else open_local(self._own) as far:
                await context.send_initial_metadata([(NAME_KEY, name.encode())])
                await splice(Pipe.of_call(context), far)
        except PeerError as error:
            await context.abort(StatusCode.NOT_FOUND, str(error))

    async def Answer(self, _: object, context: Context) -> None:
        waiting = self._ringing.pop(
            dict(context.invocation_metadata() or ()).get(TOKEN_KEY, ""), None
        )
        if waiting is None:
            await context.abort(StatusCode.NOT_FOUND, "nobody is calling with that token")
        else:
            done = asyncio.Event()
            waiting.set_result((Pipe.of_call(context), done))
            await done.wait()


def _name(context: Context) -> str:
    return dict(context.invocation_metadata() or ()).get(NAME_KEY, b"").decode(errors="replace")
