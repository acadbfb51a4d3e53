"""Choose the job for `result`, `cancel` or `resume`, and tell the user which one it is."""

from __future__ import annotations

from dsadmm_orchestrator.display import say
from dsadmm_orchestrator.jobs.choosing import Choice, choose_job
from dsadmm_orchestrator.jobs.fleet import Fleet


def announced_job(fleet: Fleet, job_id: str) -> Choice:
    """Choose the job, and tell the user which it is and who submitted it.

    An empty `job_id` means the caller's own latest job, or else the peers' latest.
    """
    choice = choose_job(fleet, job_id)
    say("\n".join(choice.sentences))
    return choice
