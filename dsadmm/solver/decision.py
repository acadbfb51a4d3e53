"""What the tree's root concludes from a network-wide sum, and tells every peer."""

from __future__ import annotations

from dataclasses import dataclass, field
from enum import StrEnum

from dsadmm.linalg.arrays import Array, Pack


class Status(StrEnum):
    """How a job ended."""

    CONVERGED = "converged"
    MAX_ROUNDS = "max-rounds"
    DIVERGED = "diverged"
    CANCELLED = "cancelled"
    FAILED = "failed"


# What a decision may say of the job's progress; any of them may be absent.
PROGRESS = ("objective", "suboptimality", "primal_residual", "dual_residual")


@dataclass(frozen=True)
class Decision:
    status: Status | None = None  # CONVERGED or DIVERGED ends the job
    # The best model so far, in the data's own units. It must be there with CONVERGED and in the
    # last decision, and is then the job's answer.
    model: Array | None = None
    progress: dict[str, float] = field(default_factory=dict)  # finite, with keys from PROGRESS
    pause: int = 0  # rounds to let pass before the next sum starts
    arrays: Pack = field(default_factory=dict)  # the solver's own: a metric, a scale, weights
