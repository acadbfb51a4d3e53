"""The strongest directions of the curvature H, from one sum of `rank` vectors (Nyström's method).

With a random Ω that all peers draw alike, H·Ω·(Ωᵀ·H·Ω)⁻¹·Ωᵀ·H is at most H, and equals it if H's
rank is at most Ω's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.linalg.arrays import Array, Rough, added
from dsadmm.linalg.design import Design


@dataclass(frozen=True)
class Sketch:
    """Some rows' part of H·Ω and of Ωᵀ·H·Ω, for H = Aᵀ·diag(weights)·A."""

    core: Array
    image: Rough
    diagonal: Rough  # of H

    @classmethod
    def of(cls, design: Design, weights: Array, scales: Array, rank: int) -> Sketch:
        """`scales` makes the columns weigh alike."""
        omega = np.random.default_rng(0).standard_normal((len(scales), rank)) * scales[:, None]
        images = design.times(omega)
        weighted = weights[:, None] * images
        return cls(
            images.T @ weighted, design.transposed_times(weighted), design.gram_diagonal(weights)
        )

    def merge(self, other: Sketch) -> Sketch:
        return added(self, other)

    def factor(self) -> Array:
        """U, such that U·Uᵀ is the approximation of H."""
        values, vectors = np.linalg.eigh(self.core)
        kept = values > 1e-9 * values[-1]  # `image` has too few digits for weaker directions
        return self.image @ (vectors[:, kept] / np.sqrt(values[kept]))
