"""What a peer counts and remembers over a whole job, from epoch to epoch."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from dsadmm.linalg.arrays import Array, Pack
from dsadmm.protocol.stages import Tell

# What the root may say of the job's progress; any of them may be absent.
PROGRESS = ("objective", "suboptimality", "primal_residual", "dual_residual")
HISTORY = ("round", *PROGRESS)
TOTALS = ("messages", "sent_bytes", "received_bytes", "compute_seconds", "wait_seconds")

# Each point of the history is this much later than the last, so it grows with log(rounds).
_SPACING = 1.01
_SUM = "sum."  # starts the name under which a count of terms is saved
_MATRICES = ("triangle", "hessian", "sketch.image")  # fields that hold products of columns


@dataclass
class Traffic:
    """Messages and their serialized bytes, by kind. One that is sent again counts once."""

    messages_out: Counter[str] = field(default_factory=Counter)
    messages_in: Counter[str] = field(default_factory=Counter)
    bytes_out: Counter[str] = field(default_factory=Counter)
    bytes_in: Counter[str] = field(default_factory=Counter)

    @property
    def sent_bytes(self) -> int:
        return self.bytes_out.total()


class JobStats:
    """One peer's counts of rounds, bytes and seconds, and the history of the root's figures."""

    def __init__(self, rounds: int = 0, iterations: int = 0, saved: Pack | None = None) -> None:
        # The job's counts. They jump when the peers compare them at the start of an epoch.
        self.rounds = rounds
        self.iterations = iterations
        self.are_counts_exact = True  # False after a restart, until then
        # The counts since this peer last started, which never jump.
        self.own_rounds = 0
        self.own_iterations = 0
        self.traffic = Traffic()
        # The protocol has no clock, so its caller adds to these.
        self.compute_seconds = 0.0
        self.wait_seconds = 0.0
        # The latest figures and stage that the program has reported with `Tell`.
        self.progress: dict[str, float] = {}
        self.stage = ""
        # How many terms of each kind have left this peer, restarts included.
        self.sums: Counter[str] = Counter()
        self._totals_before_restart = np.zeros(len(TOTALS))
        self._history: list[list[float]] = []  # each point has the columns of HISTORY
        if saved:
            self._totals_before_restart = saved["totals"]
            self._history = saved["history"].tolist()
            for name, count in saved.items():
                if name.startswith(_SUM):
                    self.sums[name.removeprefix(_SUM)] = int(count)

    @property
    def counts(self) -> Array:
        return np.array([self.rounds, self.iterations], dtype=float)

    def correct_counts(self, change: Array) -> None:
        """Move the counts of rounds and iterations to those that the peers have agreed on."""
        self.rounds += int(change[0])
        self.iterations += int(change[1])
        self.are_counts_exact = True
        self._history = [point for point in self._history if point[0] <= self.rounds]

    def count_term(self, term: object, arrays: Pack) -> None:
        """Note a term that leaves this peer, by its type's name, for the audit log."""
        if isinstance(term, dict):  # `side_by_side` has joined several terms of one type
            term = next(iter(term.values()))
        self.sums[type(term).__name__] += 1
        if any(array.size > 1 and name.endswith(_MATRICES) for name, array in arrays.items()):
            self.sums["Matrices"] += 1

    def hear(self, told: Tell, is_news: bool) -> None:
        """Take in the program's report. The history skips a replayed one, which is not news."""
        self.stage = told.stage or self.stage
        self.progress = {**self.progress, **told.figures}
        if not is_news or told.figures.keys().isdisjoint(PROGRESS):
            return
        is_due = not self._history or self.rounds >= _SPACING * self._history[-1][0]
        if is_due or told.is_final:
            figures = [told.figures.get(name, math.nan) for name in PROGRESS]
            self._history.append([self.rounds, *figures])

    def history(self) -> Array:
        """Return a row for each point, with the columns of HISTORY. An absent figure is NaN."""
        return np.array(self._history, dtype=float).reshape(-1, len(HISTORY))

    def totals(self) -> Array:
        """Return this peer's TOTALS, including what it counted before a restart."""
        traffic = self.traffic
        counts = (traffic.messages_out.total(), traffic.sent_bytes, traffic.bytes_in.total())
        return self._totals_before_restart + np.array(
            [*counts, self.compute_seconds, self.wait_seconds]
        )

    def to_pack(self) -> Pack:
        """Return what a checkpoint keeps, which the constructor takes back as `saved`."""
        sums = {_SUM + kind: np.array(float(count)) for kind, count in self.sums.items()}
        return {"totals": self.totals(), "history": self.history(), **sums}
