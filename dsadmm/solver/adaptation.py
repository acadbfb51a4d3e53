"""Chooses the matrix M that replaces ADMM's penalty β, and revises it as the run goes on.

M is called the *metric*. With n peers, n·M is a multiple of an estimate of the objective's Hessian,
of which H is the loss's part. The estimate has up to three parts:

- A full matrix covers a *block* of columns. If the columns are few, the block holds them all.
- If the data is dense, a low-rank term from a random *sketch* of H covers the other columns.
- Each column outside the block has a diagonal entry, which is called its *penalty*.

From time to time the root holds a *review*. The peers then measure H again, and report their
*travel*, which is how far their points and multipliers have moved since the last review. The travel
rescales the matrix as a whole. Without a sketch, it also rescales each penalty separately.
docs/internals/algorithm.md gives the reasons.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms.travel import Travel
from dsadmm.linalg.arrays import Array, Pack, added, symmetric
from dsadmm.linalg.metric import Diagonal, Full, LowRank, Metric, Scalar, block_diagonal
from dsadmm.protocol.graph import GraphFacts
from dsadmm.solver import tuning
from dsadmm.solver.choices import Choices
from dsadmm.solver.curvature import Curvature, CurvatureRequest
from dsadmm.solver.judge import Judge


@dataclass(frozen=True)
class Tuning:
    """How the metric has adapted. A fit at the next λ starts from this scale."""

    scale: float = 1.0  # the geometric mean of the columns' scales
    changes: int = 0  # how often the metric has changed


@dataclass(frozen=True)
class Review:
    """Asks the peers for their `Symptoms` in the next sum."""

    # The iteration at which the root asked. Without this field the record could be empty, and an
    # empty record is not sent.
    iteration: int
    curvature: CurvatureRequest | None  # None if only the travel is wanted


@dataclass(frozen=True)
class Symptoms:
    """The part of a progress sum that shows how well the metric suits the problem."""

    travel: Travel
    curvature: Curvature | None

    def merge(self, other: Symptoms) -> Symptoms:
        return added(self, other)


@dataclass(frozen=True)
class Revision:
    """A change of the metric, which all peers make between the same two iterations."""

    tuning: Tuning
    metric: Pack | None = None  # n·M, to replace the present one
    rescale: float = 1.0  # a factor for the present one, if there is no new `metric`


def stretch(graph: GraphFacts) -> float:
    """Return the c for which the peers mix with I − c·(I − W) in place of the mixing matrix W.

    It centres all the eigenvalues but the largest on zero, which widens the spectral gap.
    """
    return 2 / (2 - graph.lambda_2 - graph.lambda_min)


class AdaptiveMetric:
    """Holds the root's estimate of the Hessian and the columns' scales, and builds n·M of them."""

    def __init__(self, choices: Choices, judge: Judge, graph: GraphFacts, first: Tuning) -> None:
        self._judge = judge
        self._loss = loss = judge.loss
        self._g = judge.g
        self._columns = columns = judge.columns
        self._is_scalar = choices.metric == "scalar"
        self._is_wide_and_sparse = choices.has_wide_shards and columns.is_sparse
        self._block = choices.block(columns)
        self._rank = choices.rank(columns)
        self._kappa = tuning.KAPPA / (stretch(graph) * (1 - graph.lambda_2))
        self._changes = 0
        self._ridge = judge.g.l2  # g's curvature

        # Each column has a scale, and the scales in a group change together. Group 0 is the block,
        # or all columns if the metric is a scalar or has a sketch. Any other group is one column.
        dimension = len(columns.squares)
        self._scales = np.full(dimension, first.scale)
        self._groups = 1 + np.arange(dimension)
        self._groups[slice(None) if self._is_scalar or self._rank else self._block] = 0

        # A row with an outlying cell may end up where the loss has no curvature. If the loss has
        # such a side, a column that outliers dominate is measured by its typical cells instead.
        has_a_flat_side = loss.smoothness is None or loss.classifies
        is_outlying = (columns.typical < tuning.OUTLYING) & has_a_flat_side
        typical = np.where(is_outlying, columns.typical, 1.0)
        self._squares = typical**2 * columns.squares
        self._outlying = None  # for `CurvatureRequest.outlying`
        if loss.classifies and is_outlying.any():
            factors = is_outlying / (columns.rows * self._squares)
            self._outlying = factors[: choices.features : judge.outputs]

        # H within the block. The first guess gives every row the same curvature, `_level`.
        self._level = loss.secant(columns.target_mean, columns.target_variance, columns.rows)
        if columns.gram is None:
            self._matrix = np.diag(np.where(columns.flat, 0.0, self._squares)[self._block])
        else:
            self._matrix = np.outer(typical, typical) * columns.gram
        self._matrix *= self._level
        # H in the other columns: its diagonal, and a factor of the part that a sketch explains.
        self._diagonal = self._level * self._squares
        self._factor: Array | None = None
        # A provisional H is replaced by the next measurement, and not blended with it. The first H
        # is provisional if it is only a diagonal, or if outliers have shifted the columns' means.
        self._is_provisional = columns.gram is None or bool(is_outlying.any())

        self._reviewed_at = 0  # the iteration of the last review
        self._objective_at_review = math.inf  # the best objective at that review
        self._is_softening = False  # whether a column's curvature had fallen steeply by then
        self._is_asked_at_best = False  # whether H is being measured at the best model

    def first(self) -> Revision:
        """Return the metric to start with, which comes from the columns' moments alone."""
        return Revision(self._tuning, self._metric().to_pack())

    def review_near_the_optimum(self) -> Review:
        """Ask for an immediate review, for a fit that starts from an earlier result.

        Near the optimum, the curvature may be quite unlike the first guess.
        """
        # The few rows on a kink may span too few directions to replace the first guess wholly.
        if self._loss.smoothness is not None and not self._loss.is_quadratic:
            self._is_provisional = True
        return Review(0, self._request(None))

    def next_review(self, objective: float, iteration: int) -> Review | None:
        """Ask for a review if one is due. `objective` is the last candidate's."""
        if self._changes >= tuning.MAX_CHANGES or not self._is_due(iteration):
            return None
        self._is_asked_at_best = self._is_wild(objective)
        return Review(
            iteration, self._request(self._judge.best if self._is_asked_at_best else None)
        )

    def revise(self, symptoms: Symptoms, objective: float, iteration: int) -> Revision | None:
        """Return the change of metric that a review calls for, or None if there is to be none."""
        # The travel is ignored at the first review, where it mostly reflects the starting point,
        # and after too few iterations.
        is_travel_usable = 0 < self._reviewed_at <= iteration - tuning.SHORTEST_WAIT
        self._reviewed_at = iteration
        self._objective_at_review = self._judge.best_objective
        if self._is_negligible(symptoms.travel):
            return None

        factors = self._factors(symptoms.travel) if is_travel_usable else np.ones(len(self._scales))
        self._scales = self._scales * factors
        curvature = symptoms.curvature
        is_misleading = self._is_wild(objective) and not self._is_asked_at_best
        if curvature is not None and curvature.level > 0 and not is_misleading:
            self._blend_curvature(curvature)
        elif (factors == factors[0]).all():
            if factors[0] == 1:
                return None
            self._changes += 1
            return Revision(self._tuning, rescale=float(factors[0]))
        self._changes += 1
        return Revision(self._tuning, self._metric().to_pack())

    @property
    def multiple_of_curvature(self) -> float | None:
        """The ratio of n·M to the Hessian. It is None without a full metric and a smooth loss."""
        if len(self._block) < len(self._scales) or self._loss.smoothness is None:
            return None
        return float(self._kappa * self._scales[0])

    @property
    def _tuning(self) -> Tuning:
        return Tuning(float(np.exp(np.log(self._scales).mean())), self._changes)

    def _is_wild(self, objective: float) -> bool:
        """Whether a model is so much worse than the best that the curvature there would mislead."""
        return objective > tuning.WILD * self._judge.best_objective

    def _is_negligible(self, travel: Travel) -> bool:
        """Whether the peers' travel is so small that it may be only rounding error."""
        return 0 < travel.total <= tuning.ROUNDING * self._judge.best_objective

    def _is_due(self, iteration: int) -> bool:
        """Whether the run has grown, or the objective has fallen, enough since the last review."""
        last = self._reviewed_at
        has_fallen = self._judge.best_objective < tuning.STEEP_FALL * self._objective_at_review
        if not last or (has_fallen and self._needs_curvature):
            return True
        if self._is_softening:
            return iteration - last >= tuning.WAIT_WHILE_SOFTENING * last
        wait = tuning.WAIT_OF_PENALTIES if self._groups.any() else tuning.WAIT_OF_A_MATRIX
        return iteration - last >= max(tuning.SHORTEST_WAIT, wait * last)

    @property
    def _needs_curvature(self) -> bool:
        """Whether the metric has a block or a sketch, and H may differ from what the root holds."""
        is_known = self._loss.is_quadratic and not self._is_provisional
        return bool(len(self._block) or self._rank) and not is_known

    def _request(self, point: Array | None) -> CurvatureRequest | None:
        if not self._needs_curvature:
            return None
        scales = 1 / np.sqrt(self._squares) if self._rank else None
        return CurvatureRequest(self._block, self._rank, scales, self._outlying, point)

    def _factors(self, travel: Travel) -> Array:
        """Return the factor that the travel calls for in each column's scale."""
        factors = travel.factors(self._groups, tuning.SHRINKAGE)
        matrix_factors = tuning.MATRIX_BIAS * factors
        is_small = np.abs(np.log(matrix_factors)) < math.log(tuning.LEAST_RESCALING)
        return np.where(self._groups > 0, factors, np.where(is_small, 1.0, matrix_factors))

    def _blend_curvature(self, total: Curvature) -> None:
        """Blend the curvature that the peers have measured into H."""
        measured = symmetric(total.triangle)
        is_kinked = self._loss.smoothness is None
        kept = tuning.KEPT_AT_KINKS if is_kinked else tuning.KEPT
        if self._is_provisional:
            kept = 0.0
        share = 1 - kept  # of the measurement
        if is_kinked and not self._is_provisional:
            # A stiff metric makes the peers agree, and their agreement makes a kink seem stiffer.
            share *= min(1.0, tuning.LARGEST_GROWTH * self._level / total.level)
        self._is_provisional = False
        if norm := float(np.linalg.norm(self._judge.best[: self._g.features])):
            self._ridge = self._g.l2 + tuning.NORM_CURVATURE * self._g.l2_norm / norm
        # A fall in curvature matters only if it is large beside the ridge and the floor.
        before = self._matrix.diagonal() - self._ridge - self._floor()[self._block]
        has_softened = bool((tuning.SOFTENED * measured.diagonal() < before).any())
        self._is_softening = has_softened and not is_kinked and kept > 0
        self._matrix = share * measured + kept * self._matrix
        if total.sketch is not None and total.sketch.diagonal.any():
            # Blending two low-rank factors would raise the rank. So only the diagonals are blended,
            # and the new factor is scaled to match.
            diagonal = total.sketch.diagonal
            self._diagonal = share * diagonal + kept * self._diagonal
            growth = self._diagonal / np.where(diagonal > 0, diagonal, np.inf)
            self._factor = total.sketch.factor() * np.sqrt(growth)[:, None]
        self._level = share * total.level + kept * self._level

    def _floor(self) -> Array:
        """Return a little curvature for each column, which keeps the metric definite."""
        return self._level * self._squares * np.where(self._columns.flat, 1.0, tuning.FLOOR)

    def _ridges(self) -> Array:
        """Return g's curvature in each column."""
        return np.where(np.arange(len(self._squares)) < self._g.features, self._ridge, 0.0)

    def _penalties(self) -> Array:
        """Return each column's unscaled penalty: the curvature that the sketch does not explain."""
        curvatures = self._diagonal
        if self._factor is not None:
            explained = np.square(self._factor).sum(axis=1)
            curvatures = np.maximum(curvatures - explained, tuning.LEFT_ON_DIAGONAL * curvatures)
        curvatures = curvatures + self._floor() + self._ridges()
        if not (self._is_wide_and_sparse and self._g.l2):
            return curvatures
        # A peer's few rows give a large curvature in a few directions. In all others there is only
        # the ridge's curvature. ADMM does best at the geometric mean of those two extremes.
        return tuning.WIDE_STIFFNESS * np.sqrt(curvatures * self._g.l2)

    def _metric(self) -> Metric:
        """Build n·M: a matrix on the block, and the penalties and sketch on the other columns."""
        block = self._block
        scales = self._kappa * self._scales
        in_block = self._matrix + np.diag((self._floor() + self._ridges())[block])
        entries = np.delete(scales * self._penalties(), block)
        outer: Metric = Diagonal(entries)
        if self._is_scalar:
            flat = self._columns.flat
            outer = Scalar(scales[0] if flat.all() else entries[~flat].mean(), len(entries))
        elif self._factor is not None:
            factor = self._factor * np.sqrt(scales)[:, None]
            outer = LowRank(entries, np.delete(factor, block, axis=0))
        return block_diagonal(block, Full(scales[block] * in_block), outer)
