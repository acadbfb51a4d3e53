"""How a job ended."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from dsadmm.data import Encoding
from dsadmm.linalg.arrays import Array
from dsadmm.protocol.stats import HISTORY, TOTALS
from dsadmm.solver.decision import Status

TALLY = (*TOTALS, "rows")


@dataclass(frozen=True)
class Outcome:
    status: Status
    rounds: int = 0
    iterations: int = 0
    epoch: int = 0
    history: Array = field(default_factory=lambda: np.zeros((0, len(HISTORY))))
    reason: str = ""
    bad_input: bool = False  # it failed because the sites' files can't be used together
    # The rest is there if the peers finished together: converged, or at the round limit.
    model: Array | None = None  # the coefficients, then the intercept if there is one
    objective: float | None = None
    tally: Array | None = None  # one row a peer, with the columns of TALLY
    encoding: Encoding | None = None  # if the peers agreed on it themselves
    chosen: dict[str, str | float] = field(default_factory=dict)

    @property
    def messages(self) -> int:
        return self._total("messages")

    @property
    def bytes(self) -> int:
        return self._total("sent_bytes")

    def _total(self, column: str) -> int:
        return 0 if self.tally is None else int(self.tally[:, TALLY.index(column)].sum())
