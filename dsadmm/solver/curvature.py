"""Measures the loss's curvature H = Aᵀ·diag(w)·A/m, which gives DS-ADMM's metric its shape."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.algorithms.objective import Objective
from dsadmm.linalg.arrays import Array, Indices, added, upper
from dsadmm.linalg.sketch import Sketch
from dsadmm.proxes.data_term import DataTerm
from dsadmm.solver import tuning


@dataclass(frozen=True)
class CurvatureRequest:
    """Asks for H among the columns of a block, and perhaps for a sketch of all of H."""

    block: Indices
    rank: int  # of the sketch, or 0 for none
    scales: Array | None  # that the columns have in the sketch
    point: Array | None = None  # the model at which to measure; None is the candidate


@dataclass(frozen=True)
class Curvature:
    """Some peers' part of H."""

    level: float  # Σw/m, for one of the model's outputs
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
        weights = _at_kinks(f, agent, p) if is_kinked else _of_a_smooth_loss(f, p)
        weights = weights / f.total_rows
        triangle = upper(f.design.gram_of(request.block, weights))
        sketch = None
        if request.scales is not None:
            sketch = Sketch.of(f.design, weights, request.scales, request.rank)
        return cls(float(weights.sum()) / local.problem.outputs, triangle, sketch)

    def merge(self, other: Curvature) -> Curvature:
        return added(self, other)


def _of_a_smooth_loss(f: DataTerm, p: Array) -> Array:
    """Return each row's curvature. A row on a straight part of the loss gets some of its secant."""
    weights = f.rows.hessian(p).diagonal
    if not f.loss.on_residuals:
        return weights
    excess = p - f.separate.kinks
    secant = f.rows.slope(p) / np.where(excess == 0, 1.0, excess)
    return np.maximum(weights, tuning.STRAIGHT * secant)


def _at_kinks(f: DataTerm, agent: DSADMM, p: Array) -> Array:
    """Return what stands for each row's curvature, where the loss has only a kink.

    It is how far the row's slope can still move, over how far its prediction is from the kink, as
    in an interior-point method. So only the rows that the last prox put on the kink count.
    """
    slopes = agent.row_slopes()
    if slopes is None:  # a peer with no rows, or with only zeros
        return np.zeros_like(p)
    low, high = f.separate.slopes
    room = np.minimum(slopes - low, high - slopes)
    # A prediction is no surer than this peer's agreement with the common model.
    gaps = f.design.times(agent.estimate()) - p
    doubt = np.sqrt(np.mean(gaps**2))
    distance = np.hypot(p - f.separate.kinks, doubt)
    return tuning.KINK_STIFFNESS * room / np.where(distance > 0, distance, np.inf)
