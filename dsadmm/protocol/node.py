"""One peer's whole state in a job, through any number of epochs."""

from __future__ import annotations

import contextvars
from dataclasses import dataclass, field

import numpy as np

from dsadmm.errors import BadMessage, InputError, SolverError
from dsadmm.linalg.arrays import Pack
from dsadmm.protocol.epoch import Epoch
from dsadmm.protocol.keeping import WarmStart
from dsadmm.protocol.mailbox import Mailbox
from dsadmm.protocol.messages import Message
from dsadmm.protocol.outcome import Outcome, Status
from dsadmm.protocol.plan import Plan
from dsadmm.protocol.preparation import Holding
from dsadmm.protocol.rounds import NotFinite
from dsadmm.protocol.snapshots import SnapshotReader
from dsadmm.protocol.stats import JobStats, Traffic
from dsadmm.solver.peer import PeerSolver

# A checkpoint falls due whenever the round count has grown by this factor. A restart with no
# snapshot then loses at most that part of one peer's progress, for about log(rounds) writes.
_CHECKPOINT_GROWTH = 1.1


@dataclass(frozen=True)
class Checkpoint:
    """What a restarted peer starts from. The default is that of a peer which has lost it all."""

    epoch: int = 1
    rounds: int = 0
    iterations: int = 0
    dimension: int = 0
    solver: Pack = field(default_factory=dict)
    stats: Pack = field(default_factory=dict)


class Node:
    """The caller passes on what arrives, calls `step` when `ready`, and sends what it returns.

    When a stream to a neighbour opens, the caller calls `meet` before it passes on anything from
    it, and first sends `recent` down it. `checkpoint` is None only on a job's very first start.
    `read_snapshot` gives back what was saved of `unsaved_snapshot`. Without it none is taken.
    """

    def __init__(
        self,
        plan: Plan,
        source: Holding,
        checkpoint: Checkpoint | None,
        read_snapshot: SnapshotReader | None = None,
    ) -> None:
        self.plan = plan
        self.outcome: Outcome | None = None
        start = checkpoint or Checkpoint(epoch=0)
        self.stats = JobStats(start.rounds, start.iterations, start.stats)
        self._source, self._read_snapshot = source, read_snapshot
        self._neighbours = plan.placement.neighbours
        self._incarnations: dict[int, str] = {}
        self._checkpoint_round = start.rounds
        # Overflow is reported as divergence. A context made once is cheaper than np.errstate.
        self._quietly = contextvars.copy_context().run
        self._quietly(np.seterr, all="ignore")
        self._begin(start.epoch + 1, WarmStart(start.solver, start.dimension))

    @property
    def epoch(self) -> int:
        return self._mailbox.epoch

    @property
    def rounds(self) -> int:
        return self.stats.rounds

    @property
    def traffic(self) -> Traffic:
        return self.stats.traffic

    @property
    def solver(self) -> PeerSolver | None:
        return self._epoch.solver

    @property
    def dimension(self) -> int:
        """The length of a model vector, or 0 until it is agreed."""
        return self._epoch.dimension

    @property
    def iterating(self) -> bool:
        return self._epoch.iterating

    @property
    def ready(self) -> bool:
        return self._mailbox.full and self.outcome is None

    @property
    def checkpoint_due(self) -> bool:
        return (
            self.stats.rounds > _CHECKPOINT_GROWTH * self._checkpoint_round + 1 and self.iterating
        )

    def waits_for(self, neighbour: int) -> bool:
        return neighbour not in self._mailbox.inbox

    def recent(self, neighbour: int) -> list[Message]:
        return self._mailbox.recent(neighbour)

    def is_new(self, neighbour: int, incarnation: str) -> bool:
        return self._incarnations.get(neighbour) != incarnation

    def meet(self, neighbour: int, incarnation: str) -> None:
        """An incarnation names one Node object. A neighbour with a new one has forgotten the
        rounds that it took part in, so they can't be continued."""
        if self.is_new(neighbour, incarnation) and self._mailbox.has_heard(neighbour):
            self._begin(self.epoch + 1, self._epoch.warm_start())
        self._incarnations[neighbour] = incarnation

    def check(self, neighbour: int, message: Message) -> None:
        """Raise BadMessage for a message that `receive` would refuse. Changes nothing."""
        self._mailbox.check(neighbour, message, self._epoch.dimension)

    def receive(self, neighbour: int, message: Message) -> bool:
        """False if the message is of an old epoch, and so was dropped."""
        self._mailbox.check(neighbour, message, self._epoch.dimension)
        if message.epoch != self._mailbox.epoch:
            if message.epoch < self.epoch:
                return False
            self._begin(message.epoch, self._epoch.warm_start())
        self._mailbox.put(neighbour, message)
        return True

    def step(self) -> tuple[dict[int, Message], dict[int, BadMessage]]:
        """End this round and open the next, or end the job.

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
            self.outcome = finished.value
        except NotFinite:
            self.end(Status.DIVERGED, "the iterates grew without bound. Use the default step")
        except InputError as error:
            self.end(Status.FAILED, str(error), bad_input=True)
        except SolverError as error:
            self.end(Status.FAILED, f"at peer {self.plan.member.name}: {error}")
        else:
            return mailbox.send(turn)
        return {}, {}

    def end(self, status: Status, reason: str, bad_input: bool = False) -> None:
        """End the job here and now. The neighbours learn of it by asking."""
        stats = self.stats
        self.outcome = self.outcome or Outcome(
            status, stats.rounds, stats.iterations, self.epoch, stats.history(), reason, bad_input
        )

    def checkpoint(self) -> Checkpoint:
        stats = self.stats
        self._checkpoint_round = stats.rounds
        warm_start = self._epoch.warm_start()
        return Checkpoint(
            self.epoch,
            stats.rounds,
            stats.iterations,
            warm_start.dimension,
            warm_start.iterate,
            stats.to_pack(),
        )

    def unsaved_snapshot(self) -> tuple[int, Pack] | None:
        """To be asked after every step: a new snapshot, and which saved one it replaces."""
        return self._epoch.snapshots.unsaved()

    def _begin(self, number: int, warm_start: WarmStart) -> None:
        self._mailbox = Mailbox(self.plan.job.id, self._neighbours, number)
        self._epoch = Epoch(
            self.plan, self._source, number, self.stats, warm_start, self._read_snapshot
        )
        self._steps = self._epoch.run()
