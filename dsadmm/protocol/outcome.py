"""How a job ended."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from dsadmm.analysis.results import Findings
from dsadmm.data import Encoding
from dsadmm.linalg.arrays import Array
from dsadmm.notices import Notice
from dsadmm.protocol.stats import HISTORY, TOTALS
from dsadmm.solver.certificate import Caveat

TALLY = (*TOTALS, "rows")

_UNPROVED = "the model is not certified: it looks optimal, but "
CAVEATS: dict[int, Notice] = {
    Caveat.NO_CONJUGATE: Notice.warning(
        "not-certified", _UNPROVED + "a proof needs the conjugates of the loss and the regulariser"
    ),
    Caveat.NO_MATRIX: Notice.warning(
        "not-certified",
        _UNPROVED + "with no regulariser a proof needs the full matrix. Use --metric full, or "
        "give --l1 or --l2",
    ),
    Caveat.ROUNDING: Notice.warning(
        "not-certified",
        _UNPROVED
        + "rounding prevents a proof. Columns may be nearly collinear, or --tol too small",
    ),
    Caveat.PERFECT_FIT: Notice.warning(
        "perfect-fit",
        "the fit is perfect but for rounding. The optimum may be zero, so no relative distance "
        "from it can be certified",
    ),
    Caveat.SEPARABLE: Notice.warning(
        "no-finite-optimum",
        "the classes are separable, wholly or in part, and there is no regulariser, so no finite "
        "optimum exists that is the only one: larger coefficients fit at least as well. Give --l2",
    ),
    Caveat.UNBOUNDED: Notice.warning(
        "no-finite-optimum",
        "there is separation: some rows have no event, or all theirs first, and a column tells "
        "them apart. With no regulariser, no finite optimum exists. Give --l2",
    ),
}
UNCONVERGED = Notice.warning(
    "no-standard-errors", "the fit did not converge, so it has no standard errors"
)
PATH_CUT_SHORT = Notice.warning(
    "path-cut-short",
    "the round limit cut the path short, and λ was chosen among those that were done. "
    "`dsadmm resume --max-rounds N` goes on with it",
)


class Status(StrEnum):
    """How a job ended."""

    CONVERGED = "converged"
    MAX_ROUNDS = "max-rounds"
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

    @property
    def messages(self) -> int:
        return self._total("messages")

    @property
    def bytes(self) -> int:
        return self._total("sent_bytes")

    def _total(self, column: str) -> int:
        return 0 if self.tally is None else int(self.tally[:, TALLY.index(column)].sum())
