"""Whose mistake it was: the user's, a neighbour's, or the job's.

An error's class gives it its code. docs/reference/notices.md lists the codes.
"""

from dsadmm.notices import Severity


class DsadmmError(Exception):
    """Base of every error that dsadmm raises on purpose. Its text is written for the user."""

    code = "error"
    severity = Severity.ERROR


class InputError(DsadmmError, ValueError):
    """A file, an option or a graph can't be used. The command line exits with 2."""

    code = "bad-input"


class UnsuitableMethod(InputError):
    """A method can't solve a problem of this kind. `reason` says why, without the advice."""

    code = "unsuitable-method"

    def __init__(self, reason: str, advice: str = "") -> None:
        super().__init__(f"{reason}. {advice}" if advice else reason)
        self.reason = reason


class PeerError(DsadmmError):
    """A peer can't be reached, or refused a call. The command line exits with 1."""

    code = "peer-error"


class JobFailed(PeerError):
    """The peers took the job, but it failed, diverged or was cancelled, and left no model."""

    code = "job-failed"


class BadMessage(DsadmmError):
    """A neighbour sent something that the protocol forbids. The message is dropped."""

    code = "bad-message"


class SolverError(DsadmmError):
    """An inner solver gave up. If no slower one can take over, the job ends as failed."""

    code = "solver-error"
