"""Who handed a job to this peer, kept in the job's folder so that it outlasts a restart."""

from __future__ import annotations

import json
import time
from typing import NamedTuple

from dsadmm.wire.generated.control_pb2 import Submission
from dsadmm.wire.tls import same_name
from dsadmm_peer.store import CALLERS_FILE, Damaged, Folder


class Handover(NamedTuple):
    """One assignment of a job: its submission at revision 0, or else a resumption."""

    revision: int
    name: str  # in the caller's certificate; empty without TLS
    address: str
    time: float

    @classmethod
    def now(cls, revision: int, caller: dict[str, str]) -> Handover:
        """`caller` is as the audit log has it."""
        host = caller["address"].rpartition(":")[0]
        return cls(revision, caller.get("name", ""), host, time.time())


def read(files: Folder) -> list[Handover]:
    """The oldest first. A job that an earlier release stored has none."""
    try:
        return [Handover(*entry) for entry in json.loads(files.read(CALLERS_FILE))]
    except Damaged:
        return []


def write(files: Folder, handovers: list[Handover]) -> None:
    files.write(CALLERS_FILE, json.dumps(handovers).encode())


def describe(job: str, handovers: list[Handover], caller: str = "") -> Submission:
    """The job as it is listed for the caller whose certificate has this name."""
    submission = Submission(job=job)
    for handover in handovers:
        if handover.revision == 0:
            submission.submitter, submission.address = handover.name, handover.address
        else:
            submission.resumer = handover.name
        if caller and same_name(caller, handover.name):
            submission.own = True
        submission.time = handover.time
    return submission
