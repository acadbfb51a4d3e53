"""The relay service, which carries connections to peers that open no port.

1. Such a peer calls `Register`, and keeps that call open.
2. A caller asks for the peer by name, with `Connect`.
3. The relay rings the peer: it sends a random token down the peer's `Register` call.
4. The peer calls `Answer` with that token, and the relay copies bytes between the two calls.

The relay connects callers only to registered peers and to itself. It can't see the calls inside a
connection. So it checks both ends against its revocation list for as long as their bytes pass.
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
    """One peer's open `Register` call."""

    holder: Caller | None  # who registered; None without TLS
    # The tokens to send to the peer. None means that a newer registration has replaced this one.
    tokens: asyncio.Queue[str | None] = field(default_factory=asyncio.Queue)


@dataclass(frozen=True)
class _Answer:
    """A registered peer's open `Answer` call."""

    pipe: Pipe
    finished: asyncio.Event  # set when the caller is done with the pipe, to end the call


class Relay(RelayServicer):
    """Joins callers to registered peers.

    `own` is the path of this peer's local socket, for the callers that want the relay itself.
    """

    def __init__(self, own: str, gate: Gate) -> None:
        self._own = own
        self._gate = gate
        self._registered: dict[str, _Registration] = {}  # by name, in lower case
        # The names in revoked certificates that tried to register, to tell their callers why.
        self._turned_away: set[str] = set()
        self._ringing: dict[str, asyncio.Future[_Answer]] = {}  # by token

    @contextlib.asynccontextmanager
    async def open(self, name: str) -> AsyncIterator[Pipe]:
        """Ring the peer that has registered under this name, and yield its end once it answers."""
        registration = self._registration(name)
        token = secrets.token_hex(16)
        answer: asyncio.Future[_Answer] = asyncio.get_running_loop().create_future()
        self._ringing[token] = answer
        registration.tokens.put_nowait(token)
        try:
            await asyncio.wait([answer], timeout=_ANSWER_SECONDS)
            if not answer.done():
                raise PeerError(f"{name} has registered with its relay, but does not answer")
            yield answer.result().pipe
        finally:
            self._ringing.pop(token, None)
            if answer.done():
                answer.result().finished.set()

    def _registration(self, name: str) -> _Registration:
        """Return the registration under this name. Raise PeerError if it is absent or revoked."""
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
        """Keep the caller registered under its name for as long as this call is open."""
        name = _requested_name(context)
        who = self._gate.caller(context)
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
        """Register the peer, and ring it until it hangs up, is replaced or is revoked."""
        # The newer registration wins, since the older one's connection may have died unnoticed.
        if earlier := self._registered.get(name):
            earlier.tokens.put_nowait(None)
        self._registered[name] = registration
        self._turned_away.discard(name)
        log.info("%r has registered with this relay", name[:80])
        try:
            await context.write(Ring())  # with no token, it only confirms the registration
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
        """Join the caller to the peer that it names, or to this peer if it names none."""
        name = _requested_name(context)
        async with self._gate.answering(context, "connect"):
            try:
                opening = self.open(name) if name else open_local(self._own)
                async with opening as far:
                    await context.send_initial_metadata([(NAME_KEY, name.encode())])
                    await splice(self._pipe(context), far)
            except PeerError as error:
                raise Refusal(StatusCode.NOT_FOUND, str(error)) from None

    async def Answer(self, _: object, context: Context) -> None:
        """Hand this call to the caller who waits on its token, and keep it open for them."""
        async with self._gate.answering(context, "answer"):
            token = dict(context.invocation_metadata() or ()).get(TOKEN_KEY, "")
            waiting = self._ringing.pop(token, None)
            if waiting is None:
                raise Refusal(StatusCode.NOT_FOUND, "nobody is calling with that token")
            answer = _Answer(self._pipe(context), asyncio.Event())
            waiting.set_result(answer)
            await answer.finished.wait()

    def _pipe(self, context: Context) -> Pipe:
        """Return the call as a pipe that breaks once the caller's certificate is revoked."""
        pipe = Pipe.of_call(context)
        who = self._gate.caller(context)

        def checked(data: bytes) -> bytes:
            if self._gate.is_revoked(who):
                raise ConnectionResetError
            return data

        async def read() -> bytes:
            return checked(await pipe.read())

        return Pipe(read, lambda data: pipe.write(checked(data)))


def _requested_name(context: Context) -> str:
    """Return the peer's name that the call's metadata gives, or "" if it gives none."""
    metadata = dict(context.invocation_metadata() or ())
    return metadata.get(NAME_KEY, b"").decode(errors="replace")
