"""The metric M that takes the place of β: its shape from the data, its scale from the run.

    n·M = scale · κ · (H + stiffening + l2·I)

H is the loss's curvature, summed over the network. docs/algorithm.md gives the reasons.
"""

from __future__ import annotations

import math

import numpy as np

from dsadmm.algorithms.problem import GraphFacts
from dsadmm.linalg import metric as metrics
from dsadmm.linalg import moments, sketch
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.cholesky import Cholesky
from dsadmm.linalg.metric import Diagonal, Full, LowRank, Metric, Scalar
from dsadmm.linalg.moments import Moments
from dsadmm.losses import KinkedLoss, Loss
from dsadmm.losses.squared import Squared
from dsadmm.regularizers import Regularizer
from dsadmm.solver.choices import Choices

# After this many changes the metric stays as it is, and the paper's theorems apply.
MAX_CHANGES = 100
FIRST_MEMORY = np.array([1.0, 0.0, 1.0])  # the scale, its changes, and a typical residual
_KAPPA_TIMES_GAP = 0.16
_STIFFENING = 3.0
_OFF_SUPPORT = 20.0  # times a column's curvature, in a diagonal metric, where l1 holds it at zero
_LEFT = 1e-2  # of a column's curvature, on the diagonal beside a low-rank term
_FLOOR = 1e-11  # of each column's mean square, so that M is definite
# The old curvature's part in a new one: a direction that suddenly softened would blow up M⁻¹λ.
_KEPT = 0.1
_NORM_CURVATURE = 0.5  # of l2_norm/‖x‖: the norm has all of that across x, and none along it
_OUTLYING = 0.01  # a column's scale without its largest entries, over that with them
_KERNEL_WIDTH = 0.2  # of a typical residual
_WATCHED = 0.12  # of the run, before the scale is judged
_BALANCED = 2.0  # a ratio of travels within this factor of 1 changes nothing
_LARGEST_FACTOR = 10.0
_LARGEST_SCALE = 1e8


def stretch(graph: GraphFacts) -> float:
    """The c that centres the spectrum of I − c·(I − W), its 1 aside, on zero."""
    return 2 / (2 - graph.lambda_2 - graph.lambda_min)


def row_weights(loss: Loss, p: Array, y: Array, residual: float) -> Array:
    """Each row's curvature near the predictions p. A kink is spread over part of `residual`."""
    excess = p - y
    if isinstance(loss, KinkedLoss):
        left, right = loss.slopes(y)
        width = _KERNEL_WIDTH * residual
        return (right - left) / (math.pi * width) / (1 + (excess / width) ** 2)
    curvature = loss.curvature(p, y)
    if loss.classifies:
        return curvature
    # Rows on a straight part of the loss may be all that there are.
    return np.maximum(curvature, 0.25 * loss.slope(p, y) / np.where(excess == 0, 1.0, excess))


class AdaptiveMetric:
    """The root's choice of n·M. `memory` carries it over a restart."""

    def __init__(
        self,
        choices: Choices,
        loss: Loss,
        g: Regularizer,
        graph: GraphFacts,
        columns: Moments,
        memory: Array | None = None,
    ) -> None:
        kind = choices.metric
        self._rank = sketch.rank_for(columns) if choices.sketches else 0
        self._factor: Array | None = None  # the curvature's low-rank part
        self._kind, self._loss, self._g, self._peers = kind, loss, g, graph.peers
        self._columns = columns
        self._kappa = _KAPPA_TIMES_GAP / (stretch(graph) * (1 - graph.lambda_2))
        memory = FIRST_MEMORY if memory is None else memory
        self.scale, self.changes, self.residual = memory.tolist()
        self._level = _first_weight(loss, columns)
        self._kinked = loss.smoothness is None
        # An outlier that can pass to a flat side of the loss says nothing of its column's scale.
        outlying = (columns.typical < _OUTLYING) & (self._kinked or loss.classifies)
        typical = np.where(outlying, columns.typical, 1.0)
        shrink = np.outer(typical, typical) if kind == "full" else typical**2
        self.curvature = self._level * shrink * columns.gram
        self._spread = self._level * typical**2 * columns.spread
        self._squares = typical**2 * columns.squares
        self._outlying = outlying[: g.features]
        self._sparse = kind == "diagonal" and g.l1 > 0
        self._held = np.zeros(len(typical), dtype=bool)  # at zero, by l1
        self._ridge = g.l2  # g's curvature
        self._falling = False
        self._imbalance, self._watched = 0.0, 0.0
        self._weighed = (0, math.inf)  # the iteration and the objective of the last weights

    @property
    def memory(self) -> Array:
        return np.array([self.scale, self.changes, self.residual])

    def metric(self) -> Metric:
        return self._shape().scaled(self.scale * self._kappa)

    def _shape(self) -> Metric:
        columns, H, n = self._columns, self.curvature, self._peers
        squares = moments.diagonal(H)
        ridge = self._level * self._squares * np.where(columns.flat, 1.0, _FLOOR)
        ridge[: self._g.features] += self._ridge
        # A column that few peers hold needs a stiffer penalty than its mean curvature.
        variation = np.maximum(n * (self._spread / (squares + ridge)) ** 2 - 1, 0)
        stiffening = _STIFFENING * variation
        if H.ndim == 2:
            H = H + np.diag(ridge)
            return Full(H + _at_most(stiffening * squares, n * H))
        if self._factor is not None:
            squares = np.maximum(squares - np.square(self._factor).sum(axis=1), _LEFT * squares)
        entries = ridge + squares * (1 + stiffening / (1 + stiffening / n))
        if self._kind == "scalar":
            used = entries[~columns.flat]
            return Scalar(used.mean() if len(used) else 1.0, len(entries))
        entries += _OFF_SUPPORT * squares * self._held
        return Diagonal(entries) if self._factor is None else LowRank(entries, self._factor)

    @property
    def follows_the_model(self) -> bool:
        return self._sparse or not isinstance(self._loss, Squared)

    def wants_weights(self, iteration: int, objective: float) -> bool:
        """Whether the model has moved enough, since the curvature was measured, to change it."""
        if self._rank and self._weighed[1] == math.inf:
            return True
        if not self.follows_the_model or self.changes >= MAX_CHANGES:
            return False
        then, before = self._weighed
        if self._falling and iteration >= 1.1 * then:
            return True
        if objective < 0.7 * before or (iteration >= 2 * then and objective < 0.998 * before):
            return True
        # The rows at a kink and the zeros go on changing after the objective has settled.
        return iteration >= 20 + (1.3 if self._kinked or self._sparse else 2) * then

    def request(self) -> Pack:
        """What the peers need to weigh their rows."""
        arrays = {"weigh": np.array([self.residual, self._rank])}
        if self._rank:
            arrays["sketch"] = 1 / np.sqrt(self._squares)
        if self._outlying.any():
            bulk = self._columns.rows * self._squares[: self._g.features]
            arrays["outlying"] = self._outlying / bulk
        return arrays

    def reweigh(
        self, total: Pack, x: Array, iteration: int, objective: float, afresh: bool = False
    ) -> None:
        """Take the curvature that the peers measured near the model x."""
        if self.changes >= MAX_CHANGES and not afresh:
            return
        # The first curvature is centred on means that the outliers have dragged along.
        afresh |= self._weighed[1] == math.inf and bool(self._outlying.any())
        self._weighed = (iteration, objective)
        if norm := float(np.linalg.norm(x[: self._g.features])):
            self._ridge = self._g.l2 + _NORM_CURVATURE * self._g.l2_norm / norm
        if self._sparse:
            self._held[: self._g.features] = x[: self._g.features] == 0
        level = float(total["level"][0])
        if not level > 0:
            return
        factor, kept = 1.0, 0.0 if afresh else _KEPT
        if self._kinked and self._loss.classifies:
            # The mean multiplier of a row is about the objective, however many are at the kink.
            factor = min(1.0, objective / level)
        H = total["gram"]
        H = moments.symmetric(H, len(self._spread)) if self._kind == "full" else H
        # A fall this steep is likely to go on, and is in any case held back by what is kept.
        new, old = factor * moments.diagonal(H), moments.diagonal(self.curvature)
        old = old - self._ridge - _FLOOR * self._level * self._squares
        self._falling = not (self._kinked or afresh) and bool((new < old / 3).any())
        self.curvature = (1 - kept) * factor * H + kept * self.curvature
        if "core" in total and (new > 0).any():
            # The old curvature has no factor of this one's rank, so it lends only its diagonal.
            growth = factor * self.curvature / np.where(new > 0, new, np.inf)
            self._factor = sketch.factor(total) * np.sqrt(growth)[:, None]
        self._spread = (1 - kept) * factor * total["spread"] + kept * self._spread
        self._level = (1 - kept) * factor * level + kept * self._level
        self.changes += 1

    def rebalance(self, primal: float, dual: float, window: float, iteration: int) -> float:
        """The factor for M that makes (u, v) and μ travel as far, from their squared distances."""
        if self.changes >= MAX_CHANGES or not (primal > 0 or dual > 0):
            return 1.0
        ratio = math.sqrt(dual / primal) if primal > 0 else math.inf
        self._imbalance += window * math.log(min(max(ratio, 1e-4), 1e4))
        self._watched += window
        if self._watched < _WATCHED * iteration:
            return 1.0
        ratio = math.exp(self._imbalance / self._watched)
        self._imbalance, self._watched = 0.0, 0.0
        if 1 / _BALANCED < ratio < _BALANCED:
            return 1.0
        factor = min(max(math.sqrt(ratio), 1 / _LARGEST_FACTOR), _LARGEST_FACTOR)
        if not 1 / _LARGEST_SCALE <= self.scale * factor <= _LARGEST_SCALE:
            return 1.0
        self.scale *= factor
        self.changes += 1
        return factor


def _first_weight(loss: Loss, columns: Moments) -> float:
    """A row's curvature before there is a model: the loss's, across the spread of the target."""
    if loss.classifies:
        return max(columns.target_variance, 1 / columns.rows) / 4
    reach = math.sqrt(columns.target_variance) or abs(columns.target_mean) or 1.0
    low, high = loss.slope(np.array([-reach, reach]), np.zeros(2))
    return float(high - low) / (2 * reach)


def _at_most(entries: Array, bound: Array) -> Array:
    """The parallel sum (diag(entries)⁻¹ + bound⁻¹)⁻¹, which is below both.

    It keeps the stiffening out of the directions in which columns are collinear.
    """
    half = Cholesky(bound + np.diag(entries)).whiten(bound)
    return bound - half.T @ half


def to_pack(metric: Metric) -> Pack:
    """`Metric.to_pack` in half the bytes."""
    if isinstance(metric, Full):
        return {"triangle": moments.upper(metric.matrix)}
    return metric.to_pack()


def from_pack(pack: Pack, dimension: int) -> Metric | None:
    if "triangle" in pack:
        return Full(moments.symmetric(pack["triangle"], dimension))
    return metrics.from_pack(pack) if "diagonal" in pack or "scalar" in pack else None
