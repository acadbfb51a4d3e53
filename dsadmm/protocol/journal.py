"""A peer's record of the answers that it was sent, which it replays after a crash.

Sums are numbered from 1, and every entry belongs to one of them.

    answer   the sum's answer. It is written after the next two, and so marks the sum as done
    total    at the root, the merged term, from which it works out that answer again
    agent    the agent that has iterated before or beside the sum: its states at the start and end
    loop     the state of a `Loop` whose step ended after the sum

No peer can finish a sum before all have finished the one before. So after a crash the peers'
journals differ by one sum at most, and each peer must be able to go on from either of its last
two. An entry that neither of those needs is deleted.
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
    """Storage for a journal's entries, by name. A write may fail silently, or be damaged later."""

    def names(self) -> list[str]: ...

    def read(self, name: str) -> Payload | None:
        """Return the entry, or None if it is missing or damaged."""

    def write(self, name: str, payload: Payload) -> None: ...

    def remove(self, name: str) -> None: ...


class BrokenJournal(Exception):
    """An entry that is needed is missing, or the program no longer gives what it holds."""


class Entry(NamedTuple):
    """The name under which one entry of the journal is stored."""

    number: int  # of the sum that it belongs to
    kind: str  # ANSWER, TOTAL, AGENT, or LOOP followed by the name of the state's type
    # Tells one agent or loop from another: the number of sums that were done when it began.
    series: int = 0

    def __str__(self) -> str:
        return f"{self.number}-{self.kind}-{self.series}"

    @classmethod
    def parse(cls, name: str) -> Entry | None:
        """Read a name that `str` made. Return None for any other."""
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
        self._shelf = shelf
        self._fingerprint = fingerprint
        self._entries: set[Entry] = set()
        self._is_open = False

    def open(self) -> None:
        """Find out what the shelf holds. Only the first call does anything."""
        if self._shelf is None or self._is_open:
            return
        fingerprint = self._fingerprint()
        self._is_open = True
        self._entries = {entry for name in self._shelf.names() if (entry := Entry.parse(name))}
        stored = self._shelf.read(_FINGERPRINT)
        if stored is None or stored.text != fingerprint:
            self.cut_back(0)
            self._shelf.write(_FINGERPRINT, Payload(text=fingerprint))

    @property
    def is_kept(self) -> bool:
        return self._shelf is not None

    def last_two(self) -> list[tuple[int, int]]:
        """Return the number and the answer's checksum of each sum that this peer can go on from."""
        numbers = sorted(entry.number for entry in self._entries if entry.kind == ANSWER)[-2:]
        answers = {number: self.find(Entry(number, ANSWER)) for number in numbers}
        return [(number, digest(answer)) for number, answer in answers.items() if answer]

    def cut_back(self, number: int) -> None:
        """Forget all that came after this sum. With 0, forget everything."""
        later = [entry for entry in self._entries if entry.number > number or number == 0]
        for entry in sorted(later, reverse=True):
            self._remove(entry)

    def find(self, entry: Entry) -> Payload | None:
        """Return what an entry holds, or None if it is missing or damaged."""
        if self._shelf is None or entry not in self._entries:
            return None
        return self._shelf.read(str(entry))

    def read(self, entry: Entry) -> Payload:
        """Return what an entry holds. Raise BrokenJournal if it is missing or damaged."""
        payload = self.find(entry)
        if payload is None:
            raise BrokenJournal
        return payload

    def latest(self, kind: str, series: int) -> Entry | None:
        """Return the newest entry of one agent or loop, if it has any."""
        own = (entry for entry in self._entries if (entry.kind, entry.series) == (kind, series))
        return max(own, default=None)

    def write(self, entry: Entry, payload: Payload) -> None:
        """Store an entry. An answer completes its sum, so older entries may then be deleted."""
        if self._shelf is None:
            return
        self._shelf.write(str(entry), payload)
        self._entries.add(entry)
        if entry.kind == ANSWER:
            self._prune(entry.number - 1)

    def _prune(self, oldest: int) -> None:
        """Delete what is not needed to go on from the sum `oldest`, or from a later one."""
        reached = [entry for entry in self._entries if entry.number <= oldest]
        states = [entry for entry in reached if entry.kind not in (ANSWER, TOTAL)]
        for state in states:
            for entry in reached:
                if entry in self._entries and _replaces(state, entry):
                    self._remove(entry)

    def _remove(self, entry: Entry) -> None:
        assert self._shelf is not None
        self._shelf.remove(str(entry))
        self._entries.discard(entry)


def _replaces(state: Entry, other: Entry) -> bool:
    """Whether an agent's or a loop's `state` makes the `other` entry needless.

    An agent's state replaces its own earlier ones. A loop's replaces all since the loop began.
    """
    if other.number >= state.number:
        return False
    if (other.kind, other.series) == (state.kind, state.series):
        return True
    return state.kind != AGENT and other.number > state.series


def digest(payload: Payload) -> int:
    """Return a checksum of the payload that does not depend on the order of its arrays."""
    arrays = (array for _, array in sorted(payload.arrays.items()))
    return checksum(np.frombuffer(payload.text.encode(), np.uint8), *arrays)
