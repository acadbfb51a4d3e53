"""One peer's whole state in a job, through any number of epochs."""

from __future__ import annotations

import contextvars
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from dsadmm.linalg.arrays import Array, Pack
from dsadmm.protocol.epoch import Epoch
from dsadmm.protocol.graph import Placement
from dsadmm.protocol.journal import BrokenJournal, Journal
from dsadmm.protocol.mailbox import Mailbox, Outgoing
from dsadmm.protocol.messages import Message
from dsadmm.protocol.rounds import Rounds
from dsadmm.protocol.stages import Stage
from dsadmm.protocol.stats import JobStats

T = TypeVar("T")

# A checkpoint falls due whenever the round count has grown by this factor.
_CHECKPOINT_GROWTH = 1.1


@dataclass(frozen=True)
class NodeConfig:
    """All that the protocol needs to know of a job."""

    job: str  # its id
    placement: Placement
    depth: int  # of the spanning tree
    max_rounds: int
    lean: bool  # whether sums leave out zeros, and the last digits of `Rough` arrays


@dataclass(frozen=True)
class Checkpoint:
    """The counts that a restarted peer goes on from. The default is for one that has lost them."""

    epoch: int = 1
    rounds: int = 0
    iterations: int = 0
    stats: Pack = field(default_factory=dict)


@dataclass(frozen=True)
class Ending(Generic[T]):
    """What the program has returned, with a row of `stats.TOTALS` for each peer."""

    result: T
    tally: Array


class Node(Generic[T]):
    """One peer's side of the protocol, as a state machine that does no I/O.

    The caller passes what arrives to `receive`, calls `step` when the node is `ready`, and sends
    the messages that it returns. When a stream to a neighbour opens, the caller calls `meet` before
    it passes on anything from it, and first sends the `recent` messages down it.

    `checkpoint` is None only on a job's very first start.
    """

    def __init__(
        self,
        config: NodeConfig,
        program: Callable[[], Stage[T]],
        journal: Journal | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.ending: Ending[T] | None = None
        start = checkpoint or Checkpoint(epoch=0)
        self.stats = JobStats(start.rounds, start.iterations, start.stats)
        self.stats.are_counts_exact = checkpoint is None
        self._config = config
        self._program = program
        self._journal = journal or Journal(shelf=None, fingerprint=lambda: "")
        self._incarnations: dict[int, str] = {}
        self._checkpoint_round = start.rounds
        # The program runs with NumPy's warnings off, since overflow is reported as divergence.
        # A context that is made once is cheaper than np.errstate in every round.
        self._quietly = contextvars.copy_context().run
        self._quietly(np.seterr, all="ignore")
        self._begin_epoch(start.epoch + 1)

    @property
    def epoch(self) -> int:
        return self._mailbox.epoch

    @property
    def rounds(self) -> int:
        return self.stats.rounds

    @property
    def width(self) -> int:
        """The length of the longest array that this peer has had to send in this epoch."""
        return self._rounds.width

    @property
    def iterating(self) -> bool:
        """Whether an agent's vectors go with the rounds."""
        return self._rounds.agent is not None

    @property
    def ready(self) -> bool:
        """Whether the job goes on, and every neighbour's message of this round is in."""
        return self._mailbox.full and self.ending is None

    @property
    def checkpoint_due(self) -> bool:
        return self.stats.rounds > _CHECKPOINT_GROWTH * self._checkpoint_round + 1

    def waits_for(self, neighbour: int) -> bool:
        return neighbour not in self._mailbox.inbox

    def recent(self, neighbour: int) -> list[Message]:
        """Return the messages that this neighbour may have missed when its stream dropped."""
        return self._mailbox.recent(neighbour)

    def meet(self, neighbour: int, incarnation: str) -> None:
        """Learn a neighbour's incarnation: the random name that it takes each time that it starts.

        A neighbour with a new one has forgotten the rounds that it took part in, so a new epoch
        must begin.
        """
        is_new = self._incarnations.get(neighbour) != incarnation
        if is_new and self._mailbox.has_heard(neighbour):
            self._begin_epoch(self.epoch + 1)
        self._incarnations[neighbour] = incarnation

    def check(self, neighbour: int, message: Message) -> None:
        """Raise BadMessage for a message that `receive` would refuse, and change nothing."""
        self._mailbox.check(neighbour, message)

    def receive(self, neighbour: int, message: Message) -> bool:
        """Take in a neighbour's message. Return False if it was dropped as of an old epoch."""
        self._mailbox.check(neighbour, message)
        if message.epoch < self.epoch:
            return False
        if message.epoch > self.epoch:
            self._begin_epoch(message.epoch)
        self._mailbox.put(neighbour, message)
        return True

    def step(self) -> Outgoing:
        """End this round and open the next, or end the job. Raise whatever the program raises."""
        mailbox = self._mailbox
        try:
            if mailbox.round:
                turn = self._quietly(self._steps.send, mailbox.inbox)
            else:
                turn = self._quietly(self._steps.__next__)
        except StopIteration as finished:
            assert self._rounds.tally is not None
            self.ending = Ending(finished.value, self._rounds.tally)
            return Outgoing(messages={}, refused={})
        except BrokenJournal:
            # The others follow into the next epoch, find no sum in common, and begin again.
            self._journal.cut_back(0)
            self._begin_epoch(self.epoch + 1)
            return Outgoing(messages={}, refused={})
        return mailbox.send(turn)

    def checkpoint(self) -> Checkpoint:
        """Return the counts for the caller to save, and put off the next `checkpoint_due`."""
        stats = self.stats
        self._checkpoint_round = stats.rounds
        return Checkpoint(self.epoch, stats.rounds, stats.iterations, stats.to_pack())

    def _begin_epoch(self, number: int) -> None:
        config = self._config
        self._mailbox = Mailbox(config.job, config.placement.neighbours, number)
        self._rounds = Rounds(config.placement, config.depth, self.stats, config.lean)
        epoch = Epoch[T](self._rounds, self.stats, self._journal, config.max_rounds)
        self._steps = epoch.run(self._program, is_first=number == 1)
