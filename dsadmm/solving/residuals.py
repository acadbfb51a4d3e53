"""How far the sites are from a solution, judged by their last proxes.

Each prox gives a point, and a subgradient there. At a solution the points coincide, and the
subgradients add up to zero. The primal residual measures the first, and the dual residual the
second. Both are relative, so neither depends on the unit of any variable or of the cost.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.linalg.arrays import Array, added
from dsadmm.solving.agent import PartAgent

_BEYOND_ALL = 1e300  # stands for infinity, which a sum can't carry
_SMALLEST_SIZE = 1e-4  # no entry counts as smaller than this share of its guessed size
# What counts as nothing if the slopes or the objective are zero at the optimum. Both are shares of
# the penalty for moving every entry by its own size.
_NO_SLOPE = 1e-2
_NO_OBJECTIVE = 1e-8


@dataclass(frozen=True)
class Tangents:
    """A term: some sites' last tangents, added up for each entry of x."""

    value: float  # the sum of the functions' values, each at its own point
    height: float  # Σ slope·x, from which `conflicts` works out its margin
    # Two rows, for the proxes of f and of g: how many points there are, and their sum.
    counts: Array
    totals: Array
    lowest: Array  # the least of the points' values for each entry
    highest: Array
    slope: Array  # the sum of the slopes
    steepness: Array  # the sum of the slopes' absolute values

    @classmethod
    def of(cls, agent: PartAgent) -> Tangents:
        dimension, places = len(agent.penalties), agent.setup.places
        counts, totals = np.zeros((2, 2, dimension))
        slope, steepness = np.zeros((2, dimension))
        lowest, highest = np.full(dimension, _BEYOND_ALL), np.full(dimension, -_BEYOND_ALL)
        for function, tangent in agent.state.tangents.items():
            row = "fg".index(function)
            counts[row, places] = 1
            totals[row, places] = tangent.x
            lowest[places] = np.minimum(lowest[places], tangent.x)
            highest[places] = np.maximum(highest[places], tangent.x)
            slope[places] += tangent.slope
            steepness[places] += np.abs(tangent.slope)
        value = sum(tangent.value for tangent in agent.state.tangents.values())
        height = sum(float(tangent.slope @ tangent.x) for tangent in agent.state.tangents.values())
        return cls(value, height, counts, totals, lowest, highest, slope, steepness)

    def merge(self, other: Tangents) -> Tangents:
        lowest = np.minimum(self.lowest, other.lowest)
        return added(self, other, lowest=lowest, highest=np.maximum(self.highest, other.highest))

    @property
    def mean(self) -> Array:
        """The sites' common point. It is the mean of g's points if any, which keeps their zeros."""
        has_g = self.counts[1] > 0
        totals = np.where(has_g, self.totals[1], self.totals[0])
        counts = np.where(has_g, self.counts[1], self.counts[0])
        return totals / counts

    @property
    def spread(self) -> Array:
        """The largest difference between two points, for each entry."""
        return self.highest - self.lowest


@dataclass(frozen=True)
class Residuals:
    """Three relative measures. The sites stop when all are within the tolerance."""

    primal: float  # the largest disagreement, as a share of its entry's size
    dual: float  # the slopes' sum, as a share of their absolute values
    gap: float  # what those two could be worth, as a share of the objective
    sizes: Array  # of the entries of x

    @classmethod
    def of(cls, total: Tangents, guesses: Array, penalties: Array, gentlest: Array) -> Residuals:
        """Measure the total of all sites' tangents.

        `guesses` are the sites' guesses at the entries' sizes. `gentlest` has for each entry the
        smaller of its present and its first penalty, so that a growing penalty can't ease the test.
        """
        x = total.mean
        # An entry that is near zero is measured against the others, in the penalties' units.
        typical = np.sqrt(np.mean(penalties * x**2) / penalties)
        sizes = np.maximum(np.abs(x), np.clip(typical, _SMALLEST_SIZE * guesses, guesses))
        # This is the penalty for moving every entry by its own size.
        full_penalty = float(gentlest @ sizes**2)
        # To first order, the objective could change by this much if the points came together.
        of_disagreement = float(total.steepness @ total.spread) / 2
        # It could change by this much if each entry moved by its own size along the net slope.
        of_slope = float(np.abs(total.slope) @ sizes)
        # These floors keep the shares finite where the slopes or the objective are zero.
        slope_floor, objective_floor = _NO_SLOPE * full_penalty, _NO_OBJECTIVE * full_penalty
        objective = abs(total.value)
        gap_of_disagreement = of_disagreement / max(objective, objective_floor)
        gap_of_slope = of_slope / max(objective, slope_floor)
        return cls(
            primal=float(np.max(total.spread / sizes)),
            dual=of_slope / max(float(total.steepness @ sizes), slope_floor),
            gap=gap_of_disagreement + gap_of_slope,
            sizes=sizes,
        )

    @property
    def largest(self) -> float:
        return max(self.primal, self.dual, self.gap)
