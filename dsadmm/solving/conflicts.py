"""Find out whether the sites' constraints can all hold, by running DS-ADMM without their costs.

Each prox is then a projection. With p its point and s its slope, every y that the site accepts has
s·(y − p) ≤ 0. So a y that all sites accept has (Σs)·(y − x) ≤ −margin, where x is any point and
the margin is Σ s·(x − p). If the constraints conflict, the slopes come to cancel while the margin
grows, and no such y can lie anywhere near x. Otherwise the sites' points come together.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms.extrapolation import Products
from dsadmm.linalg.arrays import Array, added
from dsadmm.solving.residuals import Tangents

_REACH = 1e4  # a proof must rule out every point within this many times the entries' sizes
_TOGETHER = 1e-6  # the disagreement that counts as none, as a share of an entry's size
_NOISE = 1e-7  # the error of a projection, as a share of an entry's size


@dataclass(frozen=True)
class Projections:
    """The term of each cycle's sum, while the costs are left out."""

    tangents: Tangents
    products: Products

    def merge(self, other: Projections) -> Projections:
        return added(self, other)

    def have_met(self, sizes: Array) -> bool:
        """Whether the sites have found a point that suits them all. `sizes` are the entries'."""
        return bool(np.max(self.tangents.spread / self._scales(sizes)) < _TOGETHER)

    def prove_a_conflict(self, sizes: Array) -> bool:
        """Whether no point within reach suits all the sites."""
        tangents, scales = self.tangents, self._scales(sizes)
        margin = float(tangents.slope @ tangents.mean) - tangents.height
        # The slopes don't cancel exactly, so a distant point could make up this much of the margin.
        of_net_slope = _REACH * float(np.abs(tangents.slope) @ scales)
        of_noise = _NOISE * float(tangents.steepness @ scales)
        return margin > max(of_net_slope, of_noise)

    def _scales(self, sizes: Array) -> Array:
        return np.maximum(np.abs(self.tangents.mean), sizes)
