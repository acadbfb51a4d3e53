"""What an epoch keeps for the next: the peer's own state, and its share of the snapshots."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from dsadmm.linalg.arrays import Pack
from dsadmm.linalg.lasting import prefixed, under
from dsadmm.protocol.messages import Payload
from dsadmm.protocol.packing import pack, unpack
from dsadmm.protocol.rounds import Rounds
from dsadmm.protocol.snapshots import Snapshots
from dsadmm.protocol.stats import JobStats
from dsadmm.solver.peer import PeerSolver

if TYPE_CHECKING:
    from dsadmm.analysis.path import Path
    from dsadmm.analysis.validation import Bookmark

_PATH = "path."  # starts the names of a saved path's arrays


@dataclass(frozen=True)
class WarmStart:
    """What one epoch leaves to the next."""

    iterate: Pack  # the solver's state, and the path's
    dimension: int  # that the iterate belongs to


class Keeper:
    """`earlier` is None in a job's first epoch, when it is sure that no peer has an iterate."""

    def __init__(
        self, earlier: WarmStart | None, snapshots: Snapshots, rounds: Rounds, stats: JobStats
    ) -> None:
        self.bookmark: Bookmark | None = None
        self.recall = snapshots.recall
        self._earlier, self._snapshots = earlier, snapshots
        self._rounds, self._stats = rounds, stats

    def warm_start(self, solver: PeerSolver | None, dimension: int) -> WarmStart:
        path = prefixed(_PATH, pack(self.bookmark.path).arrays) if self.bookmark else {}
        if solver:
            return WarmStart(solver.state() | path, dimension)
        return self._earlier if self._earlier and not path else WarmStart(path, 0)

    def own_iterate(self, dimension: int) -> Pack | None:
        if self._earlier is None:
            return None
        saved = self._earlier.iterate if self._earlier.dimension == dimension else {}
        return {name: array for name, array in saved.items() if not name.startswith(_PATH)}

    def own_path(self, empty: Path) -> Path | None:
        if self._earlier is None:
            return None
        saved = under(_PATH, self._earlier.iterate)
        shapes = {name: array.shape for name, array in pack(empty).arrays.items()}
        fits = shapes == {name: array.shape for name, array in saved.items()}
        return unpack(type(empty), Payload(saved)) if fits else empty

    def mark(self, bookmark: Bookmark) -> None:
        self.bookmark, path, stats = bookmark, bookmark.path, self._stats
        stats.stage = f"cross-validating, λ {min(path.done + 1, path.length)} of {path.length}"
        stats.progress["lambdas_done"] = path.done

    def snapshot(self, solver: Any = None, others: Pack | None = None, pause: int = 0) -> None:
        """If one is due. `others` are the parts of a fit that its solver does not hold."""
        number, compressor = self._stats.rounds, self._rounds.compressor
        if not self._snapshots.is_due(number, pause) or (solver and not solver.takes_snapshots):
            return
        parts: list[Any] = [self.bookmark] if self.bookmark else []
        if solver:
            own, streams = solver.snapshot(pause), compressor.saved() if compressor else {}
            parts.append(replace(own, parts=own.parts | streams | (others or {})))
        self._snapshots.add(number, *parts)
