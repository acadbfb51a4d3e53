"""One job as a peer holds it: assigned, running or ended, in memory and on disk."""

from __future__ import annotations

import asyncio
import contextlib
import json
import logging
import zlib

from dsadmm.data.messages import naming
from dsadmm.errors import BadMessage, InputError
from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import SOLVE, Plan
from dsadmm.linalg.arrays import Shard
from dsadmm.participant import Source
from dsadmm.parts.folder import SiteFolder
from dsadmm.parts.site import ProblemSite
from dsadmm.protocol.node import Checkpoint
from dsadmm.protocol.stats import TOTALS, JobStats
from dsadmm.wire.documents import (
    decode_checkpoint,
    decode_outcome,
    decode_plan,
    encode_outcome,
)
from dsadmm.wire.generated.control_pb2 import StatusResponse
from dsadmm.wire.shards import decode_shard, shard_digest
from dsadmm_peer import crashes, submissions
from dsadmm_peer.audit import Audit
from dsadmm_peer.holdings import Holdings
from dsadmm_peer.runner import Runner
from dsadmm_peer.store import Damaged, Folder
from dsadmm_peer.submissions import Handover
from dsadmm_peer.threads import in_thread

log = logging.getLogger(__name__)

_CHANGED = "its file changed during the job, and the model is fitted to the new one"


class Assignment:
    """`files` is where its plan is: the job's `folder`, or that folder's staged files."""

    def __init__(self, plan: Plan, files: Folder, audit: Audit) -> None:
        self.plan, self._audit = plan, audit
        self.files, self.folder = files, Folder(files.path)
        self._storing: asyncio.Future[None] | None = None
        self.neighbours = [plan.job.members[j].name for j in plan.placement.neighbours]
        self.handovers = submissions.read(files) or submissions.read(self.folder)
        self.source: Source | None = None  # from when it is loaded until the job ends
        self.runner: Runner | None = None
        self.task: asyncio.Task[None] | None = None  # set once the job is started
        self.stats = JobStats()
        self.outcome: Outcome | None = None
        self.launched = asyncio.Event()  # it has a runner, or an outcome
        self.ended = asyncio.Event()

    @classmethod
    def load(cls, folder: Folder, audit: Audit) -> Assignment:
        """Raises Damaged if the plan is."""
        assignment = cls(decode_plan(bytes(folder.read("plan"))), folder, audit)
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

    def store(
        self, plan: bytes, own: Holdings, shard: bytearray | None, caller: dict[str, str]
    ) -> None:
        """Read the rows, and write all that a restart needs. A revision accepts a changed file."""
        self.source = source = self._read_source(own, shard)
        if not isinstance(source, Shard | ProblemSite):
            first, _ = self._digests() or (source.digest, "")
            self.files.write("source", json.dumps([first, source.digest]).encode())
            if first != source.digest:
                source.add_notice(_CHANGED)
        elif shard is not None:
            self.files.write("shard", shard, sha256=self.plan.member.shard_digest)
        self.handovers.append(Handover.now(self.plan.job.revision, caller))
        submissions.write(self.files, self.handovers)
        self.files.write("plan", plan)

    def take_effect(self) -> None:
        crashes.forgive(self.folder)
        if self.files.is_staged:
            self.files.promote()
            self.files = self.folder
        # A peer that can't leave this mark is started again by its neighbours' calls.
        with contextlib.suppress(OSError):
            (self.folder.path / "started").touch()

    def read_again(self, own: Holdings) -> Source:
        """The rows after a restart, which must be those that the job was given."""
        with naming(f"peer {self.plan.member.name}"):
            own.check_plan(self.plan)  # the policy may have changed
        source, digests = self._read_source(own), self._digests()
        if not isinstance(source, Shard | ProblemSite) and digests:
            if digests[1] != source.digest:
                raise InputError(
                    f"the file of peer {self.plan.member.name} has changed since the job began. "
                    "Put it back, or keep the new one; then run `dsadmm resume`"
                )
            if digests[0] != source.digest:
                source.add_notice(_CHANGED)
        return source

    async def halt(self) -> None:
        """Stop running, and leave the job as it stands."""
        if self.task:
            self.task.cancel()
            await asyncio.wait([self.task, *filter(None, [self._storing])])
        self.release()
        self.launched.set()

    def release(self) -> None:
        """Let go of the rows, or end the process that holds the peer's problem."""
        if isinstance(self.source, ProblemSite):
            self.source.part.close()
        self.source = None

    def _digests(self) -> list[str] | None:
        """Of the site's file when the job began, and when its latest revision did."""
        try:
            return json.loads(self.folder.read("source"))
        except Damaged:
            return None

    def _read_source(self, own: Holdings, shard: bytearray | None = None) -> Source:
        """The peer's own problem or file, a shard that was just sent, or the stored one."""
        job, member = self.plan.job, self.plan.member
        if job.analysis == SOLVE:
            return own.part(self.plan)
        if job.encoding is None:
            return own.site(self.plan)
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
        except (Damaged, BadMessage) as error:
            log.warning("%s: the saved counts of rounds and bytes are dropped", error)
        return Checkpoint()

    def describe(self, status: StatusResponse) -> StatusResponse:
        job, stats, runner, outcome = self.plan.job, self.stats, self.runner, self.outcome
        status.job, status.revision, status.member = job.id, job.revision, self.plan.member.name
        status.submitter = submissions.describe(job.id, self.handovers).submitter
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
            status.stage = stats.stage
            status.waiting_for.extend(runner.awaited())
            if status.missing:
                status.state = "stalled"
                name = min(status.missing)
                status.reason = f"{name}: {runner.links_by_name[name].trouble}"
        return status

    async def finish(self, outcome: Outcome) -> None:
        """Store the outcome before anyone is told of it."""
        if self.outcome is not None:
            return
        try:
            self._storing = in_thread(lambda: self._store_outcome(outcome))
            await asyncio.shield(self._storing)
        except Exception as error:
            cause = getattr(error, "strerror", None) or type(error).__name__
            log.error("can't store the result (%s): it won't outlast a restart", cause)
        self._audit.note(
            "ended",
            job=self.id,
            revision=self.plan.job.revision,
            status=str(outcome.status),
            reason=outcome.reason,
            rounds=outcome.rounds,
            sums=dict(self.stats.sums),
            sent_bytes=int(self.stats.totals()[TOTALS.index("sent_bytes")]),
        )
        if outcome.status is Status.CONVERGED:  # which can't be resumed
            with contextlib.suppress(OSError):
                self.folder.drop_journal()
        self._settle(outcome)
        log.log(
            logging.ERROR if outcome.status in (Status.FAILED, Status.DIVERGED) else logging.INFO,
            "job %s: %s after %d rounds%s",
            *(self.id, outcome.status, outcome.rounds, outcome.reason and f": {outcome.reason}"),
        )

    def _store_outcome(self, outcome: Outcome) -> None:
        source = self.source
        if isinstance(source, ProblemSite) and isinstance(source.keeper, SiteFolder):
            source.keeper.settle(self.id, has_converged=outcome.status is Status.CONVERGED)
        self.folder.write("outcome", encode_outcome(outcome))

    def _settle(self, outcome: Outcome) -> None:
        self.outcome, self.runner = outcome, None
        self.release()
        self.launched.set()
        self.ended.set()
