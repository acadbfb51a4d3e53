"""The rounds of one epoch, and the network-wide sums that ride on them.

Both are generators. Each `yield` hands over one round's `Turn`, and is answered with the
neighbours' messages of that round.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from dsadmm.algorithms.agent import Agent
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.protocol.compression import Compressor
from dsadmm.protocol.messages import RIDER, SETUP, Differences, Message, Payload, Turn
from dsadmm.protocol.packing import pack, unpack
from dsadmm.protocol.plan import Placement
from dsadmm.protocol.sizes import message_bytes, payload_bytes
from dsadmm.protocol.snapshots import Snapshots
from dsadmm.protocol.stats import TOTALS, JobStats
from dsadmm.solver.sums import Sum

T = TypeVar("T")
Steps: TypeAlias = Generator[Turn, dict[int, Message], T]

# Three arrays ride on sums, whatever their types. After a restart, the first sum settles the counts
# of rounds and iterations, and the snapshots that all hold. A sum that may end the job gathers a
# row of TOTALS from each peer, between the peer's index and its rows and children.
_COUNTS, _HELD, _TALLY = RIDER + "counts", RIDER + "held", RIDER + "tally"
_MERGES: dict[str, Callable[[Array, Array], Array]] = {_COUNTS: np.maximum, _HELD: np.intersect1d}
_MATRICES = ("triangle", "hessian", "sketch.image")  # the fields that hold products of columns
_SENT, _RECEIVED = (1 + TOTALS.index(name) for name in ("sent_bytes", "received_bytes"))


class NotFinite(Exception):
    """This peer was about to send an infinity or a NaN."""


class Rounds:
    """Sends the agent's vectors in each round, mixes the neighbours', and counts both."""

    def __init__(
        self,
        placement: Placement,
        depth: int,
        stats: JobStats,
        earlier: Snapshots | None,
        lean: bool,
    ) -> None:
        """`earlier` is None in a job's first epoch."""
        self.agent: Agent | None = None  # once it is set, its vectors go with every round
        self.compressor: Compressor | None = None
        self.span = 2 * depth  # the rounds of one sum
        self.rows = 0  # this peer's, for the tally
        self.tally: Array | None = None  # once a sum has ended the job: see `outcome.TALLY`
        self._placement = placement
        self._depth = depth
        self._stats = stats
        self._lean = lean
        self._earlier = earlier  # until the peers have compared their counts
        self._neighbours = placement.neighbours
        self._weights = np.array([placement.row[j] for j in (placement.index, *self._neighbours)])

    @property
    def caught_up(self) -> bool:
        return self._earlier is None

    def plain(self) -> Steps[dict[int, Message]]:
        return self._one({}, {})

    def sum(self, job: Sum[Any, T], ends: Callable[[T], bool] | None = None) -> Steps[T]:
        """Merge all peers' terms, and give every peer the root's answer, in `span` rounds.

        `ends` tells whether an answer is the job's last. The tally then comes down with it.
        """
        stats, placement, total = self._stats, self._placement, job.term
        own = pack(total)
        stats.sums[type(total).__name__] += 1
        if any(x.size > 1 and name.endswith(_MATRICES) for name, x in own.arrays.items()):
            stats.sums["Matrices"] += 1
        counts = np.array([stats.rounds, stats.iterations], dtype=float)
        earlier = self._earlier
        riders = {_COUNTS: counts, _HELD: earlier.held} if earlier else {}
        below: list[Array] = []
        # Going up, the peers of one level send in each round, the deepest first.
        for level in range(self._depth, 0, -1):
            if level == placement.level and placement.parent is not None:
                payload = self._payload(total, riders)
                if ends:
                    payload = self._with_tally(payload, below, level + self._depth)
                yield from self._one({placement.parent: payload}, {})
            elif level == placement.level + 1:
                inbox = yield from self._one({}, dict.fromkeys(placement.children, own.arrays))
                for term in (_payload(inbox[child]) for child in placement.children):
                    total = total.merge(unpack(type(total), term))
                    riders = {key: _MERGES[key](x, term.arrays[key]) for key, x in riders.items()}
                    below += [term.arrays[_TALLY]] if ends else []
            else:
                yield from self.plain()
        reply = Payload()
        if placement.parent is None:
            _finite(pack(total))
            if earlier:
                earlier.go_back(riders[_HELD])
            answer = job.answer(total)
            reply = self._payload(answer, riders)
            if ends and ends(answer):
                reply = self._with_tally(reply, below, self._depth)
        for level in range(self._depth):
            if level == placement.level:
                yield from self._one(dict.fromkeys(placement.children, reply), {})
            elif level == placement.level - 1 and placement.parent is not None:
                inbox = yield from self._one({}, {placement.parent: None})
                reply = _payload(inbox[placement.parent])
            else:
                yield from self.plain()
        if earlier:
            if placement.parent is not None:
                earlier.go_back(reply.arrays[_HELD])
            rounds, iterations = reply.arrays[_COUNTS] - counts
            stats.rounds += int(rounds)
            stats.iterations += int(iterations)
            self._earlier = None
        if _TALLY in reply.arrays:
            self.tally = _finished_tally(reply)
        return unpack(job.answer_type, reply)

    def _one(
        self, payloads: dict[int, Payload], owed: dict[int, Pack | None]
    ) -> Steps[dict[int, Message]]:
        agent, compressor, stats = self.agent, self.compressor, self._stats
        kind: str = SETUP
        sent: Array | Differences | None = None
        if agent is not None:
            kind, vectors = agent.emit()
            flat = vectors.ravel()
            if not math.isfinite(flat @ flat):
                raise NotFinite
            sent = compressor.encode(kind, vectors) if compressor else vectors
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
            if compressor:
                mixed = compressor.mix(kind, vectors, heard, self._weights)
            else:
                mixed = (self._weights @ np.reshape(heard, (degree + 1, -1))).reshape(vectors.shape)
            before = agent.iterations
            agent.absorb(mixed)
            stats.iterations += agent.iterations - before
            stats.own_iterations += agent.iterations - before
        return inbox

    def _plain_bytes(self, ahead: int = 0) -> int:
        """The size of a message with no payload, so many rounds from now."""
        whole = self.compressor is None or self.compressor.is_whole(ahead)
        return message_bytes(self.agent.shape if self.agent else None, whole)

    def _payload(self, record: Any, riders: Pack) -> Payload:
        payload = _finite(pack(record, self._lean))
        return replace(payload, arrays=payload.arrays | riders)

    def _with_tally(self, payload: Payload, below: list[Array], rounds_left: int) -> Payload:
        """Add this peer's counts as they will be at the sum's end, but for the answer's size."""
        placement, degree = self._placement, len(self._neighbours)
        plain = degree * sum(map(self._plain_bytes, range(rounds_left)))
        totals = self._stats.totals() + np.array([degree * rounds_left, plain, plain, 0, 0])
        tally = np.vstack([[placement.index, *totals, self.rows, len(placement.children)], *below])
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
        raise NotFinite
    return payload
