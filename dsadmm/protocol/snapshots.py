"""A fit's last snapshots. After a restart, all peers go back to the latest that they share.

The fit then takes the course that it would have taken, and loses only the rounds since. All peers
take their snapshots after the same rounds, which no later epoch has again. They are kept on disk
alone, since those of a wide fit are as large as all else that a peer holds.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial
from typing import TypeAlias

import numpy as np

from dsadmm import __version__
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Pack, checksum
from dsadmm.protocol.messages import Payload
from dsadmm.protocol.packing import pack, unpack
from dsadmm.protocol.plan import Placement
from dsadmm.solver.sums import SNAPSHOTS, Snapshot, Stored

SnapshotReader: TypeAlias = Callable[
    [int], Pack | None
]  # what was saved in a place, if it is whole

_FINGERPRINT = "fingerprint"


@dataclass(frozen=True)
class _Entry:
    round: int
    place: int
    fingerprint: int


class Snapshots:
    """One peer's, in one epoch. One is due before each sum, and after a sum's `span` of rounds."""

    def __init__(self, read: SnapshotReader | None, placement: Placement, span: int) -> None:
        # A peer alone has no sums to lose, and is in step with itself.
        self._read, self._placement, self._span = read if span else None, placement, span
        self._earlier: list[_Entry] = []
        self._last: _Entry | None = None
        self._unsaved: tuple[int, Pack] | None = None
        self._fingerprint: Callable[[], int]

    def look_back(self) -> int:
        """Find those of earlier epochs, and return the latest round that any has."""
        for place in range(SNAPSHOTS):
            if self._read and (arrays := self._read(place)):
                self._earlier.append(_Entry(int(arrays["round"]), place, int(arrays[_FINGERPRINT])))
        return max((entry.round for entry in self._earlier), default=0)

    def of(self, problem: LocalProblem) -> Stored:
        """The earlier ones of this problem and release, of which the later ones will be too."""
        self._fingerprint = cache(partial(_fingerprint, problem, self._placement))
        if self._read and problem.scaling.pending:
            self._fingerprint()  # of the rows as a later epoch will find them
        own = (entry for entry in self._earlier if entry.fingerprint == self._fingerprint())
        return {entry.round: cache(partial(self._go_back, entry)) for entry in own}

    def is_due(self, number: int, pause: int) -> bool:
        """After the round `number`, which is `pause` rounds before a sum."""
        has_waited = not self._last or number >= self._last.round + self._span
        return self._read is not None and (has_waited or not pause)

    def add(self, snapshot: Snapshot) -> None:
        place = (self._last.place + 1) % SNAPSHOTS if self._last else 0
        self._last = entry = _Entry(snapshot.round, place, self._fingerprint())
        mark = {_FINGERPRINT: np.array(float(entry.fingerprint))}
        self._unsaved = place, pack(snapshot).arrays | mark

    def unsaved(self) -> tuple[int, Pack] | None:
        """The latest, once, with its place."""
        latest, self._unsaved = self._unsaved, None
        return latest

    def _go_back(self, entry: _Entry) -> Snapshot:
        """All peers hold this one, so it is the last to be replaced."""
        self._last = entry
        if not (self._read and (arrays := self._read(entry.place))):
            raise SolverError("a snapshot was lost while it was read. Run `dsadmm resume`")
        return unpack(Snapshot, Payload(arrays))


def _fingerprint(problem: LocalProblem, placement: Placement) -> int:
    """With other rows, settings or neighbours, a snapshot's bound or streams would be false."""
    shard = problem.shard
    settings = vars(problem.settings) | {"max_rounds": 0, "patience": 0}  # `resume` sets these
    rows = shard.X.shape, list(shard.extras), checksum(shard.X, shard.y, *shard.extras.values())
    own = vars(problem) | {"shard": rows, "settings": settings, "scaling": None}
    return zlib.crc32(repr((__version__, placement, own)).encode())
