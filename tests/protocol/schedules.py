"""The real protocol nodes on an unreliable network, one seeded event at a time.

This file plays the part of peer/: streams that lose what is in flight when they drop, a disk that
holds the last checkpoint and the journal, and the question put to a silent neighbour.
"""

import itertools
import random
from collections import deque
from copy import deepcopy

import numpy as np

from dsadmm.participant import Participant
from dsadmm.protocol.node import Checkpoint
from dsadmm.wire.codec import FrameReader, frames
from dsadmm.wire.documents import (
    decode_checkpoint,
    decode_journal_entry,
    encode_checkpoint,
    encode_journal_entry,
)


class Disk(dict):
    """A shelf for a journal, which holds the bytes that a peer's files would."""

    most_bytes = 0

    def names(self):
        return list(self)

    def read(self, name):
        return decode_journal_entry(self[name]) if name in self else None

    def write(self, name, payload):
        self[name] = b"".join(encode_journal_entry(payload))
        self.most_bytes = max(self.most_bytes, sum(map(len, self.values())))

    def remove(self, name):
        self.pop(name, None)


class Network:
    def __init__(self, plans, sources, seed):
        self.random = random.Random(seed)
        self.plans, self.sources = plans, sources
        self.disks = [Disk() for _ in plans]
        self.nodes = {i: self._node(i, None) for i in range(len(plans))}
        self.outcomes = {}  # on disk
        self.time = 0
        self.steps = 0
        self._checkpoints = {}
        self._audits, self._readers = {}, {}
        self._fresh_names = map(str, itertools.count())
        self._incarnations = {i: next(self._fresh_names) for i in self.nodes}
        self._edges = plans[0].job.network.edges
        self._streams = {}  # by (sender, receiver); each end of an edge opens its own half
        self._until = {}  # when a dead peer or a cut edge comes back
        # Some peers and links are persistently far slower than others.
        self._speed = {key: self.random.choice([1, 1, 0.2]) for key in (*self.nodes, *self._edges)}

    def _node(self, i, checkpoint):
        return Participant(self.plans[i], self.sources[i], checkpoint, self.disks[i])

    @property
    def done(self):
        return len(self.outcomes) == len(self.plans)

    def cut(self, edge, ticks):
        self._until[edge] = self.time + ticks
        self._streams.pop(edge, None)
        self._streams.pop(edge[::-1], None)

    def crash(self, i, ticks, lose_disk=False):
        self.nodes.pop(i, None)
        self._audits.clear()  # if every peer loses its checkpoint, epoch numbers come again
        self._until[i] = self.time + ticks
        if lose_disk:
            self._checkpoints.pop(i, None)
            self.disks[i].clear()
        for edge in self._edges:
            if i in edge:
                self.cut(edge, 0)

    def tick(self):
        """Give every peer and edge, in a random order, a chance to do one thing."""
        self.time += 1
        keys = list(self._speed)
        self.random.shuffle(keys)
        for key in keys:
            if self.time >= self._until.get(key, 0) and self.random.random() < self._speed[key]:
                self._edge(*key) if isinstance(key, tuple) else self._peer(key)

    def _peer(self, i):
        if i in self.outcomes:
            return
        if i not in self.nodes:
            saved = self._checkpoints.get(i)
            self.nodes[i] = self._node(i, decode_checkpoint(saved) if saved else Checkpoint())
            self._incarnations[i] = next(self._fresh_names)
        node = self.nodes[i]
        if node.ready:
            messages, refused = node.step()
            assert not refused
            self.steps += 1
            self._audit(i, node)
            for j, message in messages.items():
                if (i, j) in self._streams:
                    self._streams[i, j].extend(frames(message))
            if node.checkpoint_due:
                self._checkpoints[i] = encode_checkpoint(node.checkpoint())
        elif node.outcome is not None:  # a tick later, so that a crash can come in between
            self.outcomes[i] = node.outcome

    def _audit(self, i, node):
        """In any one round, the tilts sum to zero, and the compressed streams are in step."""
        agent, streams = node._rounds.agent, node._rounds.streams
        if agent is None or agent.coding is None or node.outcome is not None:
            return
        seen = self._audits.setdefault((node.epoch, node._mailbox.round), {})
        tilts = getattr(agent, "tilts", 0.0)  # the agents of a path's folds are inside a team
        seen[i] = tilts, deepcopy(streams.copy), deepcopy(streams.pull)
        if len(seen) == len(self.plans):
            every = [tilts for tilts, *_ in seen.values()]
            assert np.abs(sum(every)).max() <= 1e-12 + 1e-14 * max(np.abs(t).max() for t in every)
            for kind, pull in seen[i][2].items():
                mixed = sum(w * seen[j][1][kind] for j, w in node.plan.placement.row.items())
                assert (np.abs(mixed - seen[i][1][kind] - pull) <= 1e-9 + 1e-7 * np.abs(pull)).all()

    def _edge(self, i, j):
        for a, b in self.random.sample([(i, j), (j, i)], 2):
            receiver = self.nodes.get(b) if b not in self.outcomes else None
            if receiver is None or receiver.outcome is not None:
                continue
            if self._streams.get((a, b)) and (b, a) in self._streams:
                frame = self._streams[a, b].popleft()
                if message := self._readers[a, b].feed(frame, receiver.width):
                    receiver.receive(a, message)
            elif a in self.outcomes:
                if receiver.waits_for(a) or self.random.random() < 0.1:
                    receiver.outcome = self.outcomes[a]
            elif a in self.nodes and (b, a) not in self._streams:
                receiver.meet(a, self._incarnations[a])
                self._readers[b, a] = FrameReader()
                self._streams[b, a] = deque(f for m in receiver.recent(a) for f in frames(m))

    def run(self, faults=(), limit=400_000):
        """`faults` are pairs of a condition and an action, taken in order."""
        faults = deque(faults)
        while not self.done:
            while faults and faults[0][0](self):
                faults.popleft()[1](self)
            self.tick()
            assert self.time < limit, "the job hangs"
        first = self.outcomes[0]
        for outcome in self.outcomes.values():
            assert (outcome.status, outcome.rounds) == (first.status, first.rounds)
            assert np.array_equal(outcome.model, first.model)
        return first
