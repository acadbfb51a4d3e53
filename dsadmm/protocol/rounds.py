"""The rounds of one epoch, and the network-wide sums that ride on them.

Both are generators. Each `yield` hands over one round's `Turn`, and is answered with the
neighbours' messages of that round.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import dataclass
from typing import Any, TypeAlias, TypeVar

import numpy as np

from dsadmm.algorithms.agent import Agent
from dsadmm.linalg.arrays import Pack
from dsadmm.protocol.messages import SETUP, Message, Payload, Turn
from dsadmm.protocol.packing import pack, unpack
from dsadmm.protocol.plan import Placement
from dsadmm.protocol.sizes import message_bytes, payload_bytes
from dsadmm.protocol.stats import JobStats
from dsadmm.solver.sums import Result, Sum

T = TypeVar("T")
Steps: TypeAlias = Generator[Turn, dict[int, Message], T]


@dataclass(frozen=True)
class Recollection:
    """What a peer recalls of earlier epochs. It rides on an epoch's first sum."""

    rounds: int
    iterations: int
    result: Result | None  # one that had converged, and lacked only the closing sum

    def merge(self, other: Recollection) -> Recollection:
        counts = max(self.rounds, other.rounds), max(self.iterations, other.iterations)
        return Recollection(*counts, self.result or other.result)


class NotFinite(Exception):
    """This peer was about to send an infinity or a NaN."""


class Rounds:
    """Sends the agent's vectors in each round, mixes the neighbours', and counts both."""

    def __init__(self, placement: Placement, depth: int, stats: JobStats, caught_up: bool) -> None:
        self.agent: Agent | None = None  # once it is set, its vectors go with every round
        self.span = 2 * depth  # the rounds of one sum
        self.caught_up = caught_up  # whether the peers have compared their recollections
        self.result: Result | None = None
        self._placement = placement
        self._depth = depth
        self._stats = stats
        self._neighbours = placement.neighbours
        self._weights = np.array(
            [placement.row[j] for j in (placement.index, *placement.neighbours)]
        )
        self._plain_bytes = message_bytes(None)

    def one(
        self, payloads: dict[int, Payload], owed: dict[int, Pack | None]
    ) -> Steps[dict[int, Message]]:
        agent, stats, traffic = self.agent, self._stats, self._stats.traffic
        kind: str = SETUP
        vectors = None
        if agent is not None:
            kind, vectors = agent.emit()
            flat = vectors.ravel()
            if not math.isfinite(flat @ flat):
                raise NotFinite
            self._plain_bytes = message_bytes(vectors.shape)
        degree = len(self._neighbours)
        plain = degree * self._plain_bytes
        traffic.messages_out[kind] += degree
        traffic.bytes_out[kind] += plain
        for payload in payloads.values():
            traffic.bytes_out[kind] += payload_bytes(payload)

        inbox = yield Turn(kind, vectors, payloads, owed)

        traffic.messages_in[kind] += degree
        traffic.bytes_in[kind] += plain
        for j in owed:
            traffic.bytes_in[kind] += payload_bytes(_payload(inbox[j]))
        stats.rounds += 1
        stats.own_rounds += 1
        if agent is not None and vectors is not None:
            # In neighbour order, so that the order of arrival can't change the rounding.
            stacked = np.array([vectors, *[inbox[j].vectors for j in self._neighbours]])
            mixed = (self._weights @ stacked.reshape(degree + 1, -1)).reshape(vectors.shape)
            before = agent.iterations
            agent.absorb(mixed)
            stats.iterations += agent.iterations - before
            stats.own_iterations += agent.iterations - before
        return inbox

    def plain(self) -> Steps[dict[int, Message]]:
        return self.one({}, {})

    def sum(self, job: Sum[Any, T]) -> Steps[T]:
        """Merge all peers' terms, and give every peer the root's answer, in `span` rounds."""
        stats, term_type = self._stats, type(job.term)
        own = None if self.caught_up else Recollection(stats.rounds, stats.iterations, self.result)

        def merge(a: Payload, b: Payload) -> Payload:
            (a, ours), (b, theirs) = _detach(a), _detach(b)
            term = unpack(term_type, a).merge(unpack(term_type, b))
            return _attach(term, ours and theirs and ours.merge(theirs))

        def answer(total: Payload) -> Payload:
            total, recalled = _detach(total)
            return _attach(job.answer(unpack(term_type, total)), recalled)

        reply, recalled = _detach(
            (yield from self._up_and_down(_attach(job.term, own), merge, answer))
        )
        if own and recalled:
            stats.rounds += recalled.rounds - own.rounds
            stats.iterations += recalled.iterations - own.iterations
            self.result, self.caught_up = recalled.result, True
        return unpack(job.answer_type, reply)

    def cost_of_sum(self, term: Any) -> tuple[int, int]:
        """The messages and bytes that this peer will send in a sum whose answer is shaped like
        its terms. It will receive as many."""
        messages = self.span * len(self._neighbours)
        tree_edges = len(self._placement.children) + (self._placement.parent is not None)
        return messages, messages * self._plain_bytes + tree_edges * payload_bytes(pack(term))

    def _up_and_down(
        self,
        total: Payload,
        merge: Callable[[Payload, Payload], Payload],
        answer: Callable[[Payload], Payload],
    ) -> Steps[Payload]:
        placement = self._placement
        # Going up, the peers of one level send in each round, the deepest first.
        for level in range(self._depth, 0, -1):
            if level == placement.level and placement.parent is not None:
                yield from self.one({placement.parent: _finite(total)}, {})
            elif level == placement.level + 1:
                inbox = yield from self.one({}, dict.fromkeys(placement.children, total.arrays))
                for child in placement.children:
                    total = merge(total, _payload(inbox[child]))
            else:
                yield from self.one({}, {})
        reply = _finite(answer(_finite(total))) if placement.parent is None else Payload()
        for level in range(self._depth):
            if level == placement.level:
                yield from self.one(dict.fromkeys(placement.children, reply), {})
            elif level == placement.level - 1 and placement.parent is not None:
                inbox = yield from self.one({}, {placement.parent: None})
                reply = _payload(inbox[placement.parent])
            else:
                yield from self.one({}, {})
        return reply


def _payload(message: Message) -> Payload:
    assert message.payload is not None  # the mailbox lets no other through
    return message.payload


def _attach(record: Any, recalled: Recollection | None) -> Payload:
    payload = pack(record)
    extra = {f"#{name}": array for name, array in pack(recalled).arrays.items()}
    return Payload(payload.arrays | extra, payload.text)


def _detach(payload: Payload) -> tuple[Payload, Recollection | None]:
    arrays = dict(payload.arrays)
    extra = {name[1:]: arrays.pop(name) for name in payload.arrays if name.startswith("#")}
    return Payload(arrays, payload.text), unpack(Recollection, Payload(extra)) if extra else None


def _finite(payload: Payload) -> Payload:
    if not all(np.isfinite(array).all() for array in payload.arrays.values()):
        raise NotFinite
    return payload
