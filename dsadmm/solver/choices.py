"""Settles what the settings leave open: the metric, the tolerance, and which matrices to sum."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms.compatibility import has_room_for_matrices
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.errors import SolverError
from dsadmm.linalg.arrays import Array, Indices
from dsadmm.linalg.moments import Moments
from dsadmm.regularizers import Regularizer
from dsadmm.solver import tuning


@dataclass(frozen=True)
class Choices:
    """A fit's metric and tolerance, and how much of the columns' matrix its peers may send.

    They follow from the settings and the size of the data, so every peer makes the same choices.
    """

    adaptive: bool  # whether the peers choose the metric
    # Whether there is no full metric, and a peer has more features than rows on average.
    has_wide_shards: bool
    metric: str  # full, diagonal or scalar
    matrices: bool  # whether the whole d × d matrix of second moments may leave a peer
    parts: bool  # whether, failing that, a block and a sketch of it may
    matrices_from: float  # the iteration from which the dual search may sum the whole matrix
    features: int  # the number of coordinates, not counting the intercept
    unpenalised: int  # the first of the unpenalised coordinates that a proof's block must include
    tol: float

    @classmethod
    def of(cls, problem: LocalProblem) -> Choices:
        settings = problem.settings
        outputs = problem.outputs
        features = problem.shard.X.shape[1] * outputs
        has_room = has_room_for_matrices(features, problem.at_once)
        is_small = has_room and features <= tuning.FULL_BY_DEFAULT
        kind = settings.metric or ("full" if is_small or settings.needs_the_matrix else "diagonal")
        matrices = kind == "full"
        is_wide = not matrices and features > problem.total_rows

        tol = settings.tol
        if tol is None:
            tol = tuning.LOOSE if is_wide or problem.loss.smoothness is None else tuning.TIGHT

        largest_block = tuning.LARGEST_BLOCK + tuning.LARGEST_SUPPORT
        has_room_for_blocks = has_room_for_matrices(largest_block, problem.at_once)
        parts = settings.metric is None and not matrices and has_room_for_blocks
        matrices_from = 0.0 if matrices else math.inf
        if parts and has_room and not is_wide:
            matrices_from = features * tuning.MATRIX_COST

        are_few = problem.unpenalised * outputs <= tuning.LARGEST_SUPPORT
        free = problem.unpenalised if matrices or (parts and are_few) else problem.indicators
        return cls(
            adaptive=settings.adaptive,
            has_wide_shards=not matrices and features * problem.graph.peers > problem.total_rows,
            metric=kind if settings.adaptive else "scalar",
            matrices=matrices,
            parts=parts,
            matrices_from=matrices_from,
            features=features,
            unpenalised=features - free * outputs,
            tol=tol,
        )

    def block(
        self, columns: Moments, sparse: Array | None = None, intercept: bool = False
    ) -> Indices:
        """Return the columns whose matrix is summed: all of them, or else the prominent ones.

        The non-zeros of a `sparse` model join those if they are few. With `intercept`, so do the
        intercept and the other `unpenalised` coordinates.
        """
        squares = np.where(columns.flat, 0.0, columns.squares)[: self.features]
        chosen = np.full(len(columns.squares), self.matrices)
        if self.parts and squares.any():
            largest = np.argsort(-squares, kind="stable")[: tuning.LARGEST_BLOCK]
            usual = squares[largest][squares[largest] > 0].min()
            chosen[largest] = squares[largest] > tuning.PROMINENT * usual
            if sparse is not None and np.count_nonzero(sparse) <= tuning.LARGEST_SUPPORT:
                chosen |= sparse != 0
        if intercept:
            chosen[self.unpenalised :] = True
        return np.flatnonzero(chosen)

    def dual_block(self, columns: Moments, g: Regularizer, x: Array) -> Indices:
        """Return the columns in which a Newton step from x makes the rows' slopes dual feasible."""
        return self.block(columns, x if g.l1 else None, intercept=True)

    def check(self, block: Indices | None, rank: int = 0) -> None:
        """Refuse a request for covariances that must not leave this peer, even from the root."""
        wants_covariances = rank or (block is not None and (block < self.unpenalised).any())
        if wants_covariances and not (self.matrices or self.parts):
            raise SolverError("the root asked for covariances, which this job keeps at home")

    def rank(self, columns: Moments) -> int:
        """Return the rank for a sketch of the curvature, or 0 where none would pay."""
        if not self.parts or columns.is_sparse:
            return 0
        return min(tuning.SKETCH_RANK, int(columns.rows) + 1, tuning.SKETCH_CELLS // self.features)
