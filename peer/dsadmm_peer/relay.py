"""The relay: it joins callers to the peers that have registered with it, and to no one else.

It can't see the calls inside a connection. So it checks both ends against its revocation list for
as long as their bytes pass.
"""

from __future__ import annotations

import asyncio
import contextlib
import logging
import secrets
from collections.abc import AsyncIterator
from dataclasses import dataclass, field

from grpc import StatusCode
from grpc.aio import ServicerContext as Context

from dsadmm.errors import PeerError
from dsadmm.wire.channels import NAME_KEY, TOKEN_KEY
from dsadmm.wire.generated.relay_pb2 import RegisterRequest, Ring
from dsadmm.wire.generated.relay_pb2_grpc import RelayServicer
from dsadmm.wire.pipes import Pipe, open_local, splice
from dsadmm_peer.gate import Caller, Gate
from dsadmm_peer.greeting import Refusal

log = logging.getLogger(__name__)

_ANSWER_SECONDS = 20.0
_RECHECK_SECONDS = 1.0  # how often a registered peer is looked up in the revocation list


@dataclass(frozen=True)
class _Registration:
    holder: Caller | None
    # The tokens to ring it with. None tells it that another has taken its place.
    tokens: asyncio.Queue[str | None] = field(default_factory=asyncio.Queue)


class Relay(RelayServicer):
    """`own` is the path of this peer's own local socket."""

    def __init__(self, own: str, gate: Gate) -> None:
        self._own, self._gate = own, gate
        self._registered: dict[str, _Registration] = {}  # by name, in lower case
        self._turned_away: set[str] = set()  # names in the revoked certificates that have called
        self._ringing: dict[str, asyncio.Future[tuple[Pipe, asyncio.Event]]] = {}

    @contextlib.asynccontextmanager
    async def open(self, name: str) -> AsyncIterator[Pipe]:
        """Ring the peer that has registered under this name, and yield its end once it answers."""
        registration = self._registration(name)
        token = secrets.token_hex(16)
        self._ringing[token] = answer = asyncio.get_running_loop().create_future()
        registration.tokens.put_nowait(token)
        try:
            await asyncio.wait([answer], timeout=_ANSWER_SECONDS)
            if not answer.done():
                raise PeerError(f"{name} has registered with its relay, but does not answer")
            yield answer.result()[0]
        finally:
            self._ringing.pop(token, None)
            if answer.done():
                answer.result()[1].set()

    def _registration(self, name: str) -> _Registration:
        registration = self._registered.get(name.lower())
        if registration is None and name.lower() not in self._turned_away:
            raise PeerError(
                f"{name[:80]!r} has not registered with its relay. "
                "Check that it is running, with --via and under that name"
            )
        if registration is None or self._gate.is_revoked(registration.holder):
            raise PeerError(f"its relay has found that the certificate of {name[:80]!r} is revoked")
        return registration

    async def Register(self, _: RegisterRequest, context: Context) -> None:
        name, who = _name(context), self._gate.caller(context)
        try:
            async with self._gate.answering(context, "register"):
                if not name or not self._gate.is_named(context, name):
                    reason = f"the caller's certificate is not for {name[:80]!r}"
                    raise Refusal(StatusCode.PERMISSION_DENIED, reason)
                await self._hold(name.lower(), _Registration(who), context)
        finally:
            if who is not None and self._gate.is_revoked(who):
                self._turned_away |= {each.lower() for each in who.names}

    async def _hold(self, name: str, registration: _Registration, context: Context) -> None:
        """Pass on the rings, until the peer hangs up, is replaced or is revoked."""
        # The old connection may be dead without our knowing it yet.
        if earlier := self._registered.get(name):
            earlier.tokens.put_nowait(None)
        self._registered[name] = registration
        self._turned_away.discard(name)
        log.info("%r has registered with this relay", name[:80])
        try:
            await context.write(Ring())
            while True:
                self._gate.refuse_if_revoked(registration.holder)
                try:
                    async with asyncio.timeout(_RECHECK_SECONDS):
                        token = await registration.tokens.get()
                except TimeoutError:
                    continue
                if token is None:
                    return
                await context.write(Ring(token=token))
        finally:
            if self._registered.get(name) is registration:
                del self._registered[name]

    async def Connect(self, _: object, context: Context) -> None:
        name = _name(context)
        async with self._gate.answering(context, "connect"):
            try:
                async with self.open(name) if name else open_local(self._own) as far:
                    await context.send_initial_metadata([(NAME_KEY, name.encode())])
                    await splice(self._pipe(context), far)
            except PeerError as error:
                raise Refusal(StatusCode.NOT_FOUND, str(error)) from None

    async def Answer(self, _: object, context: Context) -> None:
        async with self._gate.answering(context, "answer"):
            token = dict(context.invocation_metadata() or ()).get(TOKEN_KEY, "")
            waiting = self._ringing.pop(token, None)
            if waiting is None:
                raise Refusal(StatusCode.NOT_FOUND, "nobody is calling with that token")
            done = asyncio.Event()
            waiting.set_result((self._pipe(context), done))
            await done.wait()

    def _pipe(self, context: Context) -> Pipe:
        """The caller's end of a connection. It breaks once the caller is revoked."""
        pipe, who = Pipe.of_call(context), self._gate.caller(context)

        def checked(data: bytes) -> bytes:
            if self._gate.is_revoked(who):
                raise ConnectionResetError
            return data

        async def read() -> bytes:
            return checked(await pipe.read())

        return Pipe(read, lambda data: pipe.write(checked(data)))


def _name(context: Context) -> str:
    return dict(context.invocation_metadata() or ()).get(NAME_KEY, b"").decode(errors="replace")
