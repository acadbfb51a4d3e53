"""How a job ended."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from dsadmm.data import Encoding
from dsadmm.job.findings import Findings
from dsadmm.linalg.arrays import Array
from dsadmm.notices import Notice
from dsadmm.protocol.stats import HISTORY, TOTALS

TALLY = (*TOTALS, "rows")


class Status(StrEnum):
    """How a job ended."""

    CONVERGED = "converged"
    MAX_ROUNDS = "max-rounds"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    DIVERGED = "diverged"
    CANCELLED = "cancelled"
    FAILED = "failed"


@dataclass(frozen=True)
class Outcome:
    """What every peer stores of a job that has ended, and gives to whoever asks."""

    status: Status
    rounds: int = 0
    iterations: int = 0
    epoch: int = 0
    history: Array = field(default_factory=lambda: np.zeros((0, len(HISTORY))))
    reason: str = ""
    bad_input: bool = False  # it failed because the sites' files can't be used together
    # The rest is there if the peers finished together: converged, or at the round limit.
    model: Array | None = None  # the features, any sites and any intercept, each for every output
    objective: float | None = None
    tally: Array | None = None  # one row a peer, with the columns of TALLY
    encoding: Encoding | None = None  # if the peers agreed on it themselves
    chosen: dict[str, str | float] = field(default_factory=dict)
    lower_bound: float | None = None  # on the optimum, from a feasible dual point
    certified: bool = False  # whether the objective is within the tolerance of that bound
    notices: tuple[Notice, ...] = ()
    findings: Findings = field(default_factory=Findings)
    # Of a job that solves the sites' own problems. `model` then holds these, each row by row.
    variables: dict[str, tuple[int, ...]] = field(default_factory=dict)  # each one's shape

    @property
    def messages(self) -> int:
        return self._total("messages")

    @property
    def bytes(self) -> int:
        return self._total("sent_bytes")

    def _total(self, column: str) -> int:
        return 0 if self.tally is None else int(self.tally[:, TALLY.index(column)].sum())
