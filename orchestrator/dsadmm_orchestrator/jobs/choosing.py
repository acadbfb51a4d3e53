"""Which job a command means, where several operators share the peers, and whose job it is."""

from __future__ import annotations

from dataclasses import dataclass

from dsadmm.errors import DsadmmError
from dsadmm.job.outcome import Outcome
from dsadmm.job.plan import Job
from dsadmm.wire.generated.control_pb2 import Submission
from dsadmm_orchestrator.jobs.client import each
from dsadmm_orchestrator.jobs.fleet import Fleet


@dataclass(frozen=True)
class Choice:
    job: Job
    outcome: Outcome | None
    submission: Submission
    later: Submission | None  # the job that has started at one of its peers since
    sentences: list[str]  # for the user: which job this is, and which other they may have meant


def choose_job(fleet: Fleet, job_id: str) -> Choice:
    """The job with this id, or else the caller's own latest, or else the peers' latest."""
    reached = fleet.reach()
    answers = each(lambda client: client.submissions(), reached)
    lists = [answer for answer in answers if not isinstance(answer, DsadmmError)]
    own = [next((entry for entry in entries if entry.own), Submission()) for entries in lists]
    own = [entry for entry in own if entry.job]
    latest_own = max(own, key=lambda entry: (entry.started, entry.time), default=Submission())
    job, outcome = fleet.job_at(reached, job_id or latest_own.job)

    # The peer that is believed first gives the story of the job.
    submission, later, earlier = Submission(job=job.id), None, None
    for entries in reversed(lists):
        ids = [entry.job for entry in entries]
        if job.id in ids:
            place = ids.index(job.id)
            submission = entries[place]
            later = next((entry for entry in entries[:place] if entry.started), None)
            earlier = next(iter(entries[place + 1 :]), None)

    sentences = [f"This is {whose(submission)}."]
    if not job_id and later is not None:
        sentences.append(f"It is your latest job. The peers have since started {whose(later)}.")
    elif not job_id and submission.submitter and not submission.own:
        sentences.append("It is the peers' latest job. They hold none of yours.")
    elif not job_id and earlier is not None and not submission.own:
        sentences.append(
            "It is the peers' latest job, and they can't tell whether it is yours. "
            f"For the one before it, give --job {earlier.job}."
        )
    return Choice(job, outcome, submission, later, sentences)


def whose(submission: Submission) -> str:
    """Only a certificate proves a name, so a caller without one is known by its address alone."""
    if submission.submitter:
        origin = f"submitted by {submission.submitter}"
    elif submission.address:
        origin = f"submitted from {submission.address} without TLS"
    else:
        origin = "whose submitter is not on record"
    if submission.resumer not in ("", submission.submitter):
        origin += f", and resumed by {submission.resumer}"
    return f"job {submission.job}, {origin}"
