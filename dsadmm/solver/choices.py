"""What the settings that were left open come to."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms.compatibility import FULL_AT_MOST
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array, Indices
from dsadmm.linalg.moments import Moments
from dsadmm.losses import loss_for
from dsadmm.solver import tuning


@dataclass(frozen=True)
class Choices:
    """The same at every peer, since they follow from the settings and the size of the data."""

    adaptive: bool  # whether the peers choose the metric
    jumps: bool
    metric: str
    matrices: bool  # whether d × d second moments may leave a peer
    parts: bool  # whether, failing that, a block and a sketch of them may
    matrices_from: float  # the iteration from which Newton's may, all the same
    features: int
    tol: float

    @classmethod
    def of(cls, problem: LocalProblem) -> Choices:
        settings, features = problem.settings, problem.shard.X.shape[1]
        adaptive = settings.adaptive
        kind = settings.metric or ("full" if features <= tuning.FULL_BY_DEFAULT else "diagonal")
        wide = kind != "full" and features > problem.total_rows
        default = tuning.LOOSE if wide or loss_for(settings).smoothness is None else tuning.TIGHT
        tol = default if settings.tol is None else settings.tol
        parts = settings.metric is None and kind != "full"
        late = parts and not wide and features <= FULL_AT_MOST
        due = 0 if kind == "full" else features * tuning.MATRIX_COST if late else math.inf
        metric, jumps = kind if adaptive else "scalar", adaptive and settings.jumps
        return cls(adaptive, jumps, metric, kind == "full", parts, due, features, tol)

    def block(
        self, columns: Moments, sparse: Array | None = None, intercept: bool = False
    ) -> Indices:
        """The columns whose matrix is summed, with the non-zeros of a model that is `sparse`."""
        squares = np.where(columns.flat, 0.0, columns.squares)[: self.features]
        chosen = np.full(len(columns.squares), self.matrices)
        if self.parts and squares.any():
            largest = np.argsort(-squares, kind="stable")[: tuning.LARGEST_BLOCK]
            chosen[largest] = squares[largest] > tuning.PROMINENT * np.median(squares[squares > 0])
            if sparse is not None and np.count_nonzero(sparse) <= tuning.LARGEST_SUPPORT:
                chosen |= sparse != 0
        chosen[self.features :] |= intercept
        return np.flatnonzero(chosen)

    def rank(self, columns: Moments) -> int:
        """The rank of a sketch of the curvature, or 0 where none would pay."""
        if not self.parts or columns.density < tuning.SKETCH_DENSITY:
            return 0
        return min(tuning.SKETCH_RANK, int(columns.rows) + 1, tuning.SKETCH_CELLS // self.features)
