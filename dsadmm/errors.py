"""Whose mistake it was: the user's, a neighbour's, or the job's."""


class DsadmmError(Exception):
    """Base of every error that dsadmm raises on purpose. Its text is written for the user."""


class InputError(DsadmmError, ValueError):
    """A file, an option or a graph can't be used. The command line exits with 2."""


class PeerError(DsadmmError):
    """A peer can't be reached, or refused a call. The command line exits with 1."""


class BadMessage(DsadmmError):
    """A neighbour sent something that the protocol forbids. The message is dropped."""


class SolverError(DsadmmError):
    """An inner solver gave up. If no slower one can take over, the job ends as failed."""
