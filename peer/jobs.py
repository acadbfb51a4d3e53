"""A peer's jobs, one after another: which is assigned, which runs, and what is kept of the rest."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import secrets

from grpc import StatusCode

from dsadmm import __version__
from dsadmm.algorithms.compatibility import check
from dsadmm.errors import BadMessage, InputError
from dsadmm.protocol.outcome import Outcome, Status
from dsadmm.wire.documents import decode_plan
from dsadmm.wire.generated.control_pb2 import StatusResponse
from dsadmm.wire.tls import Credentials
from peer.assignment import Assignment
from peer.counters import Counters
from peer.greeting import Refusal
from peer.runner import Runner
from peer.store import Damaged, Folder, Store
from peer.threads import in_thread

log = logging.getLogger(__name__)

# The last job's result may have been read from another peer a moment before this one is through.
_BUSY_GRACE_SECONDS = 1.0


class Jobs:
    def __init__(
        self, store: Store, name: str, data_file: str | None, credentials: Credentials | None
    ) -> None:
        self.counters = Counters()
        self.lock = asyncio.Lock()  # held through an assignment
        self._store = store
        self._name = name
        self._data_file = data_file
        self._credentials = credentials
        self._process = secrets.token_hex(8)
        self._current: Assignment | None = None  # the latest that was started
        # Stored and not yet started. It binds the peer to nothing, so a distribution that fails
        # half way leaves no peer stuck.
        self._next: Assignment | None = None
        self._trouble = ""

    def recover(self) -> None:
        """Take up what the state directory holds."""
        folders = self._store.folders()
        started = [folder for folder in folders if folder.has("started")]
        self._current = self._load(started[-1]) if started else None
        if folders and not (folders[-1].has("started") or folders[-1].has("outcome")):
            self._next = self._load(folders[-1])
        if self._current and self._current.outcome is None:
            log.info("rejoining job %s", self._current.id)
            self._launch(self._current, fresh=False)

    async def stop(self) -> None:
        """Leave the job as it stands, to be taken up again."""
        if self._current and self._current.task:
            self._current.task.cancel()
            await asyncio.wait([self._current.task])

    def find(self, job: str) -> Assignment:
        """By id, or the latest for ""."""
        for assignment in (self._next, self._current):
            if assignment and job in ("", assignment.id):
                return assignment
        folder = self._store.find(job)
        if folder and folder.has("outcome") and (earlier := self._load(folder)) and earlier.outcome:
            return earlier
        lack = f"this peer has no job {job[:40]}" if job else "this peer has had no job"
        raise Refusal(StatusCode.NOT_FOUND, self._trouble or lack)

    async def admit(self, data: bytes) -> Assignment | None:
        """Refuse a plan before its shard is sent. Returns the job that it resumes, if any."""
        job = decode_plan(data).job
        check(job.settings, job.encoding.features if job.encoding else None)
        if job.encoding is not None and self._data_file is not None:
            raise InputError("this peer has a file of its own (--data), and takes no shard")
        current = self._current
        if current and current.id != job.id and current.running:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(current.ended.wait(), _BUSY_GRACE_SECONDS)
        self._check_free(job.id)
        for held in (self._next, self._current):
            if held and held.id == job.id:
                if job.revision <= held.plan.job.revision and held is not self._next:
                    raise Refusal(StatusCode.ALREADY_EXISTS, f"job {job.id} has started already")
                return held
        return None

    async def assign(self, data: bytes, shard: bytearray | None, held: Assignment | None) -> None:
        """Store an admitted plan. If that fails, what the peer held before is unharmed."""
        plan = decode_plan(data)
        try:
            folder = held.folder if held else self._store.create(plan.job.id)
        except OSError as error:
            raise _disk_refusal(error) from None
        assignment = Assignment(plan, folder)
        try:
            assignment.source = await in_thread(
                lambda: assignment.read_source(self._data_file, shard)
            )
            if shard is not None:
                await in_thread(
                    lambda: folder.write("shard", shard, sha256=plan.member.shard_digest)
                )
            await in_thread(lambda: folder.write("plan", data))
            self._check_free(plan.job.id)
        except BaseException as error:
            if held is None:
                folder.remove()
            if isinstance(error, OSError):
                raise _disk_refusal(error) from None
            raise
        if held is not None and held is self._current:
            await self.stop()
            self._current = None
        folder.drop("outcome")
        if self._next and self._next is not held and not self._next.folder.has("started"):
            self._next.folder.remove()
        self._next, self._trouble = assignment, ""

    def start(self, job: str, revision: int) -> Assignment:
        """Start the job if it is waiting to be. Either way, return it."""
        assignment = self.find(job)
        if assignment is self._next and assignment.plan.job.revision == revision:
            self._current, self._next = assignment, None
            # A peer that can't leave this mark is started again by its neighbours' calls.
            with contextlib.suppress(OSError):
                (assignment.folder.path / "started").touch()
                self._store.prune(assignment.folder)
            log.info("starting job %s as %s", job, assignment.plan.member.name)
            self._launch(assignment, fresh=revision == 0)
        return assignment

    async def cancel(self, assignment: Assignment) -> None:
        reason = f"cancelled at peer {assignment.plan.member.name}"
        if assignment is self._next:
            self._next = None
            await assignment.finish(Outcome(Status.CANCELLED, reason=reason))
            if assignment.folder.has("started"):
                self._current = assignment
            else:
                assignment.folder.drop("shard")
            return
        await assignment.launched.wait()
        if assignment.runner:
            assignment.runner.end(Status.CANCELLED, reason)
        await assignment.ended.wait()

    def neighbours(self) -> list[str]:
        current = self._current
        return current.neighbours if current else []

    def status(self) -> StatusResponse:
        """Also called from the thread that serves the metrics."""
        status = StatusResponse(
            name=self._name,
            process=self._process,
            has_data=self._data_file is not None,
            version=__version__,
            state="idle",
            reason=self._trouble,
        )
        assignment = self._next or self._current
        return assignment.describe(status) if assignment else status

    def _check_free(self, job: str) -> None:
        current = self._current
        if current and current.id != job and current.running:
            raise Refusal(
                StatusCode.FAILED_PRECONDITION,
                f"it is busy with job {current.id}. Wait for that to end, or run `dsadmm cancel`",
            )

    def _load(self, folder: Folder) -> Assignment | None:
        try:
            return Assignment.load(folder)
        except Damaged as error:
            self._trouble = f"{error}. Send the job again with `dsadmm resume [DATA]`"
            log.error("%s", self._trouble)
            return None

    def _launch(self, assignment: Assignment, fresh: bool) -> None:
        assignment.task = asyncio.create_task(self._run(assignment, fresh))

    async def _run(self, assignment: Assignment, fresh: bool) -> None:
        try:
            source = await in_thread(
                lambda: assignment.source or assignment.read_source(self._data_file)
            )
            checkpoint = None if fresh else assignment.read_checkpoint()
        except (InputError, BadMessage) as error:
            await assignment.finish(Outcome(Status.FAILED, reason=str(error)))
            return
        assignment.runner = runner = Runner(
            assignment.plan, source, checkpoint, assignment.folder, self._credentials, self.counters
        )
        assignment.stats = runner.node.stats
        assignment.launched.set()
        try:
            await assignment.finish(await runner.start())
        finally:
            await runner.stop()


def _disk_refusal(error: OSError) -> Refusal:
    return Refusal(
        StatusCode.RESOURCE_EXHAUSTED, f"it can't write to its state directory: {error.strerror}"
    )
