"""The strongest directions of the curvature H, from one sum of `rank` vectors (Nyström's method).

With a random Ω that all peers draw alike, H·Ω·(Ωᵀ·H·Ω)⁻¹·Ωᵀ·H is at most H, and equals it if H's
rank is at most Ω's.
"""

from __future__ import annotations

import numpy as np

from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.design import Design
from dsadmm.linalg.moments import Moments

_LARGEST_RANK = 64
_LARGEST_CELLS = 1 << 20
# On sparser data the columns are seldom much correlated, and the factor would outweigh the shard.
_DENSITY = 0.1


def rank_for(columns: Moments) -> int:
    """0 where a sketch would not pay."""
    if columns.density < _DENSITY:
        return 0
    return min(_LARGEST_RANK, int(columns.rows) + 1, _LARGEST_CELLS // len(columns.squares))


def measure(design: Design, weights: Array, scales: Array, rank: int) -> Pack:
    """One peer's term, for H = Aᵀ·diag(weights)·A. `scales` makes the columns weigh alike."""
    omega = np.random.default_rng(0).standard_normal((len(scales), rank)) * scales[:, None]
    images = design.times(omega)
    weighted = weights[:, None] * images
    return {"range": design.transposed_times(weighted), "core": images.T @ weighted}


def factor(total: Pack) -> Array:
    """U, such that U·Uᵀ is the approximation of H."""
    values, vectors = np.linalg.eigh(total["core"])
    kept = values > 1e-12 * values[-1]
    return total["range"] @ (vectors[:, kept] / np.sqrt(values[kept]))
