"""A peer's jobs, one after another: which is assigned, which runs, and what is kept of the rest."""

from __future__ import annotations

import asyncio
import contextlib
import ctypes
import gc
import logging
import secrets
from collections.abc import AsyncIterator
from typing import Any

from grpc import StatusCode

from dsadmm import __version__
from dsadmm.algorithms.compatibility import check
from dsadmm.analysis.catalogue import analysis_named
from dsadmm.errors import BadMessage, InputError, PeerError
from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import Plan
from dsadmm.participant import Participant
from dsadmm.wire.channels import PEER_PROTOCOL
from dsadmm.wire.descriptors import need_descriptors
from dsadmm.wire.generated.control_pb2 import StatusResponse, Submission
from dsadmm.wire.tasks import spawn
from dsadmm_peer import crashes, submissions
from dsadmm_peer.assignment import Assignment
from dsadmm_peer.audit import Audit
from dsadmm_peer.counters import Counters
from dsadmm_peer.greeting import Refusal
from dsadmm_peer.holdings import Holdings
from dsadmm_peer.routes import Routes
from dsadmm_peer.runner import Runner, crash_reason
from dsadmm_peer.shelf import FolderShelf
from dsadmm_peer.store import Damaged, Folder, Store
from dsadmm_peer.threads import in_thread

log = logging.getLogger(__name__)

# The last job's result may have been read from another peer a moment before this one is through.
_BUSY_GRACE_SECONDS = 1.0
_WITHDRAWN = "withdrawn"  # a mark in a job's folder


class Jobs:
    """Holds at most one job that has started, and one that is stored and waits to."""

    def __init__(
        self, store: Store, audit: Audit, name: str, holdings: Holdings, routes: Routes
    ) -> None:
        self.counters = Counters()
        self.lock = asyncio.Lock()  # held through an assignment
        self._store = store
        self._name = name
        self.audit, self.holdings = audit, holdings
        self._routes = routes
        self._process = secrets.token_hex(8)
        self._current: Assignment | None = None  # the latest that was started
        # Another job, or a revision of the current one. It binds the peer to nothing and changes
        # nothing, so a distribution that fails half way leaves every peer as it was.
        self._next: Assignment | None = None
        self._reservation = asyncio.Lock()
        self._reserved_for = ""
        self._trouble = ""

    def recover(self) -> None:
        """Take up what the state directory holds."""
        folders = self._store.folders()
        started = [folder for folder in folders if folder.has("started")]
        self._current = self._load(started[-1]) if started else None
        if folders and folders[-1].staged.has("plan"):
            self._next = self._load(folders[-1].staged)
        elif folders and not (folders[-1].has("started") or folders[-1].has("outcome")):
            self._next = self._load(folders[-1])
        if self._current and self._current.outcome is None:
            log.info("rejoining job %s", self._current.id)
            self.audit.note("rejoined", job=self._current.id)
            self._current.task = spawn(self._run(self._current, None, rejoining=True))
        self._register()

    async def stop(self) -> None:
        """Leave the job as it stands, to be taken up again."""
        if self._current:
            await self._current.halt()
            crashes.forgive(self._current.folder)

    def find(self, job: str) -> Assignment:
        """By id, or the latest for "". A revision counts only once it has started."""
        for assignment in self._held():
            if job in ("", assignment.id):
                return assignment
        folder = self._store.find(job)
        if folder and folder.has("outcome") and (earlier := self._load(folder)) and earlier.outcome:
            return earlier
        lack = f"this peer has no job {job[:40]}" if job else "this peer has had no job"
        raise Refusal(StatusCode.NOT_FOUND, self._store.trouble() or self._trouble or lack)

    def listed(self, caller: str) -> list[Submission]:
        """The jobs that it holds or has a result of, the latest first, and who submitted them."""
        found: dict[str, Submission] = {}
        for held in self._held():
            found[held.id] = submissions.describe(held.id, held.handovers, caller)
            found[held.id].started = held is self._current
        for folder in reversed(self._store.folders()):
            if folder.job not in found and folder.has("started") and folder.has("outcome"):
                handovers = submissions.read(folder)
                found[folder.job] = submissions.describe(folder.job, handovers, caller)
                found[folder.job].started = True
        return list(found.values())

    def state_trouble(self) -> str:
        """Why the state directory can't be used, or nothing."""
        return self._store.trouble()

    def waiting(self, job: str, revision: int) -> Assignment | None:
        held = self._next
        return held if held and (held.id, held.plan.job.revision) == (job, revision) else None

    @contextlib.asynccontextmanager
    async def reserved(self, job: str) -> AsyncIterator[None]:
        """Keep other jobs out while this one is handed out."""
        try:
            await asyncio.wait_for(self._reservation.acquire(), _BUSY_GRACE_SECONDS)
        except TimeoutError:
            raise _busy(self._reserved_for) from None
        self._reserved_for = job
        try:
            await self._wait_until_free(job)
            yield
        finally:
            self._reserved_for = ""
            self._reservation.release()

    async def admit(self, plan: Plan) -> None:
        """Refuse a plan before its shard is sent."""
        job, current = plan.job, self._current
        if trouble := self._store.trouble():
            log.error("refused job %s: %s", job.id, trouble)
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, trouble)
        analysis_named(job.analysis)  # only to refuse one that this release lacks
        check(job.settings, job.encoding.features if job.encoding else None)
        if job.encoding is not None and self.holdings.source is not None:
            raise InputError("this peer has a file of its own (--data), and takes no shard")
        self.holdings.check_plan(plan)
        if (folder := self._store.find(job.id)) and folder.has(_WITHDRAWN):
            raise InputError(_withdrawal(plan))
        try:
            need_descriptors(2 * len(plan.placement.neighbours), "this job")
        except PeerError as error:
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, str(error)) from None
        await self._wait_until_free(job.id)
        if current and current.id == job.id and job.revision <= current.plan.job.revision:
            raise Refusal(StatusCode.ALREADY_EXISTS, f"job {job.id} has started already")

    async def assign(
        self, plan: Plan, data: bytes, shard: bytearray | None, about: dict[str, Any]
    ) -> None:
        """Store an admitted plan, whose bytes are `data`. What the peer held before is unharmed."""
        held = next(
            (each for each in (self._current, self._next) if each and each.id == plan.job.id), None
        )
        if held is not None and self._next and self._next.files.is_staged:
            self.withdraw(plan.job.id)
        try:
            files = held.folder.staged if held else self._store.create(plan.job.id)
        except OSError as error:
            raise self._disk_refusal(error) from None
        assignment = Assignment(plan, files, self.audit)
        try:
            await in_thread(lambda: assignment.store(data, self.holdings, shard, about["caller"]))
            self._check_free(plan.job.id)
            self.record("job", **about)
        except BaseException as error:
            assignment.release()
            files.remove()
            if isinstance(error, OSError):
                raise self._disk_refusal(error) from None
            raise
        if self._next and self._next is not held:
            self.withdraw(self._next.id)
        self._next, self._trouble = assignment, ""
        self._register()

    def start(self, job: str, revision: int) -> Assignment:
        """Start the job if it is waiting to be. Either way, return it."""
        if assignment := self.waiting(job, revision):
            previous, self._current, self._next = self._current, assignment, None
            log.info("starting job %s as %s", job, assignment.plan.member.name)
            assignment.task = spawn(self._run(assignment, previous))
            self._register()
        return assignment or self.find(job)

    def withdraw(self, job: str) -> None:
        """Forget a job, or a revision, that has not started."""
        if self._next and self._next.id == job:
            self.audit.note(
                "ended", job=job, revision=self._next.plan.job.revision, status="not started"
            )
            self._next.release()
            self._next.files.remove()
            self._next = None

    def record(self, event: str, **details: Any) -> None:
        """Write down what was accepted. A site with data of its own sends nothing unrecorded."""
        if not self.holdings.has_secrets:
            return self.audit.note(event, decision="accepted", **details)
        try:
            self.audit.record(event, decision="accepted", **details)
        except OSError as error:
            reason = (
                f"it can't write its audit log, so it sends nothing: {self._store.explain(error)}"
            )
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, reason) from None

    def bar(self, assignment: Assignment) -> None:
        """The site takes no further part in this job, even if it is resumed."""
        try:
            assignment.folder.mark(_WITHDRAWN)
        except OSError as error:
            raise self._disk_refusal(error) from None

    async def cancel(self, assignment: Assignment) -> None:
        reason = f"cancelled at peer {assignment.plan.member.name}"
        reason = _withdrawal(assignment.plan) if assignment.folder.has(_WITHDRAWN) else reason
        if assignment is self._next:
            self._next = None
            await assignment.finish(Outcome(Status.CANCELLED, reason=reason))
            with contextlib.suppress(OSError):
                assignment.folder.drop("shard")
            return
        self.withdraw(assignment.id)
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
            has_data=self.holdings.source is not None,
            has_problem=self.holdings.problem is not None,
            relay=self._routes.relay is not None,
            version=__version__,
            peer_protocol=PEER_PROTOCOL,
            state="idle",
            reason=self._trouble,
        )
        held = self._held()
        return held[0].describe(status) if held else status

    def _disk_refusal(self, error: OSError) -> Refusal:
        return Refusal(StatusCode.RESOURCE_EXHAUSTED, self._store.explain(error))

    def _held(self) -> list[Assignment]:
        """The latest first."""
        waiting, current = self._next, self._current
        revising = waiting and current and waiting.id == current.id
        return [each for each in (None if revising else waiting, current) if each]

    def _register(self) -> None:
        self._routes.register_for(each.plan for each in (self._next, self._current) if each)

    async def _wait_until_free(self, job: str) -> None:
        current = self._current
        if current and current.id != job and current.running:
            with contextlib.suppress(TimeoutError):
                await asyncio.wait_for(current.ended.wait(), _BUSY_GRACE_SECONDS)
        self._check_free(job)

    def _check_free(self, job: str) -> None:
        current = self._current
        if current and current.id != job and current.running:
            raise _busy(current.id)
        if self._reserved_for not in ("", job):
            raise _busy(self._reserved_for)

    def _load(self, files: Folder) -> Assignment | None:
        try:
            return Assignment.load(files, self.audit)
        except (Damaged, BadMessage) as error:
            self._trouble = f"{error}. Send the job again with `dsadmm resume [DATA]`"
            log.error("%s", self._trouble)
            return None

    async def _run(
        self, assignment: Assignment, previous: Assignment | None, rejoining: bool = False
    ) -> None:
        """Whatever goes wrong in here ends the job, so that no one waits for it."""
        try:
            if rejoining:
                crashes.note_rejoining(assignment.folder, assignment.plan)
            else:
                if previous:
                    await previous.halt()
                assignment.take_effect()
                with contextlib.suppress(OSError):
                    self._store.prune(assignment.folder)
            await self._drive(assignment, fresh=not (rejoining or assignment.plan.job.revision))
        except (InputError, BadMessage) as error:
            await assignment.finish(Outcome(Status.FAILED, reason=str(error)))
        except Exception as error:
            if isinstance(error, OSError) and (trouble := self._store.trouble()):
                reason = f"peer {assignment.plan.member.name}: {trouble}"
            else:
                log.error("the job crashed", exc_info=error)
                reason = crash_reason(error, assignment.plan)
            await assignment.finish(Outcome(Status.FAILED, reason=reason))
        asyncio.get_running_loop().call_later(0.1, _release_memory)

    async def _drive(self, assignment: Assignment, fresh: bool) -> None:
        source = assignment.source
        if source is None:
            source = await in_thread(lambda: assignment.read_again(self.holdings))
            assignment.source = source
        checkpoint = None if fresh else assignment.read_checkpoint()
        shelf = FolderShelf(assignment.folder)
        node = Participant(assignment.plan, source, checkpoint, shelf)
        assignment.runner = runner = Runner(node, assignment.folder, self._routes, self.counters)
        assignment.stats = runner.node.stats
        assignment.launched.set()
        try:
            await assignment.finish(await runner.start())
        finally:
            shelf.close()
            await runner.stop()


def _release_memory() -> None:
    """A job's rows hang in reference cycles, and glibc keeps what is freed for later."""
    gc.collect()
    with contextlib.suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)


def _withdrawal(plan: Plan) -> str:
    name = plan.member.name
    return f"site {name} has withdrawn from the job. To go on: dsadmm resume --without {name}"


def _busy(job: str) -> Refusal:
    return Refusal(
        StatusCode.FAILED_PRECONDITION,
        f"it is busy with job {job}. Wait for that to end, or run `dsadmm cancel --job {job}`",
    )
