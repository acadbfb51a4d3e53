"""Chooses the metric M that stands for β: its shape from the data, and its scale from the run.

    n·M = scale · κ · (H + stiffening + l2·I)

H is the loss's curvature, summed over the network. docs/internals/algorithm.md gives the reasons.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from dsadmm.algorithms.ds_admm import Travel
from dsadmm.algorithms.objective import Objective
from dsadmm.linalg.arrays import Array, Indices, Pack, Rough, added, symmetric, upper
from dsadmm.linalg.cholesky import parallel_sum
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Diagonal, Full, LowRank, Metric, Scalar, block_diagonal
from dsadmm.linalg.sketch import Sketch
from dsadmm.protocol.graph import GraphFacts
from dsadmm.solver import tuning
from dsadmm.solver.choices import Choices
from dsadmm.solver.judge import Judge


@dataclass(frozen=True)
class Tuning:
    """The state of the metric's adaptation, from which a fit at the next λ starts."""

    scale: float = 1.0
    changes: int = 0  # how often the metric has changed
    residual: float = 1.0  # a typical residual, which sets how widely a kink is spread


@dataclass(frozen=True)
class CurvatureRequest:
    """Asks for Aᵀ·diag(w)·A/m, where w is each row's curvature."""

    point: Array | None  # where to measure; None is the candidate
    residual: float  # as in `Tuning`
    block: Indices | None  # the columns whose matrix is wanted; of the rest, the diagonal
    rank: int  # of a sketch, in which the columns have these `scales`
    scales: Array | None
    outlying: Array | None  # weights for a row's squared cells. The greater their sum, the less w


@dataclass(frozen=True)
class Curvature:
    """The answer to a CurvatureRequest."""

    level: float  # Σw/m
    triangle: Array | None  # the upper triangle of the block's matrix
    sketch: Sketch | None
    diagonal: Rough
    spread: Rough  # the norm, over the peers, of each one's own `diagonal`

    def merge(self, other: Curvature) -> Curvature:
        return added(self, other, spread=np.hypot(self.spread, other.spread))


@dataclass(frozen=True)
class Symptoms:
    """The part of a progress sum that shows how well the metric suits the problem."""

    curvature: Curvature | None = None
    travel: Travel | None = None

    def merge(self, other: Symptoms) -> Symptoms:
        return added(self, other)


@dataclass(frozen=True)
class Revision:
    """What the peers change in DS-ADMM, all between the same two iterations."""

    tuning: Tuning
    metric: Pack | None = None  # n·M, to replace the present one
    rescale: float | None = None  # a factor for the present one, if there is no new `metric`
    average: bool = False  # go on from the mean of the window
    new_window: bool = False
    measure: CurvatureRequest | None = None  # for the next sum


def stretch(graph: GraphFacts) -> float:
    """Return the c that centres the spectrum of I − c·(I − W) on zero, apart from its 1."""
    return 2 / (2 - graph.lambda_2 - graph.lambda_min)


def measure_curvature(local: Objective, request: CurvatureRequest, candidate: Array) -> Curvature:
    """Measure one peer's term of H."""
    Choices.of(local.problem).check(request.block, request.rank)
    f = local.f
    loss = f.loss
    design = f.design
    p = design.times(candidate if request.point is None else request.point)
    weights = f.rows.hessian(p).diagonal
    if loss.smoothness is None:
        # Spread the jump in the slope over a width, as a Cauchy density.
        left, right = f.separate.slopes
        width = tuning.KINK_WIDTH * request.residual
        weights = (right - left) / (math.pi * width) / (1 + ((p - f.separate.kinks) / width) ** 2)
    elif loss.on_residuals:
        excess = p - f.separate.kinks
        secant = f.rows.slope(p) / np.where(excess == 0, 1.0, excess)
        weights = np.maximum(weights, tuning.STRAIGHT * secant)
    if request.outlying is not None:
        # A row's dual range shrinks, and its primal range grows, with its size.
        weights /= 1 + Design(local.problem.shard.X, False).kernel_diagonal(request.outlying)
    weights = weights / f.total_rows
    diagonal = design.gram_diagonal(weights)
    triangle = sketch = None
    if request.block is not None:
        triangle = upper(design.gram_of(request.block, weights))
    if request.scales is not None:
        sketch = Sketch.of(design, weights, request.scales, request.rank)
    level = weights.sum() / local.problem.outputs
    return Curvature(level, triangle, sketch, diagonal, spread=diagonal)


class AdaptiveMetric:
    """Chooses n·M at the root, and revises it as the run goes on.

    It keeps an estimate of H: the diagonal, the whole matrix among a block of columns, and perhaps
    a low-rank factor for the others.
    """

    def __init__(self, choices: Choices, judge: Judge, graph: GraphFacts, first: Tuning) -> None:
        self._judge = judge
        self._loss = loss = judge.loss
        self._g = judge.g
        self._columns = columns = judge.columns
        self._kind = choices.metric
        self._peers = graph.peers
        self._block = choices.block(columns)
        self._rank = choices.rank(columns)
        self._kappa = tuning.KAPPA / (stretch(graph) * (1 - graph.lambda_2))
        self._kinked = loss.smoothness is None
        self._follows_the_model = not loss.is_quadratic  # whether H depends on the model

        self._scale = first.scale
        self._changes = first.changes
        self._residual = first.residual

        # An outlier that can pass to a flat side of the loss says nothing of its column's scale.
        outlying = (columns.typical < tuning.OUTLYING) & (self._kinked or loss.classifies)
        typical = np.where(outlying, columns.typical, 1.0)
        self._outlying = outlying[: choices.features]
        self._squares = typical**2 * columns.squares

        # The estimate of H, in the parts that a `Curvature` has. At first all rows count alike.
        level = loss.secant(columns.target_mean, columns.target_variance, columns.rows)
        self._level = level
        self._diagonal = level * np.where(columns.flat, 0.0, self._squares)
        self._matrix = np.diag(self._diagonal[self._block])
        if columns.gram is not None:
            self._matrix = level * np.outer(typical, typical) * columns.gram
        self._factor: Array | None = None  # H's low-rank part outside the block
        self._spread = level * typical**2 * columns.spread
        self._ridge = judge.g.l2  # g's curvature
        # Whether the set-up sum left out a block or a sketch that H is to have.
        self._incomplete = columns.gram is None and bool(self._rank or len(self._block))
        # Whether the next measurement replaces H wholly. It does if the first H is a mere diagonal,
        # or is centred on means that outliers have dragged along.
        self._is_provisional = self._incomplete or bool(self._outlying.any())

        # The last measurement of H.
        self._measured_at = 0  # its iteration
        self._objective_then = math.inf
        self._falling = False  # whether it found a column much softer than before
        self._asked_at_best = False  # whether the next is at the best model, not at the candidate

        # The windows since the scale was last judged.
        self._watched = 0.0  # their iterations
        self._imbalance = 0.0  # the sum over those of log(dual travel / primal travel)

    @property
    def _tuning(self) -> Tuning:
        return Tuning(self._scale, self._changes, self._residual)

    def first(self, is_near_the_optimum: bool) -> Revision:
        """Return the metric to start with, which comes from the columns' moments alone."""
        revision = Revision(self._tuning, self._metric().to_pack())
        if is_near_the_optimum and (self._follows_the_model or self._incomplete):
            self._is_provisional = True  # the curvature there may be quite another
            return replace(revision, measure=self._request(None))
        return revision

    def revise(
        self, symptoms: Symptoms, candidate: Array, objective: float, iteration: int
    ) -> Revision:
        """Answer a progress sum. `objective` is the last candidate's, and `candidate` the next."""
        judge = self._judge
        curvature = symptoms.curvature
        travel = symptoms.travel
        # Where the objective is far above the best, the loss is flat and its curvature misleads.
        is_wild = objective > tuning.WILD * judge.best_objective
        if is_wild and not self._asked_at_best:
            curvature = None
        self._asked_at_best = False

        factor = 1.0
        is_circling = False
        needs_a_window = curvature is not None or travel is None
        new_window = needs_a_window and iteration >= tuning.SHORTEST_WINDOW
        if travel is not None and _is_telling(travel):
            straight = (tuning.CIRCLING * travel.length) ** 2 * travel.last_step
            is_circling = travel.primal + travel.dual < straight
            if curvature or is_circling or travel.length >= tuning.LONGEST_WINDOW * iteration:
                new_window = True
                factor = self._rebalance(travel, iteration)

        metric = measure = None
        if curvature is not None:
            near = judge.best if is_wild else candidate
            self._reweigh(curvature, near, iteration, judge.best_objective)
            metric = self._metric().to_pack()
        elif self._is_stale(iteration, judge.best_objective):
            self._residual = judge.certificate.residual() / (1 + iteration / tuning.SHARPENING)
            self._asked_at_best = is_wild
            measure = self._request(judge.best if is_wild else None)
        return Revision(
            self._tuning,
            metric,
            rescale=None if factor == 1 else factor,
            average=is_circling,
            new_window=new_window,
            measure=measure,
        )

    def _reweigh(self, total: Curvature, x: Array, iteration: int, objective: float) -> None:
        """Blend the curvature that the peers have measured near the model x into H."""
        afresh = self._is_provisional
        self._is_provisional = False
        self._measured_at = iteration
        self._objective_then = objective
        may_change = afresh or self._changes < tuning.MAX_CHANGES
        if not (total.level > 0 and may_change):
            return
        if norm := float(np.linalg.norm(x[: self._g.features])):
            self._ridge = self._g.l2 + tuning.NORM_CURVATURE * self._g.l2_norm / norm
        factor = 1.0
        if self._kinked and self._loss.classifies:
            # The mean multiplier of a row is about the objective, however many are at the kink.
            factor = min(1.0, objective / total.level)
        kept = 0.0 if afresh else tuning.KEPT
        new = (1 - kept) * factor
        old = self._diagonal - self._ridge - tuning.FLOOR * self._level * self._squares
        has_softened = bool((tuning.SOFTENED * total.diagonal < old).any())
        self._falling = has_softened and not self._kinked and not afresh
        self._diagonal = new * total.diagonal + kept * self._diagonal
        self._spread = new * total.spread + kept * self._spread
        self._level = new * total.level + kept * self._level
        if total.triangle is not None:
            self._matrix = new * symmetric(total.triangle) + kept * self._matrix
        if total.sketch is not None and total.diagonal.any():
            # The old H has no factor of this one's rank, so it lends only its diagonal.
            growth = self._diagonal / np.where(total.diagonal > 0, total.diagonal, np.inf)
            self._factor = total.sketch.factor() * np.sqrt(growth)[:, None]
        self._changes += 1

    def _metric(self) -> Metric:
        """Build n·M from H: an `inner` matrix on the block, and an `outer` one on the rest."""
        flat = self._columns.flat
        squares = self._diagonal
        block = self._block
        n = self._peers
        ridge = self._level * self._squares * np.where(flat, 1.0, tuning.FLOOR)
        ridge[: self._g.features] += self._ridge
        stiffening = tuning.STIFFENING * np.maximum(
            n * (self._spread / (squares + ridge)) ** 2 - 1, 0
        )
        H = self._matrix + np.diag(ridge[block])
        # At most n·H, which keeps it out of the directions in which columns are collinear.
        inner = Full(H + parallel_sum((stiffening * squares)[block], n * H))
        if self._factor is not None:
            explained = np.square(self._factor).sum(axis=1)
            squares = np.maximum(squares - explained, tuning.LEFT_ON_DIAGONAL * squares)
        entries = ridge + squares * (1 + stiffening / (1 + stiffening / n))
        entries = np.delete(entries, block)
        outer: Metric = Diagonal(entries)
        if self._kind == "scalar":
            outer = Scalar(1.0 if flat.all() else entries[~flat].mean(), len(entries))
        elif self._factor is not None:
            outer = LowRank(entries, np.delete(self._factor, block, axis=0))
        return block_diagonal(block, inner, outer).scaled(self._scale * self._kappa)

    def _is_stale(self, iteration: int, objective: float) -> bool:
        """Whether the model has moved enough, since the curvature was measured, to change it."""
        if not self._follows_the_model or self._changes >= tuning.MAX_CHANGES:
            was_never_measured = self._objective_then == math.inf
            return self._incomplete and was_never_measured
        then = self._measured_at
        if self._falling and iteration >= 1.1 * then:
            return True
        fall = tuning.SLOW_FALL if iteration >= 2 * then else tuning.STEEP_FALL
        if objective < self._objective_then * fall:
            return True
        growth = tuning.DRIFT_GROWTH if self._kinked else 2
        return iteration >= tuning.DRIFT + growth * then

    def _request(self, point: Array | None) -> CurvatureRequest:
        bulk = self._columns.rows * self._squares[: len(self._outlying)]
        return CurvatureRequest(
            point=point,
            residual=self._residual,
            block=self._block if len(self._block) else None,
            rank=self._rank,
            scales=1 / np.sqrt(self._squares) if self._rank else None,
            outlying=self._outlying / bulk if self._outlying.any() else None,
        )

    def _rebalance(self, travel: Travel, iteration: int) -> float:
        """Rescale M so that (u, v) and μ travel about as far, and return the factor, often 1."""
        ratio = math.sqrt(travel.dual / travel.primal) if travel.primal > 0 else math.inf
        ratio = min(max(ratio, 1 / tuning.LARGEST_RATIO), tuning.LARGEST_RATIO)
        self._imbalance += travel.length * math.log(ratio)
        self._watched += travel.length
        if self._watched < tuning.WATCHED * iteration or self._changes >= tuning.MAX_CHANGES:
            return 1.0
        ratio = math.exp(self._imbalance / self._watched)
        self._imbalance = 0.0
        self._watched = 0.0
        if 1 / tuning.BALANCED < ratio < tuning.BALANCED:
            return 1.0
        factor = math.sqrt(ratio)
        self._scale *= factor
        self._changes += 1
        return factor


def _is_telling(travel: Travel) -> bool:
    """Whether the travel is long enough, and far enough above rounding, to judge the metric by."""
    is_rounding = travel.primal + travel.dual <= 1e-24 * travel.size
    return travel.length >= tuning.SHORTEST_WINDOW and not is_rounding
