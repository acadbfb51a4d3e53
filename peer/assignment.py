"""One job as a peer holds it: assigned, running or ended, in memory and on disk."""

from __future__ import annotations

import asyncio
import logging
import zlib

from dsadmm.data import Site
from dsadmm.errors import BadMessage, InputError
from dsadmm.linalg.arrays import Shard
from dsadmm.losses import loss_for
from dsadmm.protocol.node import Checkpoint
from dsadmm.protocol.outcome import Outcome, Status
from dsadmm.protocol.plan import Plan
from dsadmm.protocol.stats import JobStats
from dsadmm.wire.documents import decode_checkpoint, decode_outcome, decode_plan, encode_outcome
from dsadmm.wire.generated.control_pb2 import StatusResponse
from dsadmm.wire.shards import decode_shard, shard_digest
from peer.runner import Runner
from peer.store import Damaged, Folder
from peer.threads import in_thread

log = logging.getLogger(__name__)


class Assignment:
    def __init__(self, plan: Plan, folder: Folder) -> None:
        self.plan = plan
        self.folder = folder
        self.neighbours = [plan.job.members[j].name for j in plan.placement.neighbours]
        self.source: Shard | Site | None = None  # from when it is loaded until the job starts
        self.runner: Runner | None = None
        self.task: asyncio.Task[None] | None = None  # set once the job is started
        self.stats = JobStats()
        self.outcome: Outcome | None = None
        self.launched = asyncio.Event()  # it has a runner, or an outcome
        self.ended = asyncio.Event()

    @classmethod
    def load(cls, folder: Folder) -> Assignment:
        """Raises Damaged if the plan is."""
        assignment = cls(decode_plan(bytes(folder.read("plan"))), folder)
        if folder.has("outcome"):
            try:
                assignment._settle(decode_outcome(bytes(folder.read("outcome"))))
            except Damaged as error:
                log.warning("%s: the result will be fetched from a neighbour", error)
        return assignment

    @property
    def id(self) -> str:
        return self.plan.job.id

    @property
    def running(self) -> bool:
        return self.task is not None and self.outcome is None

    def read_source(self, data_file: str | None, shard: bytearray | None = None) -> Shard | Site:
        """The rows: the peer's own file, a shard that was just sent, or the stored one."""
        job, member = self.plan.job, self.plan.member
        if job.encoding is None:
            if data_file is None:
                raise InputError(f"peer {member.name} has no file of its own: start it with --data")
            return Site(data_file, job.read, loss_for(job.settings).classifies, member.name)
        try:
            data = self.folder.read("shard") if shard is None else shard
        except Damaged as error:
            raise InputError(
                f"peer {member.name} has lost its shard: {error}. "
                "Send it again with `dsadmm resume DATA --peer HOST:PORT`"
            ) from None
        rows = decode_shard(data)
        crc = member.shard_crc
        same = shard_digest(data) == member.shard_digest if crc is None else zlib.crc32(data) == crc
        if not same or rows.X.shape != (member.rows, job.encoding.features):
            raise BadMessage(f"the shard is not the one that job {job.id} has for {member.name}")
        return rows

    def read_checkpoint(self) -> Checkpoint:
        try:
            if self.folder.has("iterate"):
                return decode_checkpoint(bytes(self.folder.read("iterate")))
        except Damaged as error:
            log.warning("%s: the iterate is dropped, which costs only some rounds", error)
        return Checkpoint()

    def describe(self, status: StatusResponse) -> StatusResponse:
        job, stats, runner, outcome = self.plan.job, self.stats, self.runner, self.outcome
        status.job, status.revision, status.member = job.id, job.revision, self.plan.member.name
        status.state = "running" if self.task else "assigned"
        status.rounds, status.iterations = stats.rounds, stats.iterations
        status.progress.update(stats.progress)
        messages, sent, received, status.compute_seconds, status.wait_seconds = stats.totals()
        status.sent_messages = int(messages)
        status.sent_bytes, status.received_bytes = int(sent), int(received)
        if outcome:
            status.state, status.reason = outcome.status, outcome.reason
            status.epoch = outcome.epoch
            status.rounds, status.iterations = outcome.rounds, outcome.iterations
            if outcome.objective is not None:
                status.progress["objective"] = outcome.objective
        elif runner:
            status.epoch = runner.node.epoch
            status.missing.update(runner.missing())
            if status.missing:
                status.state = "stalled"
                name = min(status.missing)
                status.reason = f"{name}: {runner.links_by_name[name].trouble}"
        return status

    async def finish(self, outcome: Outcome) -> None:
        """Store the outcome before anyone is told of it."""
        try:
            await in_thread(lambda: self.folder.write("outcome", encode_outcome(outcome)))
        except OSError as error:
            log.error("can't store the result (%s): it won't outlast a restart", error.strerror)
        self._settle(outcome)
        log.log(
            logging.ERROR if outcome.status in (Status.FAILED, Status.DIVERGED) else logging.INFO,
            "job %s: %s after %d rounds%s",
            *(self.id, outcome.status, outcome.rounds, outcome.reason and f": {outcome.reason}"),
        )

    def _settle(self, outcome: Outcome) -> None:
        self.outcome, self.runner, self.source = outcome, None, None
        self.launched.set()
        self.ended.set()
