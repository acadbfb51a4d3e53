"""The answers that a peer has been sent, from which its program is run again after a crash.

Sums are numbered from 1, and every entry belongs to one of them.

    answer   what the sum's answer was. It is written last, and so marks the sum as done
    total    at the root, the merged term, from which it works out that answer again
    agent    the state of the agent that has iterated before or beside the sum
    loop     the state of a `Loop` whose step ended after the sum

No peer can finish a sum before all have finished the one before. So after a crash the peers'
journals differ by one sum at most, and each peer must be able to go on from either of its last
two. Whatever an older agent or loop entry makes needless is deleted.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from dsadmm.linalg.arrays import checksum
from dsadmm.protocol.messages import Payload

ANSWER, TOTAL, AGENT, LOOP = "answer", "total", "agent", "loop"
_FINGERPRINT = "fingerprint"


class Shelf(Protocol):
    """Where a journal is kept. A write may fail in silence, and an entry may be damaged later."""

    def names(self) -> list[str]: ...

    def read(self, name: str) -> Payload | None:
        """None if it is missing or damaged."""

    def write(self, name: str, payload: Payload) -> None: ...

    def remove(self, name: str) -> None: ...


class BrokenJournal(Exception):
    """An entry that is needed is missing, or the program no longer gives what it holds."""


class Entry(NamedTuple):
    """An entry's name."""

    number: int  # of its sum
    kind: str
    series: int = 0  # for an agent or a loop, how many sums had been done when it began

    def __str__(self) -> str:
        return f"{self.number}-{self.kind}-{self.series}"

    @classmethod
    def parse(cls, name: str) -> Entry | None:
        try:
            number, kind, series = name.split("-")
            return cls(int(number), kind, int(series))
        except ValueError:
            return None


class Journal:
    """One peer's journal of one job. With no shelf it keeps nothing.

    `fingerprint` must change whenever the program would: with the rows, the settings, the graph or
    the release. A journal that was written under another fingerprint is dropped.
    """

    def __init__(self, shelf: Shelf | None, fingerprint: Callable[[], str]) -> None:
        self._shelf, self._fingerprint = shelf, fingerprint
        self._entries: set[Entry] = set()
        self._is_open = False

    def open(self) -> None:
        """Find out what the shelf holds. Only the first call does anything."""
        if self._shelf is None or self._is_open:
            return
        self._is_open, fingerprint = True, self._fingerprint()
        self._entries = set(filter(None, map(Entry.parse, self._shelf.names())))
        stored = self._shelf.read(_FINGERPRINT)
        if stored is None or stored.text != fingerprint:
            self.cut_back(0)
            self._shelf.write(_FINGERPRINT, Payload(text=fingerprint))

    @property
    def is_kept(self) -> bool:
        return self._shelf is not None

    def last_two(self) -> list[tuple[int, int]]:
        """The number of each sum that this peer can go on from, and a checksum of its answer."""
        numbers = sorted(entry.number for entry in self._entries if entry.kind == ANSWER)[-2:]
        answers = {number: self.find(Entry(number, ANSWER)) for number in numbers}
        return [(number, digest(answer)) for number, answer in answers.items() if answer]

    def cut_back(self, number: int) -> None:
        """Forget all that came after this sum. With 0, forget everything."""
        later = [entry for entry in self._entries if entry.number > number or number == 0]
        for entry in sorted(later, reverse=True):
            self._remove(entry)

    def find(self, entry: Entry) -> Payload | None:
        if self._shelf is None or entry not in self._entries:
            return None
        return self._shelf.read(str(entry))

    def read(self, entry: Entry) -> Payload:
        payload = self.find(entry)
        if payload is None:
            raise BrokenJournal
        return payload

    def latest(self, kind: str, series: int) -> Entry | None:
        own = (entry for entry in self._entries if (entry.kind, entry.series) == (kind, series))
        return max(own, default=None)

    def write(self, entry: Entry, payload: Payload) -> None:
        if self._shelf is None:
            return
        self._shelf.write(str(entry), payload)
        self._entries.add(entry)
        if entry.kind == ANSWER:
            self._prune(entry.number - 1)

    def _prune(self, oldest: int) -> None:
        """Delete what is not needed to go on from the sum `oldest`, or from a later one."""
        reached = [entry for entry in self._entries if entry.number <= oldest]
        for state in [entry for entry in reached if entry.kind not in (ANSWER, TOTAL)]:
            for entry in reached:
                if entry in self._entries and _replaces(state, entry):
                    self._remove(entry)

    def _remove(self, entry: Entry) -> None:
        assert self._shelf is not None
        self._shelf.remove(str(entry))
        self._entries.discard(entry)


def _replaces(state: Entry, other: Entry) -> bool:
    """An agent's state replaces its earlier ones. A loop's replaces all since the loop began."""
    if other.number >= state.number:
        return False
    if (other.kind, other.series) == (state.kind, state.series):
        return True
    return state.kind != AGENT and other.number > state.series


def digest(payload: Payload) -> int:
    """A checksum that does not depend on the order of the arrays."""
    arrays = (array for _, array in sorted(payload.arrays.items()))
    return checksum(np.frombuffer(payload.text.encode(), np.uint8), *arrays)
