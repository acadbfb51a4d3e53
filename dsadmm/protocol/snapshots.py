"""A job's last snapshots. After a restart, all peers go back to the latest that they share.

The job then takes the course that it would have taken, and loses only the rounds since. All peers
take their snapshots after the same rounds, which no later epoch has again. They are kept on disk
alone, since those of a wide fit are as large as all else that a peer holds.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from dsadmm import __version__
from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array, Pack, Shard, checksum
from dsadmm.linalg.lasting import under
from dsadmm.protocol.messages import Payload
from dsadmm.protocol.packing import pack, unpack
from dsadmm.protocol.plan import Plan
from dsadmm.protocol.preparation import Holding

T = TypeVar("T")

# That a peer holds. None is over a sum, and so two snapshots, ahead of another: they share one.
SNAPSHOTS = 3

# What was saved in a place, if it is whole.
SnapshotReader: TypeAlias = Callable[[int], Pack | None]


@dataclass(frozen=True)
class _Entry:
    round: int
    place: int


class Snapshots:
    """One peer's, in one epoch. One is due before each sum, and after a sum's `span` of rounds.

    A snapshot is a few dataclasses, each of another kind.
    """

    def __init__(self, read: SnapshotReader | None, plan: Plan, source: Holding) -> None:
        self._span = 2 * plan.job.network.facts.depth
        # A peer alone has no sums to lose, and is in step with itself.
        self._read, self._plan, self._source = read if self._span else None, plan, source
        self._places: dict[int, int] = {}  # of the earlier ones that may be used, by their rounds
        self._origin: Pack = {}
        self._last: _Entry | None = None
        self._unsaved: tuple[int, Pack] | None = None

    def look_back(self) -> int:
        """Find those of earlier epochs, and return the latest round that any has."""
        latest = 0
        for place in range(SNAPSHOTS):
            if self._read and (arrays := self._read(place)):
                latest = max(latest, int(arrays["round"]))
                if arrays["fingerprint"] == self._fingerprint:
                    self._places[int(arrays["round"])] = place
        return latest

    @property
    def held(self) -> Array:
        """The rounds of those that are of this problem and release."""
        return np.array([*self._places], float)

    def go_back(self, shared: Array) -> None:
        """To the latest of the rounds that all peers have `held`. It is the last to be replaced."""
        if (number := int(shared.max(initial=0))) not in self._places:
            return
        self._last = _Entry(number, self._places[number])
        if not (self._read and (arrays := self._read(self._last.place))):
            raise SolverError("a snapshot was lost while it was read. Run `dsadmm resume`")
        self._origin = arrays

    def recall(self, kind: type[T]) -> T | None:
        """A part of the one that the peers have gone back to, until they take the next."""
        arrays = under(f"{kind.__name__}.", self._origin)
        return unpack(kind, Payload(arrays)) if arrays else None

    def is_due(self, number: int, pause: int) -> bool:
        """After the round `number`, which is `pause` rounds before a sum."""
        has_waited = not self._last or number >= self._last.round + self._span
        return self._read is not None and (has_waited or not pause)

    def add(self, number: int, *parts: Any) -> None:
        place = (self._last.place + 1) % SNAPSHOTS if self._last else 0
        self._last, self._origin = _Entry(number, place), {}
        head = {"round": number, "fingerprint": self._fingerprint}
        self._unsaved = place, pack(head | {type(part).__name__: part for part in parts}).arrays

    def unsaved(self) -> tuple[int, Pack] | None:
        """The latest, once, with its place."""
        latest, self._unsaved = self._unsaved, None
        return latest

    @cached_property
    def _fingerprint(self) -> int:
        """With other rows, settings or neighbours, a snapshot's bound or streams would be false."""
        plan, job, source = self._plan, self._plan.job, self._source
        rows: tuple[Any, ...]
        if isinstance(source, Shard):
            extras = source.extras
            rows = source.X.shape, list(extras), checksum(source.X, source.y, *extras.values())
        else:
            rows = source.digest, source.order, source.summary()  # which shows its policy too
        # What `resume` may set does not count.
        settings = vars(job.settings) | {"max_rounds": 0, "patience": 0}
        members = [(member.name, member.rows, round(member.share, 12)) for member in job.members]
        terms = settings, members, job.network.facts, job.encoding, job.read, job.left_out
        return zlib.crc32(repr((__version__, plan.placement, terms, rows)).encode())
