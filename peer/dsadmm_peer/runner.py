"""The round loop: one job's node, driven by its links, a clock and a folder on disk."""

from __future__ import annotations

import asyncio
import logging
import math
import secrets
import time
from collections import deque

from dsadmm.errors import BadMessage
from dsadmm.job.outcome import Outcome, Status
from dsadmm.job.plan import DELAYED_ROUNDS, SOLVE, Plan
from dsadmm.participant import Participant
from dsadmm.protocol.messages import Message
from dsadmm.wire.codec import frames
from dsadmm.wire.documents import encode_checkpoint
from dsadmm.wire.generated.neighbour_pb2 import Sighting
from dsadmm.wire.tasks import spawn
from dsadmm_peer import crashes
from dsadmm_peer.counters import Counters
from dsadmm_peer.greeting import Greeting
from dsadmm_peer.link import Link
from dsadmm_peer.routes import Routes
from dsadmm_peer.store import Folder
from dsadmm_peer.threads import in_thread

log = logging.getLogger(__name__)

_WATCH_SECONDS = 0.5
_CHECKPOINT_SECONDS = 10.0
_FLUSH_SECONDS = 5.0
_RESTARTS_REMEMBERED = 8  # of each peer, so that a sighting does not go round the graph for ever

# Handing a step to a thread costs more than a small problem's whole step. So a step runs on the
# event loop, but only after a few in a row were quick, and never once any has been very slow.
_QUICK_SECONDS, _SLOW_SECONDS, _QUICK_STEPS = 0.05, 1.0, 4


class Runner:
    def __init__(
        self,
        node: Participant,
        folder: Folder,
        routes: Routes,
        counters: Counters,
    ) -> None:
        self.plan = plan = node.plan
        self.node = node
        self.routes = routes
        self.counters = counters
        job = plan.job
        self.greeting = Greeting(job.id, job.revision, plan.member.name, secrets.token_hex(8))
        self.links = {j: Link(self, j) for j in plan.placement.neighbours}
        self.links_by_name = {link.member.name: link for link in self.links.values()}
        # While a step runs in a thread, nothing else may change the node.
        self.busy = False
        self._folder = folder
        self._idle = asyncio.Event()
        self._new_future = asyncio.get_running_loop().create_future
        self._wake = self._new_future()
        self._ended: asyncio.Future[Outcome] = self._new_future()
        self._tasks: list[asyncio.Task[None]] = []
        self._quick_steps = 0
        # A site's own prox may take any time, or hang, so it never runs on the event loop.
        self._ever_slow = job.analysis == SOLVE
        self._saved_at = time.monotonic()
        self._save_failed = False
        self._sighted: dict[str, deque[str]] = {
            member.name: deque(maxlen=_RESTARTS_REMEMBERED) for member in job.members
        }

    def start(self) -> asyncio.Future[Outcome]:
        self.counters.follow(self.node.stats)
        work = [self._loop(), self._watch()]
        for link in self.links.values():
            whereabouts = link.whereabouts
            work += [link.maintain(), whereabouts.check_leads(link.found), whereabouts.pass_on()]
        self._tasks = [spawn(coroutine) for coroutine in work]
        for task in self._tasks:
            task.add_done_callback(self._fail_if_crashed)
        return self._ended

    async def stop(self) -> None:
        """Save the counts and close the streams, whether or not the job has ended."""
        outcome = self.node.outcome
        for task in self._tasks[:2]:
            task.cancel()
        if not self.busy and (outcome is None or outcome.status is not Status.DIVERGED):
            self._save()
        if outcome is not None and outcome.tally is not None and self.links:
            flushes = [spawn(link.flush()) for link in self.links.values()]
            self._tasks += flushes
            await asyncio.wait(flushes, timeout=_FLUSH_SECONDS)
        for link in self.links.values():
            link.drop()
        for task in self._tasks:
            task.cancel()
        await asyncio.wait(self._tasks)

    def missing(self) -> dict[str, float]:
        return {
            name: link.missing_for() for name, link in self.links_by_name.items() if link.missing
        }

    def awaited(self) -> list[str]:
        """The neighbours that hold this peer up. While it computes, there are none."""
        links = () if self.busy else self.links.values()
        return [link.member.name for link in links if self.node.waits_for(link.index)]

    def end(self, status: Status, reason: str) -> None:
        self.node.end(status, reason)
        self._announce()

    def adopt(self, outcome: Outcome) -> None:
        """A neighbour says that the job has ended."""
        self.node.outcome = self.node.outcome or outcome
        self._announce()

    def spread(self, sighting: Sighting) -> None:
        """Look for a peer that has restarted where it was seen, and tell the neighbours once."""
        known = self._sighted.get(sighting.name)
        if known is None or sighting.incarnation in known:
            return
        known.append(sighting.incarnation)
        for name, link in self.links_by_name.items():
            if name == sighting.name:
                link.whereabouts.consider(sighting)
            else:
                link.whereabouts.tell(sighting)

    async def idle(self) -> None:
        while self.busy:
            await self._idle.wait()

    def meet(self, neighbour: int, incarnation: str) -> None:
        self.node.meet(neighbour, incarnation)
        self._wake_if_ready()

    def receive(self, neighbour: int, message: Message) -> None:
        if not self.node.receive(neighbour, message):
            self.counters.refused += 1
        self._wake_if_ready()

    def _wake_if_ready(self) -> None:
        if self.node.ready and not self._wake.done():
            self._wake.set_result(None)

    async def _loop(self) -> None:
        node, stats = self.node, self.node.stats
        epoch, link_delay = 1, self.plan.job.link_delay
        while node.outcome is None:
            since = time.perf_counter()
            if link_delay and node.rounds < DELAYED_ROUNDS:
                await asyncio.sleep(link_delay)
            if node.ready:
                await asyncio.sleep(0)  # a peer that never has to wait must still serve calls
            while not node.ready:
                self._wake = self._new_future()
                await self._wake
            if node.epoch != epoch:
                epoch = node.epoch
                log.info("epoch %d begins at round %d", epoch, node.rounds)
            stats.wait_seconds += time.perf_counter() - since
            if node.iterating and self._quick_steps >= _QUICK_STEPS and not self._ever_slow:
                messages, refused = self._step()
            else:
                messages, refused = await self._step_in_thread()
            self._send(messages)
            for neighbour, error in refused.items():
                self.links[neighbour].refuse(error)
            overdue = time.monotonic() > self._saved_at + _CHECKPOINT_SECONDS
            if node.outcome is None and (node.checkpoint_due or overdue):
                self._save()
        self._announce()

    def _step(self) -> tuple[dict[int, Message], dict[int, BadMessage]]:
        start = time.perf_counter()
        result = self.node.step()
        seconds = time.perf_counter() - start
        self.node.stats.compute_seconds += seconds
        quick = seconds < _QUICK_SECONDS and self.node.iterating
        self._quick_steps = self._quick_steps + 1 if quick else 0
        # On a crowded machine a step may only have been kept waiting, so ask the processor too.
        if seconds > _SLOW_SECONDS and time.thread_time() > _SLOW_SECONDS:
            self._ever_slow = True
        return result

    async def _step_in_thread(self) -> tuple[dict[int, Message], dict[int, BadMessage]]:
        self.busy = True
        self._idle.clear()
        result = await in_thread(self._step)
        self.busy = False
        self._idle.set()
        return result

    def _send(self, messages: dict[int, Message]) -> None:
        plain = None
        for neighbour, message in messages.items():
            if message.payload is None:
                plain = plain or frames(message)
                self.links[neighbour].send(plain)
            else:
                self.links[neighbour].send(frames(message))

    def _save(self) -> None:
        self._saved_at = time.monotonic()
        try:
            self._folder.write("iterate", encode_checkpoint(self.node.checkpoint()), durable=False)
        except OSError as error:
            if not self._save_failed:
                log.warning("can't save the counts (%s); the job goes on", error.strerror)
            self._save_failed = True
        else:
            self._save_failed = False

    async def _watch(self) -> None:
        named: set[Link] = set()
        well_at = time.monotonic() + min(crashes.WELL_SECONDS, self.plan.job.settings.patience)
        while True:
            await asyncio.sleep(_WATCH_SECONDS)
            if time.monotonic() > well_at and self.node.stats.progress:
                well_at = math.inf
                crashes.forgive(self._folder)
            for link in self.links.values():
                seconds, member = link.missing_for(), link.member
                if seconds > self.plan.job.settings.patience:
                    self.end(
                        Status.FAILED,
                        f"peer {member.name} ({member.address}) was missing for {seconds:.0f} s, "
                        f"as seen from {self.plan.member.name}: {link.trouble}. Start it again or "
                        "mend that link, and run `dsadmm resume`; or go on without its rows with "
                        "`dsadmm resume --without NAME`",
                    )
                elif link.missing and link not in named:
                    named.add(link)
                    log.warning("neighbour %s is missing: %s", member.name, link.trouble)
                elif not seconds and link in named:
                    named.remove(link)
                    log.info("neighbour %s is back", member.name)

    def _announce(self) -> None:
        if self.node.outcome is not None and not self._ended.done():
            self._ended.set_result(self.node.outcome)

    def _fail_if_crashed(self, task: asyncio.Task[None]) -> None:
        """Whatever goes wrong in here ends the job at every peer, rather than hang it."""
        if not task.cancelled() and (error := task.exception()):
            self.end(Status.FAILED, crash_reason(error, self.plan))


def crash_reason(error: BaseException, plan: Plan) -> str:
    """It goes to other peers, so it quotes nothing of the error but its kind."""
    return f"{type(error).__name__} at peer {plan.member.name}: see its log"
