"""One peer's whole state in a job, through any number of epochs."""

from __future__ import annotations

import contextvars
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import numpy as np

from dsadmm.errors import BadMessage
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.protocol.epoch import Epoch
from dsadmm.protocol.graph import Placement
from dsadmm.protocol.journal import BrokenJournal, Journal
from dsadmm.protocol.mailbox import Mailbox
from dsadmm.protocol.messages import Message
from dsadmm.protocol.rounds import Rounds
from dsadmm.protocol.stages import Stage
from dsadmm.protocol.stats import JobStats

T = TypeVar("T")

# A checkpoint falls due whenever the round count has grown by this factor.
_CHECKPOINT_GROWTH = 1.1


@dataclass(frozen=True)
class Setting:
    """All that the protocol is told of a job."""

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
    """The caller passes on what arrives, calls `step` when `ready`, and sends what it returns.

    When a stream to a neighbour opens, the caller calls `meet` before it passes on anything from
    it, and first sends `recent` down it. `checkpoint` is None only on a job's very first start.
    """

    def __init__(
        self,
        setting: Setting,
        program: Callable[[], Stage[T]],
        journal: Journal | None = None,
        checkpoint: Checkpoint | None = None,
    ) -> None:
        self.ending: Ending[T] | None = None
        start = checkpoint or Checkpoint(epoch=0)
        self.stats = JobStats(start.rounds, start.iterations, start.stats)
        self.stats.are_counts_exact = checkpoint is None
        self._setting, self._program = setting, program
        self._journal = journal or Journal(None, str)
        self._incarnations: dict[int, str] = {}
        self._checkpoint_round = start.rounds
        # Overflow is reported as divergence. A context made once is cheaper than np.errstate.
        self._quietly = contextvars.copy_context().run
        self._quietly(np.seterr, all="ignore")
        self._begin(start.epoch + 1)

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
        return self._mailbox.full and self.ending is None

    @property
    def checkpoint_due(self) -> bool:
        return self.stats.rounds > _CHECKPOINT_GROWTH * self._checkpoint_round + 1

    def waits_for(self, neighbour: int) -> bool:
        return neighbour not in self._mailbox.inbox

    def recent(self, neighbour: int) -> list[Message]:
        return self._mailbox.recent(neighbour)

    def meet(self, neighbour: int, incarnation: str) -> None:
        """Learn a neighbour's incarnation, which names one Node object.

        A neighbour with a new one has forgotten the rounds that it took part in, so they can't be
        continued.
        """
        is_new = self._incarnations.get(neighbour) != incarnation
        if is_new and self._mailbox.has_heard(neighbour):
            self._begin(self.epoch + 1)
        self._incarnations[neighbour] = incarnation

    def check(self, neighbour: int, message: Message) -> None:
        """Raise BadMessage for a message that `receive` would refuse. Changes nothing."""
        self._mailbox.check(neighbour, message)

    def receive(self, neighbour: int, message: Message) -> bool:
        """False if the message is of an old epoch, and so was dropped."""
        self._mailbox.check(neighbour, message)
        if message.epoch < self.epoch:
            return False
        if message.epoch > self.epoch:
            self._begin(message.epoch)
        self._mailbox.put(neighbour, message)
        return True

    def step(self) -> tuple[dict[int, Message], dict[int, BadMessage]]:
        """End this round and open the next, or end the job. It raises what the program raises.

        Returns the messages to send, and the neighbours whose early message proved bad. Their
        streams should be closed, so that they send it again.
        """
        mailbox = self._mailbox
        try:
            if mailbox.round:
                turn = self._quietly(self._steps.send, mailbox.inbox)
            else:
                turn = self._quietly(self._steps.__next__)
        except StopIteration as finished:
            assert self._rounds.tally is not None
            self.ending = Ending(finished.value, self._rounds.tally)
            return {}, {}
        except BrokenJournal:
            # The others follow into the next epoch, find no sum in common, and begin again.
            self._journal.cut_back(0)
            self._begin(self.epoch + 1)
            return {}, {}
        return mailbox.send(turn)

    def checkpoint(self) -> Checkpoint:
        stats = self.stats
        self._checkpoint_round = stats.rounds
        return Checkpoint(self.epoch, stats.rounds, stats.iterations, stats.to_pack())

    def _begin(self, number: int) -> None:
        setting = self._setting
        self._mailbox = Mailbox(setting.job, setting.placement.neighbours, number)
        self._rounds = Rounds(setting.placement, setting.depth, self.stats, setting.lean)
        epoch = Epoch[T](self._rounds, self.stats, self._journal, setting.max_rounds)
        self._steps = epoch.run(self._program, is_first=number == 1)
