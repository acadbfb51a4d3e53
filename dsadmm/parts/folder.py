"""What a site keeps of its last solution, in a folder of its own. Neither file ever leaves it.

solution.json has the values of all the site's variables, and warm.npz what a later job may go on
from. Both are drafted before a job's last sum, and are put in place when the job has converged. So
a site that crashes in that sum, and hears of the result from a neighbour, still has them.
"""

from __future__ import annotations

import json
import logging
import os
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO, Protocol

import numpy as np

from dsadmm.linalg.arrays import Array

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
SOLUTION, WARM = "solution.json", "warm.npz"


@dataclass(frozen=True)
class WarmStart:
    """Where one site's agent stood at the end of a job."""

    job: str
    setting: str  # a digest of the site's variables, the peers, and its row of W
    position: Array
    penalties: Array


class Keeper(Protocol):
    """Keeps a site's own solution, and its warm start."""

    def draft(self, start: WarmStart, variables: dict[str, Array]) -> None:
        """Note the values with which the job may be about to end."""

    def warm_start(self) -> WarmStart | None:
        """Return where the last job that converged has ended, if that is known."""


@dataclass
class InMemory:
    """The keeper of a site that is simulated in its user's own process."""

    start: WarmStart | None = None
    drafted: WarmStart | None = None
    variables: dict[str, Array] = field(default_factory=dict)

    def draft(self, start: WarmStart, variables: dict[str, Array]) -> None:
        self.drafted, self.variables = start, variables

    def warm_start(self) -> WarmStart | None:
        return self.start


class SiteFolder:
    """The keeper of a site that has a folder on disk.

    A failure to write is only logged, since the job's shared result does not depend on it.
    """

    def __init__(self, path: Path) -> None:
        self.path = path

    def draft(self, start: WarmStart, variables: dict[str, Array]) -> None:
        values = {name: _as_lists(value) for name, value in variables.items()}
        solution = {"format_version": FORMAT_VERSION, "job": start.job, "variables": values}
        try:
            with self._open_draft(SOLUTION, start.job) as file:
                file.write(json.dumps(solution, indent=1).encode() + b"\n")
            with self._open_draft(WARM, start.job) as file:
                np.savez(file, format_version=FORMAT_VERSION, **vars(start))
        except OSError as error:
            log.error("can't write its own solution in %s: %s", self.path, error.strerror)

    def settle(self, job: str, has_converged: bool) -> None:
        """Put the job's drafts in the place of the last job's files, or else discard them."""
        try:
            for name in (SOLUTION, WARM):
                draft = self._draft(name, job)
                if has_converged and draft.exists():
                    with draft.open("rb") as file:
                        os.fsync(file.fileno())
                    draft.replace(self.path / name)
            for draft in self.path.glob(".*.draft"):
                draft.unlink()
        except OSError as error:
            log.error("can't keep its own solution in %s: %s", self.path, error.strerror)

    def warm_start(self) -> WarmStart | None:
        try:
            with np.load(self.path / WARM) as stored:
                if stored["format_version"] != FORMAT_VERSION:
                    return None
                job, setting = str(stored["job"]), str(stored["setting"])
                return WarmStart(job, setting, stored["position"], stored["penalties"])
        except (OSError, ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile):
            return None

    def _draft(self, name: str, job: str) -> Path:
        return self.path / f".{job}-{name}.draft"

    def _open_draft(self, name: str, job: str) -> BinaryIO:
        return open(self._draft(name, job), "wb", opener=lambda p, flags: os.open(p, flags, 0o600))


def _as_lists(value: Array) -> object:
    """JSON has no complex numbers, so a complex variable is given as its two parts."""
    if np.iscomplexobj(value):
        return {"real": value.real.tolist(), "imag": value.imag.tolist()}
    return value.tolist()
