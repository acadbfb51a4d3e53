"""Measures the loss's curvature H = Aᵀ·diag(w)·A/m, which gives DS-ADMM's metric its shape.

A holds the m rows, and w is the loss's second derivative in each row, or a substitute for that.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.algorithms.objective import Objective
from dsadmm.linalg.arrays import Array, Indices, added, upper
from dsadmm.linalg.design import Design
from dsadmm.linalg.sketch import Sketch
from dsadmm.proxes.data_term import DataTerm
from dsadmm.solver import tuning


@dataclass(frozen=True)
class CurvatureRequest:
    """Asks for H among the columns of a block, and perhaps for a sketch of all of H."""

    block: Indices
    rank: int  # of the sketch, or 0 for none
    scales: Array | None  # factors that make the columns weigh alike in the sketch, if there is one
    # If some columns have outliers, a factor for each column's squared cells, and 0 for the others.
    outlying: Array | None
    point: Array | None = None  # the model at which to measure; None is the candidate


@dataclass(frozen=True)
class Curvature:
    """One peer's part of H, or the sum of several peers' parts."""

    level: float  # Σw/m, averaged over the model's outputs
    triangle: Array  # the upper triangle of the block's matrix
    sketch: Sketch | None

    @classmethod
    def of(
        cls, local: Objective, agent: DSADMM, request: CurvatureRequest, candidate: Array
    ) -> Curvature:
        """Measure one peer's part."""
        f = local.f
        p = f.design.times(candidate if request.point is None else request.point)
        is_kinked = f.loss.smoothness is None
        weights = _kink_weights(f, agent, p) if is_kinked else _smooth_weights(f, p)
        if request.outlying is not None:
            # The larger a row's outlying cells, the less its slope needs to move, and the farther
            # its prediction can.
            size = Design(local.problem.shard.X, False).kernel_diagonal(request.outlying)
            weights = weights / (1 + np.repeat(size, local.problem.outputs))
        weights = weights / f.total_rows
        triangle = upper(f.design.gram_of(request.block, weights))
        sketch = None
        if request.scales is not None:
            sketch = Sketch.of(f.design, weights, request.scales, request.rank)
        return cls(float(weights.sum()) / local.problem.outputs, triangle, sketch)

    def merge(self, other: Curvature) -> Curvature:
        return added(self, other)


def _smooth_weights(f: DataTerm, p: Array) -> Array:
    """Return each row's curvature at the predictions p.

    A loss on residuals, such as Huber's, may be straight far from zero. So a row gets at least a
    fixed share of its secant, which is its slope divided by its residual.
    """
    weights = f.rows.hessian(p).diagonal
    if not f.loss.on_residuals:
        return weights
    excess = p - f.separate.kinks
    secant = f.rows.slope(p) / np.where(excess == 0, 1.0, excess)
    return np.maximum(weights, tuning.STRAIGHT * secant)


def _kink_weights(f: DataTerm, agent: DSADMM, p: Array) -> Array:
    """Return a substitute for each row's curvature, for a loss that is straight but for a kink.

    As in an interior-point method, it is the distance of the row's slope from the nearer end of its
    range, divided by the distance of its prediction from the kink. So it is zero except in the rows
    that the last prox put on the kink.
    """
    slopes = agent.row_slopes()
    if slopes is None:  # a peer with no rows, or with only zeros
        return np.zeros_like(p)
    low, high = f.separate.slopes
    room = np.minimum(slopes - low, high - slopes)
    # The predictions are uncertain by as much as this peer's own differ from the common model's.
    # No row counts as nearer to the kink than that.
    gaps = f.design.times(agent.estimate()) - p
    uncertainty = np.sqrt(np.mean(gaps**2))
    distance = np.hypot(p - f.separate.kinks, uncertainty)
    return tuning.KINK_STIFFNESS * room / np.where(distance > 0, distance, np.inf)
