"""The record of who submitted a job to this peer, and of who resumed it.

It is kept in the job's folder, so that it outlasts a restart.
"""

from __future__ import annotations

import json
import time
from typing import NamedTuple

from dsadmm.errors import InputError
from dsadmm.wire.generated.control_pb2 import Submission
from dsadmm.wire.tls import same_name
from dsadmm_peer.store import CALLERS_FILE, Damaged, Folder


class Handover(NamedTuple):
    """One occasion on which a caller gave the job to this peer.

    Revision 0 is the job's submission, and each later revision is a resumption.
    """

    revision: int
    name: str  # in the caller's certificate; empty without TLS
    address: str  # the caller's host, without the port
    time: float  # Unix time

    @classmethod
    def now(cls, revision: int, caller: dict[str, str]) -> Handover:
        """Make a handover dated now. `caller` has the audit log's fields for a caller."""
        host = caller["address"].rpartition(":")[0]
        return cls(revision, caller.get("name", ""), host, time.time())


def read(files: Folder) -> list[Handover]:
    """Read a job's handovers, oldest first.

    There are none if an earlier release stored the job, or if the record can't be understood. The
    record only informs people, so it must not keep the peer from running or listing its jobs.
    """
    try:
        return [
            Handover(int(revision), str(name), str(address), float(when))
            for revision, name, address, when in json.loads(files.read(CALLERS_FILE))
        ]
    except (Damaged, InputError, TypeError, ValueError):  # InputError is for a later format
        return []


def write(files: Folder, handovers: list[Handover]) -> None:
    files.write(CALLERS_FILE, json.dumps(handovers).encode())


def describe(job: str, handovers: list[Handover], caller: str = "") -> Submission:
    """Sum up a job's handovers as an entry in the peer's list of jobs.

    `caller` is the name in the certificate of whoever asks for the list. The job is marked as
    their own if they submitted or resumed it.
    """
    submission = Submission(job=job)
    for handover in handovers:
        if handover.revision == 0:
            submission.submitter = handover.name
            submission.address = handover.address
        else:
            submission.resumer = handover.name
        if caller and same_name(caller, handover.name):
            submission.own = True
        submission.time = handover.time
    return submission
