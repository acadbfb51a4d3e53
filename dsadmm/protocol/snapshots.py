"""A fit's last snapshots. After a restart, all peers go back to the latest that they share.

The fit then takes the course that it would have taken, and loses only the rounds since. All peers
take their snapshots after the same rounds, which no later epoch has again.
"""

from __future__ import annotations

import zlib
from collections import deque
from collections.abc import Iterable
from functools import cached_property

import numpy as np

from dsadmm import __version__
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Pack, checksum
from dsadmm.protocol.messages import Payload
from dsadmm.protocol.packing import pack, unpack
from dsadmm.protocol.plan import Placement
from dsadmm.solver.sums import SNAPSHOTS, Snapshot

_FINGERPRINT, _PLACE = "fingerprint", "place"
_WIDEST = 100_000  # coefficients. Beyond, the snapshots would cost a peer hundreds of megabytes


class Snapshots:
    """One peer's, in one epoch. They are at least `span` rounds, the length of a sum, apart."""

    def __init__(
        self, problem: LocalProblem, placement: Placement, span: int, earlier: Iterable[Pack]
    ) -> None:
        self._problem, self._placement, self._span = problem, placement, span
        # A peer alone has no sums to lose, and is in step with itself.
        self._are_wanted = span > 0 and problem.dimension <= _WIDEST
        self.kept: deque[Pack] = deque(maxlen=SNAPSHOTS)
        self._unsaved: Pack | None = None
        self._earlier = {round_of(p): p for p in earlier if p[_FINGERPRINT] == self._fingerprint}
        if problem.scaling.pending:
            _ = self._fingerprint  # of the rows as a later epoch will find them

    def earlier(self) -> list[Snapshot]:
        """Those that an earlier epoch kept, unless they are of another problem or release."""
        return [unpack(Snapshot, Payload(arrays)) for arrays in self._earlier.values()]

    def go_on_from(self, origin: Snapshot | None) -> None:
        """All peers hold it, so it stays until they are sure to share a later one."""
        if origin:
            self.kept.append(self._earlier[origin.round])
        self._earlier = {}

    def is_due(self, number: int) -> bool:
        """After the round `number`."""
        has_waited = not self.kept or number >= round_of(self.kept[-1]) + self._span
        return self._are_wanted and has_waited

    def add(self, snapshot: Snapshot) -> None:
        place = (self.kept[-1][_PLACE] + 1) % SNAPSHOTS if self.kept else 0.0
        marks = {_PLACE: np.array(place), _FINGERPRINT: np.array(float(self._fingerprint))}
        self._unsaved = pack(snapshot).arrays | marks
        self.kept.append(self._unsaved)

    def unsaved(self) -> tuple[int, Pack] | None:
        """The latest, once, with the place on disk in which it replaces the oldest."""
        latest, self._unsaved = self._unsaved, None
        return (int(latest[_PLACE]), latest) if latest else None

    @cached_property
    def _fingerprint(self) -> int:
        """With other rows, settings or neighbours, a snapshot's bound or streams would be false."""
        problem, shard = self._problem, self._problem.shard
        settings = vars(problem.settings) | {"max_rounds": 0, "patience": 0}  # `resume` sets these
        rows = shard.X.shape, list(shard.extras), checksum(shard.X, shard.y, *shard.extras.values())
        own = vars(problem) | {"shard": rows, "settings": settings, "scaling": None}
        return zlib.crc32(repr((__version__, self._placement, own)).encode())


def round_of(snapshot: Pack) -> int:
    return int(snapshot["round"])
