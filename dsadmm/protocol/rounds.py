"""The rounds of one epoch, and the network-wide sums that ride on them.

Both are generators. Each `yield` hands over one round's `Turn`, and is answered with the
neighbours' messages of that round.
"""

from __future__ import annotations

import math
from collections.abc import Generator
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np

from dsadmm.linalg.arrays import Array, Pack, merged
from dsadmm.protocol.compression import Streams
from dsadmm.protocol.graph import Placement
from dsadmm.protocol.messages import RIDER, SETUP, Differences, Message, Payload, Turn
from dsadmm.protocol.packing import pack, type_of, unpack
from dsadmm.protocol.sizes import message_bytes, payload_bytes
from dsadmm.protocol.stages import Agent, Diverged, Sum
from dsadmm.protocol.stats import TOTALS, JobStats

T = TypeVar("T")
Steps: TypeAlias = Generator[Turn, dict[int, Message], T]

# A sum that may end the job gathers a row from each peer: its index, its TOTALS, and the number
# of its children.
_TALLY = RIDER + "tally"
_SENT, _RECEIVED = (1 + TOTALS.index(name) for name in ("sent_bytes", "received_bytes"))


class Summed(NamedTuple):
    """What a peer holds at the end of a sum."""

    answer: Payload
    total: Payload | None  # at the root alone


class Rounds:
    """Sends the agent's vectors in each round, mixes the neighbours', and counts both."""

    def __init__(self, placement: Placement, depth: int, stats: JobStats, lean: bool) -> None:
        self.span = 2 * depth  # the rounds of one sum
        self.is_root = placement.parent is None
        self.agent: Agent | None = None  # its vectors go with every round
        self.streams = Streams()  # those of the last agent
        self.width = 0
        self.tally: Array | None = None  # all peers' TOTALS, if the last round has brought them
        self._last_agent: Agent | None = None
        self._placement, self._depth, self._stats, self._lean = placement, depth, stats, lean
        self._neighbours = placement.neighbours
        self._weights = np.array([placement.row[j] for j in (placement.index, *self._neighbours)])

    def attach(self, agent: Agent | None) -> bool:
        """Send this agent's vectors, or none, from the next round on. True if the agent is new."""
        self.agent = agent
        if agent is None or agent is self._last_agent:
            return False
        self._last_agent, self.streams = agent, Streams()
        self.width = max(self.width, agent.shape[1])
        return True

    def plain(self) -> Steps[dict[int, Message]]:
        return self._one({}, {})

    def sum(self, request: Sum[Any, Any]) -> Steps[Summed]:
        """Merge all peers' terms, and give every peer the root's answer, in `span` rounds."""
        self.tally, total = None, None
        term, tallies = yield from self._send_up(request)
        reply = Payload()
        if self.is_root:
            total = _finite(pack(term))
            reply = self.answer(request, total)
            if request.may_end and request.may_end(unpack(request.answer_type, reply)):
                reply = self._with_tally(reply, tallies, self._depth)
        reply = yield from self._send_down(reply)
        if _TALLY in reply.arrays:
            self.tally = _finished_tally(reply)
        arrays = {name: array for name, array in reply.arrays.items() if name != _TALLY}
        return Summed(replace(reply, arrays=arrays), total)

    def answer(self, request: Sum[Any, Any], total: Payload) -> Payload:
        """The root's answer to a merged term, as it is sent."""
        return _finite(pack(request.answer(unpack(type_of(request.term), total)), self._lean))

    def _send_up(self, request: Sum[T, Any]) -> Steps[tuple[T, list[Array]]]:
        """The peers of one level send in each round, the deepest first.

        Returns the term merged with all those below this peer, and their tallies.
        """
        placement, term, own = self._placement, request.term, pack(request.term).arrays
        self._stats.count_term(term, own)
        self.width = max([self.width, *(array.size for array in own.values())])
        tallies: list[Array] = []
        for level in range(self._depth, 0, -1):
            if level == placement.level and placement.parent is not None:
                payload = _finite(pack(term, self._lean))
                if request.may_end:
                    payload = self._with_tally(payload, tallies, level + self._depth)
                yield from self._one({placement.parent: payload}, {})
            elif level == placement.level + 1:
                inbox = yield from self._one({}, dict.fromkeys(placement.children, own))
                for theirs in (_payload(inbox[child]) for child in placement.children):
                    arrays = dict(theirs.arrays)
                    if request.may_end:
                        tallies.append(arrays.pop(_TALLY))
                    term = merged(term, unpack(type_of(term), replace(theirs, arrays=arrays)))
            else:
                yield from self.plain()
        return term, tallies

    def _send_down(self, reply: Payload) -> Steps[Payload]:
        placement = self._placement
        for level in range(self._depth):
            if level == placement.level:
                yield from self._one(dict.fromkeys(placement.children, reply), {})
            elif level == placement.level - 1 and placement.parent is not None:
                inbox = yield from self._one({}, {placement.parent: None})
                reply = _payload(inbox[placement.parent])
            else:
                yield from self.plain()
        return reply

    def _one(
        self, payloads: dict[int, Payload], owed: dict[int, Pack | None]
    ) -> Steps[dict[int, Message]]:
        """One round, in which this peer sends these payloads and is `owed` those."""
        agent, stats, self.tally = self.agent, self._stats, None
        kind: str = SETUP
        sent: Array | Differences | None = None
        if agent is not None:
            kind, vectors = agent.emit()
            flat = vectors.ravel()
            if not math.isfinite(flat @ flat):
                raise Diverged
            sent = self.streams.encode(kind, vectors, agent.coding) if agent.coding else vectors
        degree, traffic = len(self._neighbours), stats.traffic
        plain = degree * self._plain_bytes()
        traffic.messages_out[kind] += degree
        traffic.bytes_out[kind] += plain + sum(map(payload_bytes, payloads.values()))

        inbox = yield Turn(kind, sent, payloads, owed)

        traffic.messages_in[kind] += degree
        traffic.bytes_in[kind] += plain + sum(payload_bytes(_payload(inbox[j])) for j in owed)
        stats.rounds += 1
        stats.own_rounds += 1
        if agent is not None:
            # In neighbour order, so that the order of arrival can't change the rounding.
            heard: list[Any] = [sent, *[inbox[j].vectors for j in self._neighbours]]
            if agent.coding:
                mixed = self.streams.mix(kind, vectors, heard, self._weights, agent.coding)
            else:
                mixed = (self._weights @ np.reshape(heard, (degree + 1, -1))).reshape(vectors.shape)
            before = agent.iterations
            agent.absorb(mixed)
            stats.iterations += agent.iterations - before
            stats.own_iterations += agent.iterations - before
        return inbox

    def _plain_bytes(self, ahead: int = 0) -> int:
        """The size of a message with no payload, so many rounds from now."""
        if self.agent is None:
            return message_bytes(None)
        return message_bytes(
            self.agent.shape, not self.agent.coding or self.streams.is_whole(ahead)
        )

    def _with_tally(self, payload: Payload, below: list[Array], rounds_left: int) -> Payload:
        """Add this peer's counts as they will be at the sum's end, but for the answer's size."""
        placement, degree = self._placement, len(self._neighbours)
        plain = degree * sum(map(self._plain_bytes, range(rounds_left)))
        totals = self._stats.totals() + np.array([degree * rounds_left, plain, plain, 0, 0])
        tally = np.vstack([[placement.index, *totals, len(placement.children)], *below])
        payload = replace(payload, arrays=payload.arrays | {_TALLY: tally})
        if placement.parent is not None:
            tally[0, _SENT] += payload_bytes(payload)
        return payload


def _finished_tally(reply: Payload) -> Array:
    """In the peers' order, with the reply itself counted. The root's row comes first in it."""
    tally, size = reply.arrays[_TALLY].copy(), payload_bytes(reply)
    tally[:, _SENT] += size * tally[:, -1]
    tally[1:, _RECEIVED] += size
    return tally[np.argsort(tally[:, 0]), 1:-1]


def _payload(message: Message) -> Payload:
    assert message.payload is not None  # the mailbox lets no other through
    return message.payload


def _finite(payload: Payload) -> Payload:
    if not all(np.isfinite(array).all() for array in payload.arrays.values()):
        raise Diverged
    return payload
