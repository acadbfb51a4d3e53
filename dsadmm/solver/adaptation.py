"""The metric M that takes the place of β: its shape from the data, its scale from the run.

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
    """What the adaptation has come to. A fit at the next λ starts from it."""

    scale: float = 1.0
    changes: int = 0
    residual: float = 1.0  # a typical one, which sets how widely a kink is spread


@dataclass(frozen=True)
class CurvatureRequest:
    """Asks for Aᵀ·diag(w)·A/m, where w is each row's curvature."""

    point: Array | None  # None is the candidate
    residual: float  # as in `Tuning`
    block: Indices | None  # the columns whose matrix is wanted; of the rest, the diagonal
    rank: int  # of a sketch, in which the columns have these `scales`
    scales: Array | None
    outlying: Array | None  # weights of the squared cells by which a row counts less


@dataclass(frozen=True)
class Curvature:
    """The answer to a CurvatureRequest."""

    level: float  # Σw/m
    triangle: Array | None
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
    rescale: float | None = None
    average: bool = False  # go on from the mean of the window
    new_window: bool = False
    measure: CurvatureRequest | None = None  # for the next sum


def stretch(graph: GraphFacts) -> float:
    """The c that centres the spectrum of I − c·(I − W), its 1 aside, on zero."""
    return 2 / (2 - graph.lambda_2 - graph.lambda_min)


def measure_curvature(local: Objective, request: CurvatureRequest, candidate: Array) -> Curvature:
    """One peer's term of H."""
    Choices.of(local.problem).check(request.block, request.rank)
    f, loss, design = local.f, local.f.loss, local.f.design
    p = design.times(candidate if request.point is None else request.point)
    weights = f.rows.hessian(p).diagonal
    if loss.smoothness is None:
        (left, right), width = f.separate.slopes, tuning.KINK_WIDTH * request.residual
        weights = (right - left) / (math.pi * width) / (1 + ((p - f.separate.kinks) / width) ** 2)
    elif loss.on_residuals:
        excess = p - f.separate.kinks
        secant = f.rows.slope(p) / np.where(excess == 0, 1.0, excess)
        weights = np.maximum(weights, tuning.STRAIGHT * secant)
    if request.outlying is not None:
        # A row's dual range shrinks, and its primal range grows, with its size.
        weights /= 1 + Design(local.problem.shard.X, False).kernel_diagonal(request.outlying)
    weights = weights / f.total_rows
    diagonal, block, scales = design.gram_diagonal(weights), request.block, request.scales
    return Curvature(
        weights.sum() / local.problem.outputs,
        None if block is None else upper(design.gram_of(block, weights)),
        None if scales is None else Sketch.of(design, weights, scales, request.rank),
        diagonal,
        diagonal,
    )


class AdaptiveMetric:
    """The root's choice of n·M. H is known on its diagonal, and in full on a block of columns."""

    def __init__(self, choices: Choices, judge: Judge, graph: GraphFacts, first: Tuning) -> None:
        loss, g, columns = judge.loss, judge.g, judge.columns
        self._judge, self._loss, self._g, self._columns = judge, loss, g, columns
        self._kind, self._peers = choices.metric, graph.peers
        self._block, self._rank = choices.block(columns), choices.rank(columns)
        self._kappa = tuning.KAPPA / (stretch(graph) * (1 - graph.lambda_2))
        self._scale, self._changes, self._residual = first.scale, first.changes, first.residual
        self._level = level = loss.secant(
            columns.target_mean, columns.target_variance, columns.rows
        )
        self._kinked = loss.smoothness is None
        # An outlier that can pass to a flat side of the loss says nothing of its column's scale.
        outlying = (columns.typical < tuning.OUTLYING) & (self._kinked or loss.classifies)
        typical = np.where(outlying, columns.typical, 1.0)
        self._outlying, self._squares = outlying[: choices.features], typical**2 * columns.squares
        self._diagonal = level * np.where(columns.flat, 0.0, self._squares)
        self._matrix = np.diag(self._diagonal[self._block])
        if columns.gram is not None:
            self._matrix = level * np.outer(typical, typical) * columns.gram
        self._factor: Array | None = None  # H's low-rank part outside the block
        self._spread = level * typical**2 * columns.spread
        self._ridge = g.l2  # g's curvature
        self._follows_the_model = not loss.is_quadratic
        self._incomplete = columns.gram is None and bool(self._rank or len(self._block))
        # The first H is centred on means that outliers have dragged along, or is a mere diagonal.
        self._is_provisional = self._incomplete or bool(self._outlying.any())
        self._falling = self._asked_at_best = False
        self._imbalance, self._watched = 0.0, 0.0
        self._weighed = (0, math.inf)  # the iteration and the objective of the last measurement

    @property
    def _tuning(self) -> Tuning:
        return Tuning(self._scale, self._changes, self._residual)

    def first(self, is_near_the_optimum: bool) -> Revision:
        """The metric to start with, which comes from the columns' moments alone."""
        revision = Revision(self._tuning, self._metric().to_pack())
        if is_near_the_optimum and (self._follows_the_model or self._incomplete):
            self._is_provisional = True  # the curvature there may be quite another
            return replace(revision, measure=self._request(None))
        return revision

    def revise(
        self, symptoms: Symptoms, candidate: Array, objective: float, iteration: int
    ) -> Revision:
        """Answer a progress sum. `objective` is the last candidate's, and `candidate` the next."""
        judge, curvature, travel = self._judge, symptoms.curvature, symptoms.travel
        # Where the objective is far above the best, the loss is flat and its curvature misleads.
        is_wild = objective > tuning.WILD * judge.least
        if is_wild and not self._asked_at_best:
            curvature = None
        self._asked_at_best, factor, average = False, 1.0, False
        reopen = (curvature is not None or travel is None) and iteration >= tuning.SHORTEST_WINDOW
        if travel is not None and _is_telling(travel):
            straight = (tuning.CIRCLING * travel.length) ** 2 * travel.last_step
            average = travel.primal + travel.dual < straight
            if curvature or average or travel.length >= tuning.LONGEST_WINDOW * iteration:
                reopen = True
                factor = self._rebalance(travel.primal, travel.dual, travel.length, iteration)

        metric = measure = None
        if curvature is not None:
            self._reweigh(curvature, judge.best if is_wild else candidate, iteration, judge.least)
            metric = self._metric().to_pack()
        elif self._is_stale(iteration, judge.least):
            self._residual = judge.certificate.residual() / (1 + iteration / tuning.SHARPENING)
            self._asked_at_best = is_wild
            measure = self._request(judge.best if is_wild else None)
        rescale = None if factor == 1 else factor
        return Revision(self._tuning, metric, rescale, average, reopen, measure)

    def _reweigh(self, total: Curvature, x: Array, iteration: int, objective: float) -> None:
        """Take in the curvature that the peers have measured near the model x."""
        afresh, self._is_provisional = self._is_provisional, False
        self._weighed = iteration, objective
        if total.level > 0 and (afresh or self._changes < tuning.MAX_CHANGES):
            if norm := float(np.linalg.norm(x[: self._g.features])):
                self._ridge = self._g.l2 + tuning.NORM_CURVATURE * self._g.l2_norm / norm
            # The mean multiplier of a row is about the objective, however many are at the kink.
            margins = self._kinked and self._loss.classifies
            factor = min(1.0, objective / total.level) if margins else 1.0
            kept = 0.0 if afresh else tuning.KEPT
            new = (1 - kept) * factor
            old = self._diagonal - self._ridge - tuning.FLOOR * self._level * self._squares
            self._falling = not (self._kinked or afresh) and bool(
                (tuning.SOFTENED * total.diagonal < old).any()
            )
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
        flat, squares, block, n = self._columns.flat, self._diagonal, self._block, self._peers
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
        then, before = self._weighed
        if not self._follows_the_model or self._changes >= tuning.MAX_CHANGES:
            return self._incomplete and before == math.inf
        growth = tuning.DRIFT_GROWTH if self._kinked else 2
        return (
            (self._falling and iteration >= 1.1 * then)
            or objective
            < before * (tuning.SLOW_FALL if iteration >= 2 * then else tuning.STEEP_FALL)
            or iteration >= tuning.DRIFT + growth * then
        )

    def _request(self, point: Array | None) -> CurvatureRequest:
        bulk = self._columns.rows * self._squares[: len(self._outlying)]
        return CurvatureRequest(
            point,
            self._residual,
            self._block if len(self._block) else None,
            self._rank,
            1 / np.sqrt(self._squares) if self._rank else None,
            self._outlying / bulk if self._outlying.any() else None,
        )

    def _rebalance(self, primal: float, dual: float, window: int, iteration: int) -> float:
        """The factor for M that makes (u, v) and μ travel as far, from their squared distances."""
        ratio = math.sqrt(dual / primal) if primal > 0 else math.inf
        self._imbalance += window * math.log(
            min(max(ratio, 1 / tuning.LARGEST_RATIO), tuning.LARGEST_RATIO)
        )
        self._watched += window
        if self._watched < tuning.WATCHED * iteration or self._changes >= tuning.MAX_CHANGES:
            return 1.0
        ratio = math.exp(self._imbalance / self._watched)
        self._imbalance, self._watched = 0.0, 0.0
        if 1 / tuning.BALANCED < ratio < tuning.BALANCED:
            return 1.0
        factor = math.sqrt(ratio)
        self._scale *= factor
        self._changes += 1
        return factor


def _is_telling(travel: Travel) -> bool:
    """Travel that is brief, or only rounding, says nothing of the metric."""
    is_rounding = travel.primal + travel.dual <= 1e-24 * travel.size
    return travel.length >= tuning.SHORTEST_WINDOW and not is_rounding
