"""A fit's last snapshots. After a restart, all peers go back to the latest that they share.

The fit then takes the course that it would have taken, and loses only the rounds since. All peers
take their snapshots after the same rounds, which no later epoch has again.
"""

from __future__ import annotations

import zlib
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from dsadmm import __version__
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Pack
from dsadmm.protocol.compression import Compressor
from dsadmm.protocol.messages import Payload
from dsadmm.protocol.packing import pack, unpack
from dsadmm.protocol.plan import Placement
from dsadmm.solver.peer import PeerSolver
from dsadmm.solver.sums import SNAPSHOTS, Snapshot

_FINGERPRINT = "fingerprint"
_WIDEST = 100_000  # coefficients. Beyond, the snapshots would cost a peer hundreds of megabytes


class Snapshots:
    """One peer's, in one epoch. They are at least the length of a sum apart."""

    def __init__(self, problem: LocalProblem, placement: Placement) -> None:
        self._problem, self._placement, self._span = problem, placement, 2 * problem.graph.depth
        # A peer alone has no sums to lose, and is in step with itself.
        self._are_wanted = self._span > 0 and problem.dimension <= _WIDEST
        self.kept: deque[Pack] = deque(maxlen=SNAPSHOTS)
        self._taken = self._handed_out = 0

    def take(
        self, solver: PeerSolver, compressor: Compressor | None, number: int, pause: int
    ) -> None:
        """If one is due after the round `number`, which is `pause` rounds before a sum."""
        is_due = not self.kept or number >= round_of(self.kept[-1]) + self._span
        if is_due and self._are_wanted and solver.takes_snapshots:
            own = solver.snapshot(number, pause)
            streams = compressor.saved() if compressor else {}
            arrays = pack(replace(own, parts=own.parts | streams)).arrays
            self.kept.append(arrays | {_FINGERPRINT: np.array(float(self._fingerprint))})
            self._taken += 1

    def unsaved(self) -> tuple[int, Pack] | None:
        """The latest, once, with the place on disk in which it replaces the oldest."""
        if self._handed_out == self._taken:
            return None
        self._handed_out = self._taken
        return self._taken % SNAPSHOTS, self.kept[-1]

    def read(self, packs: Iterable[Pack]) -> list[Snapshot]:
        """Those that an earlier epoch kept, unless they are of another problem or release."""
        own = (arrays for arrays in packs if arrays[_FINGERPRINT] == self._fingerprint)
        return [unpack(Snapshot, Payload(arrays)) for arrays in own]

    @cached_property
    def _fingerprint(self) -> int:
        """With other rows, settings or neighbours, a snapshot's bound or streams would be false."""
        problem, shard = self._problem, self._problem.shard
        X: Any = shard.X
        cells = [X]
        if not isinstance(X, np.ndarray):
            X = X if X.has_sorted_indices else X.sorted_indices()  # SciPy may sort them at any time
            cells = [X.data, X.indices, X.indptr]
        settings = vars(problem.settings) | {"max_rounds": 0, "patience": 0}  # `resume` sets these
        shape = X.shape, list(shard.extras)
        rest = __version__, self._placement, vars(problem) | {"shard": shape, "settings": settings}
        code = zlib.crc32(repr(rest).encode())
        for array in (*cells, shard.y, *shard.extras.values()):
            code = zlib.crc32(array.ravel("K").data, code)
        return code


def round_of(snapshot: Pack) -> int:
    return int(snapshot["round"])
