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

# A sum that may end the job also collects the *tally*. That has a row from each peer: its index,
# its TOTALS, and the number of its children.
_TALLY = RIDER + "tally"
_INDEX = 0
_TOTALS = slice(1, -1)
_CHILDREN = -1
_SENT = 1 + TOTALS.index("sent_bytes")
_RECEIVED = 1 + TOTALS.index("received_bytes")


class Summed(NamedTuple):
    """What a peer holds at the end of a sum."""

    answer: Payload
    total: Payload | None  # all the terms merged, which only the root has


class Rounds:
    """Sends the agent's vectors in each round, mixes the neighbours', and counts both."""

    def __init__(self, placement: Placement, depth: int, stats: JobStats, lean: bool) -> None:
        self.span = 2 * depth  # the rounds of one sum
        self.is_root = placement.parent is None
        self.agent: Agent | None = None  # its vectors go with every round
        self.streams = Streams()  # the state of compression for the latest agent's vectors
        self.width = 0  # the length of the longest array that this peer has had to send
        self.tally: Array | None = None  # all peers' TOTALS, if the last round has brought them
        self._last_agent: Agent | None = None
        self._placement = placement
        self._depth = depth
        self._stats = stats
        self._lean = lean
        self._neighbours = placement.neighbours
        self._weights = np.array([placement.row[j] for j in (placement.index, *self._neighbours)])
        self._pulls = self._weights - np.eye(1, len(self._weights))[0]  # see `Streams.mix`

    def attach(self, agent: Agent | None) -> bool:
        """Send this agent's vectors, or none, from the next round on. Return whether it is new."""
        self.agent = agent
        if agent is None or agent is self._last_agent:
            return False
        self._last_agent = agent
        self.streams = Streams()
        self.width = max(self.width, agent.shape[1])
        return True

    def plain(self) -> Steps[dict[int, Message]]:
        """Take one round in which this peer neither sends nor receives a part of a sum."""
        return self._round({}, {})

    def sum(self, request: Sum[Any, Any]) -> Steps[Summed]:
        """Merge all peers' terms, and give every peer the root's answer, in `span` rounds."""
        self.tally = None
        term, tallies = yield from self._send_up(request)
        total = None
        reply = Payload()
        if self.is_root:
            total = _finite(pack(term))
            reply = self.answer(request, total)
            if request.may_end and request.may_end(unpack(request.answer_type, reply)):
                reply = self._with_tally(reply, tallies, rounds_left=self._depth)
        reply = yield from self._send_down(reply)
        if _TALLY in reply.arrays:
            self.tally = _finished_tally(reply)
        arrays = {name: array for name, array in reply.arrays.items() if name != _TALLY}
        return Summed(replace(reply, arrays=arrays), total)

    def answer(self, request: Sum[Any, Any], total: Payload) -> Payload:
        """Work out the root's answer to the merged terms, and pack it for sending."""
        answer = request.answer(unpack(type_of(request.term), total))
        return _finite(pack(answer, self._lean))

    def _send_up(self, request: Sum[T, Any]) -> Steps[tuple[T, list[Array]]]:
        """Pass the terms up the tree, one level in each round, from the deepest.

        Returns the term merged with all those below this peer, and those peers' rows of the tally.
        """
        placement = self._placement
        term = request.term
        own = pack(term).arrays  # a child's arrays must have the same shapes
        self._stats.count_term(term, own)
        self.width = max([self.width, *(array.size for array in own.values())])
        tallies: list[Array] = []
        for level in range(self._depth, 0, -1):
            if level == placement.level and placement.parent is not None:
                payload = _finite(pack(term, self._lean))
                if request.may_end:
                    payload = self._with_tally(payload, tallies, rounds_left=level + self._depth)
                yield from self._round({placement.parent: payload}, {})
            elif level == placement.level + 1:
                inbox = yield from self._round({}, dict.fromkeys(placement.children, own))
                for child in placement.children:
                    theirs = _payload(inbox[child])
                    arrays = dict(theirs.arrays)
                    if request.may_end:
                        tallies.append(arrays.pop(_TALLY))
                    term = merged(term, unpack(type_of(term), replace(theirs, arrays=arrays)))
            else:
                yield from self.plain()
        return term, tallies

    def _send_down(self, reply: Payload) -> Steps[Payload]:
        """Pass the root's reply down the tree, one level in each round, and return it."""
        placement = self._placement
        for level in range(self._depth):
            if level == placement.level:
                yield from self._round(dict.fromkeys(placement.children, reply), {})
            elif level == placement.level - 1 and placement.parent is not None:
                inbox = yield from self._round({}, {placement.parent: None})
                reply = _payload(inbox[placement.parent])
            else:
                yield from self.plain()
        return reply

    def _round(
        self, payloads: dict[int, Payload], owed: dict[int, Pack | None]
    ) -> Steps[dict[int, Message]]:
        """Take one round, and return the neighbours' messages.

        `payloads` and `owed` are the parts of a sum that this peer sends and expects: see `Turn`.
        """
        agent = self.agent
        stats = self._stats
        self.tally = None
        kind: str = SETUP
        sent: Array | Differences | None = None
        if agent is not None:
            kind, vectors = agent.emit()
            flat = vectors.ravel()
            if not math.isfinite(flat @ flat):
                raise Diverged
            sent = self.streams.encode(kind, vectors, agent.coding) if agent.coding else vectors
        degree = len(self._neighbours)
        traffic = stats.traffic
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
                mixed = self.streams.mix(kind, vectors, heard, self._pulls, agent.coding)
            else:
                mixed = (self._weights @ np.reshape(heard, (degree + 1, -1))).reshape(vectors.shape)
            before = agent.iterations
            agent.absorb(mixed)
            stats.iterations += agent.iterations - before
            stats.own_iterations += agent.iterations - before
        return inbox

    def _plain_bytes(self, ahead: int = 0) -> int:
        """Return the size of a message with no payload, `ahead` rounds from now."""
        if self.agent is None:
            return message_bytes(None)
        is_whole = not self.agent.coding or self.streams.is_whole(ahead)
        return message_bytes(self.agent.shape, is_whole)

    def _with_tally(self, payload: Payload, below: list[Array], rounds_left: int) -> Payload:
        """Attach the tally to a payload: this peer's row, and then the rows from `below` it.

        The row has the counts as they will be at the end of the sum. It lacks only the size of the
        root's reply, which `_finished_tally` adds.
        """
        placement = self._placement
        degree = len(self._neighbours)
        plain = degree * sum(map(self._plain_bytes, range(rounds_left)))
        to_come = {"messages": degree * rounds_left, "sent_bytes": plain, "received_bytes": plain}
        totals = self._stats.totals() + np.array([to_come.get(name, 0) for name in TOTALS])
        tally = np.vstack([[placement.index, *totals, len(placement.children)], *below])
        payload = replace(payload, arrays=payload.arrays | {_TALLY: tally})
        if placement.parent is not None:
            tally[0, _SENT] += payload_bytes(payload)
        return payload


def _finished_tally(reply: Payload) -> Array:
    """Return each peer's TOTALS, in the peers' order, with the bytes of the reply itself added."""
    tally = reply.arrays[_TALLY].copy()
    size = payload_bytes(reply)
    tally[:, _SENT] += size * tally[:, _CHILDREN]
    tally[1:, _RECEIVED] += size  # the first row is the root's, which receives no reply
    return tally[np.argsort(tally[:, _INDEX]), _TOTALS]


def _payload(message: Message) -> Payload:
    assert message.payload is not None  # the mailbox lets no other through
    return message.payload


def _finite(payload: Payload) -> Payload:
    """Return the payload, or raise Diverged if it holds a NaN or an infinity."""
    if not all(np.isfinite(array).all() for array in payload.arrays.values()):
        raise Diverged
    return payload
