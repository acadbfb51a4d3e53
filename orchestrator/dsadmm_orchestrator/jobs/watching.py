"""Following a job to its end, which the job does not need, and ending it on an interrupt."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace

from dsadmm.errors import DsadmmError, PeerError
from dsadmm.job.outcome import Outcome
from dsadmm.job.plan import Job
from dsadmm.wire.generated.control_pb2 import StatusResponse
from dsadmm_orchestrator.jobs.client import PeerClient, UnknownJob, Unreachable, each
from dsadmm_orchestrator.jobs.fleet import Fleet

_TICK_SECONDS = 0.25
_SURVEY_SECONDS = 2.0  # with no new round for this long, all the peers are asked why
_START_SECONDS = 30.0  # for a job that is only assigned to be started
_SETTLE_SECONDS = 3.0
_CANCEL_SECONDS = 10.0
OPEN_STATES = ("assigned", "running", "stalled")


@dataclass(frozen=True)
class Progress:
    rounds: int = 0
    figures: dict[str, float] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    broken: tuple[str, ...] = ()  # links between peers that both answer
    stage: str = ""
    awaited: tuple[str, ...] = ()  # peers that hold the others up, and wait for no one


def outages(answers: Sequence[StatusResponse]) -> tuple[dict[str, float], dict[str, float]]:
    """The missing peers and the broken links of one job, with their seconds.

    A peer that its neighbour misses, but that answers us and is at the job, has lost only a link.
    """
    working = {status.member for status in answers if status.state in ("running", "stalled")}
    peers: dict[str, float] = {}
    links: dict[str, float] = {}
    for status in answers:
        for name, seconds in status.missing.items():
            link = " and ".join(sorted((status.member, name)))
            table, key = (links, link) if name in working else (peers, name)
            table[key] = max(seconds, table.get(key, 0))
    return dict(sorted(peers.items())), dict(sorted(links.items()))


def follow(
    job: Job, clients: Sequence[PeerClient], show: Callable[[Progress], None] = lambda _: None
) -> tuple[Job, Outcome]:
    """Watch one peer, and move to another if it goes away."""
    watched, progress = 0, Progress()
    forgetful: set[PeerClient] = set()
    began = heard = moved = time.monotonic()
    while True:
        client = clients[watched % len(clients)]
        try:
            status = client.status()
            now = time.monotonic()
            if status.job == job.id and status.state == "assigned" and now > began + _START_SECONDS:
                raise PeerError(f"job {job.id} was handed out but never started. Submit it again")
            if status.job == job.id and status.rounds != progress.rounds:
                progress, moved = (
                    Progress(status.rounds, dict(status.progress), stage=status.stage),
                    now,
                )
            ended = client.wait(job.id, _TICK_SECONDS)
            heard = time.monotonic()
            forgetful.clear()
            if ended:
                if ended[0].revision >= job.revision:
                    _settle(job, clients)
                    return ended
                watched += 1  # a peer that the resume has not reached
                time.sleep(_TICK_SECONDS)
        except (Unreachable, UnknownJob) as error:
            watched += 1
            if isinstance(error, UnknownJob):
                forgetful.add(client)
            if len(forgetful) == len(clients):
                raise PeerError(
                    f"no peer has job {job.id} any more: their state is lost. Submit it again"
                ) from None
            if time.monotonic() > heard + job.settings.patience + _SETTLE_SECONDS:
                raise PeerError(f"no peer of job {job.id} answers. Last: {error}") from None
            time.sleep(_TICK_SECONDS / len(clients))
        if time.monotonic() > moved + _SURVEY_SECONDS:
            answers = _survey(job, clients)
            missing, broken = map(tuple, outages(answers))
            awaited = {name for status in answers for name in status.waiting_for}
            awaited -= {status.member for status in answers if status.waiting_for}
            progress = replace(
                progress, missing=missing, broken=broken, awaited=tuple(sorted(awaited))
            )
            moved = time.monotonic()
        show(progress)


@contextmanager
def cancelled_on_interrupt(fleet: Fleet) -> Iterator[None]:
    """Cancel the job that the block submits to `fleet`, if Ctrl-C or the like ends the block.

    The exception goes on once the peers are free. If some peer has not confirmed that in time, the
    exception carries a note that says so.
    """
    try:
        yield
    except DsadmmError:
        raise  # the job was not started, or no peer can be told
    except BaseException as error:
        job = fleet.submitted
        if job is not None and not _cancel_everywhere(fleet, job):
            error.add_note(
                f"Job {job} may still be running, since not every peer has answered. "
                f"End it with `dsadmm cancel --job {job}`."
            )
        raise


def _cancel_everywhere(fleet: Fleet, job: str) -> bool:
    """Whether every peer is rid of the job. Pressing Ctrl-C again does not cut this short."""
    verdict: list[bool] = []

    def cancel() -> None:
        fleet.hang_up()  # the interrupt may have left its channels in any state
        with fleet.redial() as fresh:
            answers = each(lambda client: client.cancel(job), fresh.named)
            errors = [answer for answer in answers if isinstance(answer, DsadmmError)]
            verdict.append(all(isinstance(error, UnknownJob) for error in errors))

    deadline = time.monotonic() + _CANCEL_SECONDS
    with suppress(KeyboardInterrupt):
        threading.Thread(target=cancel, daemon=True).start()
    while not verdict and time.monotonic() < deadline:
        with suppress(KeyboardInterrupt):
            time.sleep(0.02)
    return verdict == [True]


def _survey(job: Job, clients: Sequence[PeerClient]) -> list[StatusResponse]:
    answers = each(lambda client: client.status(_SURVEY_SECONDS), clients)
    return [a for a in answers if not isinstance(a, DsadmmError) and a.job == job.id]


def _settle(job: Job, clients: Sequence[PeerClient]) -> None:
    """Give the other peers a moment to end too, so that what the user does next finds them free."""
    deadline = time.monotonic() + _SETTLE_SECONDS
    while any(status.state in OPEN_STATES for status in _survey(job, clients)):
        if time.monotonic() > deadline:
            return
        time.sleep(0.02)
