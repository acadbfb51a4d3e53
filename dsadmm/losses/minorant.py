"""Planes that lie below the mean loss. They are what a lower bound is made from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.linalg.arrays import Array, added

# The multiples of θ at which the conjugate is taken. Between them a chord stands in for it.
SCALES = (0.0, 0.999, 1.0)


@dataclass(frozen=True)
class Minorant:
    """f(x) ≥ height(t) + t·slopeᵀx for every x and every t from 0 to 1.

    It comes from one dual variable θ for each row: slope = Aᵀθ/m, and height(t) is at most
    −Σ loss*(t·θ)/m.
    """

    slope: Array
    heights: Array  # at SCALES
    size: float  # Σθ²/m, which rounding errors are relative to

    def merge(self, other: Minorant) -> Minorant:
        return added(self, other)

    def height(self, t: float = 1.0) -> float:
        return float(np.interp(t, SCALES, self.heights))
