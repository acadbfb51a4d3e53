"""The link to one neighbour: keep a stream open, and ask after it while there is none."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from dataclasses import replace
from typing import Any, Protocol

import grpc

from dsadmm.errors import BadMessage
from dsadmm.job.outcome import Outcome
from dsadmm.job.plan import Plan
from dsadmm.limits import MAX_DOCUMENT_BYTES
from dsadmm.participant import Participant
from dsadmm.protocol.messages import Message
from dsadmm.wire.chunks import gather
from dsadmm.wire.codec import FrameReader, frames
from dsadmm.wire.dialer import Route
from dsadmm.wire.documents import decode_outcome
from dsadmm.wire.generated.neighbour_pb2 import InquireRequest, Sighting
from dsadmm.wire.generated.neighbour_pb2_grpc import NeighbourStub
from dsadmm.wire.pipes import describe
from dsadmm_peer.counters import Counters
from dsadmm_peer.greeting import Greeting, Refusal
from dsadmm_peer.routes import Routes
from dsadmm_peer.sightings import Whereabouts
from dsadmm_peer.stream import Writer

log = logging.getLogger(__name__)

EXCHANGE = "/dsadmm.v1.Neighbour/Exchange"

_FIRST_RETRY, _LAST_RETRY = 0.05, 0.5
# Mostly short, so that a neighbour back at a new address is found soon; now and then long enough
# for a slow link. At a job's start, when hundreds of connections may be opening on one machine,
# giving up early would only add to them.
_CONNECT_SECONDS = (3.0, 3.0, 15.0)
_MISSING_AFTER = 1.5
# On a large graph, streams are slow to open at a job's start, and close at its end well before the
# slowest peer is through. Asking after each would only slow both, so the wait grows with the edges.
_EDGES_A_SECOND = 150
# We would rather finish the last rounds, so that every message is counted, than take at once the
# word of a neighbour that has.
_ADOPT_AFTER = 30.0
_MAX_UNPROVEN = 4  # streams that claim to be this neighbour and have sent nothing yet

Read = Callable[[], Awaitable[Any]]
_STREAM_ERRORS = (grpc.RpcError, grpc.aio.BaseError, asyncio.InvalidStateError, OSError)


class RoundLoop(Protocol):
    """What a link needs of the loop that it feeds."""

    plan: Plan
    node: Participant
    greeting: Greeting
    routes: Routes
    counters: Counters
    busy: bool

    async def idle(self) -> None: ...
    def meet(self, neighbour: int, incarnation: str) -> None: ...
    def receive(self, neighbour: int, message: Message) -> None: ...
    def adopt(self, outcome: Outcome) -> None: ...


class Link:
    """One edge of the graph, as one of its two peers sees it."""

    def __init__(self, runner: RoundLoop, index: int) -> None:
        self.index = index
        self.member = runner.plan.job.members[index]
        self.trouble = "it has not connected"  # why there is no stream
        self.whereabouts = Whereabouts(
            runner.routes, runner.greeting, runner.plan.member, self.member
        )
        self._found: asyncio.Future[None] = asyncio.Future()  # done once it is found elsewhere
        self._runner = runner
        self._dials = runner.plan.placement.index < index
        self._writer: Writer | None = None
        self._tasks: tuple[asyncio.Task[None], ...] = ()
        self._down = asyncio.Event()
        self._down.set()
        self._down_since = time.monotonic()
        self._refused: tuple[int, float] | None = None  # in which round, and since when
        self._met = False
        self._unproven = 0
        self._timeouts = 0
        # Of the incarnation that was last served, and of one that has yet to prove itself.
        self._reader = self._next_reader = ("", FrameReader())

    def missing_for(self) -> float:
        """Seconds without a stream, or with one that brings only bad messages."""
        if self._refused and self._refused[0] == self._runner.node.rounds:
            return time.monotonic() - self._refused[1]
        # A neighbour whose stream has brought nothing yet is slow in its set-up, not missing.
        return 0.0 if self._writer or self._unproven else time.monotonic() - self._down_since

    @property
    def missing(self) -> bool:
        if self._awaited:
            return self.missing_for() > _MISSING_AFTER
        edges = len(self._runner.plan.job.network.edges)
        return self.missing_for() > _MISSING_AFTER + edges / _EDGES_A_SECOND

    @property
    def _starting(self) -> bool:
        return self._runner.node.epoch == 1 and not self._met

    @property
    def _awaited(self) -> bool:
        return not self._starting and self._runner.node.waits_for(self.index)

    def send(self, encoded: list[bytes]) -> None:
        """With no stream open this does nothing: the next one starts with the recent messages."""
        if self._writer:
            self._writer.send(encoded)

    def refuse(self, error: BadMessage) -> None:
        """Drop the stream that brought a bad message. An honest neighbour sends it again."""
        self._runner.counters.refused += 1
        self.trouble = f"its message was refused: {error}"
        if not self._refused or self._refused[0] != self._runner.node.rounds:
            self._refused = (self._runner.node.rounds, time.monotonic())
            log.warning("refused a message from %s: %s", self.member.name, error)
        self._reader = self._reader[0], FrameReader()
        self.drop()

    def drop(self) -> None:
        for task in self._tasks:
            task.cancel()

    def has_restarted(self, incarnation: str) -> bool:
        return self._met and incarnation != self._reader[0]

    def found(self, sighting: Sighting) -> None:
        """The neighbour answers at another address, so stop waiting at the one in use."""
        if not self._found.done():
            self._found.set_result(None)
        if self._dials and self.has_restarted(sighting.incarnation):
            self.drop()

    async def flush(self) -> None:
        """Return once the job's last message has left, and the stream is closed."""
        if self._writer:
            self._writer.close()
            await self._down.wait()

    async def maintain(self) -> None:
        delay = _FIRST_RETRY
        while self._runner.node.outcome is None:
            await self._down.wait()
            rounds = self._runner.node.rounds
            if self._dials:
                await self._dial()
            if self._runner.node.rounds > rounds + 1:
                delay = _FIRST_RETRY
            await asyncio.sleep(delay)
            delay = min(2 * delay, _LAST_RETRY)
            if self._writer is None and (self.missing or (self._met and self._awaited)):
                await self._inquire()

    async def accept(self, context: grpc.aio.ServicerContext, theirs: Greeting) -> None:
        """Serve a stream that the neighbour opened. A new incarnation's displaces the one in use
        only after a good first message, so that a bad caller can't disturb the job."""
        if self._dials:
            raise BadMessage("of two neighbours, the one with the lower index opens the stream")
        if self._unproven >= _MAX_UNPROVEN:
            raise Refusal(grpc.StatusCode.RESOURCE_EXHAUSTED, "too many streams for one edge")
        node, first = self._runner.node, None
        if known := theirs.incarnation == self._reader[0]:
            self.drop()
        elif theirs.incarnation != self._next_reader[0]:
            self._next_reader = theirs.incarnation, FrameReader()
        reader = self._reader if known else self._next_reader
        self._unproven += 1
        try:
            await context.send_initial_metadata(self._greeting(reader))
            if not known and (first := await self._next(context.read, reader[1])) is None:
                return
            await self._runner.idle()
            if first is not None and node.outcome is None:
                if first.round != 1:
                    raise BadMessage(
                        f"round {first.round} is too far ahead for a peer that just started"
                    )
                node.check(self.index, first)
                self._reader = reader
        except BadMessage:
            self._next_reader = "", FrameReader()
            raise
        finally:
            self._unproven -= 1
        if node.outcome is None:
            await self._serve(theirs, context.read, context.write, first)

    def _greeting(self, reader: tuple[str, FrameReader]) -> tuple[tuple[str, Any], ...]:
        return replace(self._runner.greeting, held=(reader[0], reader[1].position)).to_metadata()

    async def _dial(self) -> None:
        async with self._channel() as (route, channel):
            # With no serializers, a round's message is serialized once for all neighbours.
            call = channel.stream_stream(EXCHANGE)(metadata=self._greeting(self._reader))
            answer = asyncio.ensure_future(call.initial_metadata())
            try:
                if not await self._connects(channel, answer):
                    return
                if not (metadata := await answer):
                    self.trouble = route.trouble or await call.details()
                    return
                theirs = Greeting.from_metadata(tuple(metadata))
                if theirs.incarnation != self._reader[0]:
                    self._reader = theirs.incarnation, FrameReader()
                await self._runner.idle()

                async def close() -> None:
                    await call.done_writing()
                    await call.code()

                await self._serve(theirs, call.read, call.write, close=close)
            except (BadMessage, Refusal) as error:
                self.trouble = str(error)
            finally:
                answer.cancel()
                call.cancel()

    async def _serve(
        self,
        theirs: Greeting,
        read: Read,
        write: Callable[[bytes], Awaitable[None]],
        first: Message | None = None,
        close: Callable[[], Awaitable[None]] | None = None,
    ) -> None:
        """Use a stream until it ends, fails or is replaced."""
        runner, reader = self._runner, self._reader[1]
        self.drop()
        runner.meet(self.index, theirs.incarnation)
        held = theirs.held[1] if theirs.held[0] == runner.greeting.incarnation else ()
        self._writer = writer = Writer(write)
        self._down.clear()
        for message in runner.node.recent(self.index):
            number = message.epoch, message.round
            encoded = (
                [] if number < held[:2] else frames(message, held[-1] if number == held[:2] else 0)
            )
            writer.send(encoded)
            runner.counters.resent_bytes += sum(map(len, encoded)) if self._met else 0
        runner.counters.reconnects += self._met
        self._met = True
        self.trouble = "the stream was closed"

        async def writing() -> None:
            await writer.run()
            if close:
                await close()

        self._tasks = tasks = (
            asyncio.create_task(self._read_all(read, reader, first)),
            asyncio.create_task(writing()),
        )
        try:
            for task in (await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED))[0]:
                if not task.cancelled():
                    task.result()
        except BadMessage as error:
            self.refuse(error)
            raise
        except _STREAM_ERRORS as error:
            self.trouble = describe(error)
        finally:
            for task in tasks:
                task.cancel()
                task.add_done_callback(lambda done: done.cancelled() or done.exception())
            if self._writer is writer:
                self._writer, self._down_since = None, time.monotonic()
                self._down.set()

    async def _read_all(self, read: Read, reader: FrameReader, first: Message | None) -> None:
        runner = self._runner
        message = first or await self._next(read, reader)
        while message is not None:
            if runner.busy:
                await runner.idle()
            runner.receive(self.index, message)
            reader.delivered(message)
            message = await self._next(read, reader)

    async def _next(self, read: Read, reader: FrameReader) -> Message | None:
        """None at the end of the stream."""
        while (frame := await read()) is not grpc.aio.EOF:
            if message := reader.feed(frame, self._runner.node.width):
                return message
        return None

    async def _inquire(self) -> None:
        runner = self._runner
        async with self._channel() as (route, channel):
            call = NeighbourStub(channel).Inquire(
                InquireRequest(), metadata=runner.greeting.to_metadata()
            )
            answer = asyncio.ensure_future(gather(call, "an outcome", MAX_DOCUMENT_BYTES))
            try:
                if not await self._connects(channel, answer) or not (data := await answer):
                    return
                outcome = decode_outcome(data)
            except (grpc.RpcError, BadMessage) as error:
                self.trouble = route.trouble or describe(error)
                return
            finally:
                answer.cancel()
        stuck = runner.node.waits_for(self.index) or self.missing_for() > _ADOPT_AFTER
        if outcome.tally is None or stuck:
            runner.adopt(outcome)

    @contextlib.asynccontextmanager
    async def _channel(self) -> AsyncIterator[tuple[Route, grpc.aio.Channel]]:
        member, self._found = self.whereabouts.member, asyncio.Future()
        route = await self._runner.routes.to(self._runner.plan.member, member)
        try:
            async with route.channel(grpc.aio) as channel:
                yield route, channel
                if channel.get_state() != grpc.ChannelConnectivity.READY:
                    self.whereabouts.failed(member)
        finally:
            await route.close()

    async def _connects(self, channel: grpc.aio.Channel, answer: asyncio.Future[Any]) -> bool:
        """Once connected, a busy neighbour is given time: keepalives notice if it dies."""
        turn = -1 if self._starting else self._timeouts % len(_CONNECT_SECONDS)
        await asyncio.wait(
            [answer, self._found],
            timeout=_CONNECT_SECONDS[turn],
            return_when=asyncio.FIRST_COMPLETED,
        )
        if answer.done() or channel.get_state() == grpc.ChannelConnectivity.READY:
            return True
        self.trouble, self._timeouts = "it does not answer", self._timeouts + 1
        return False
