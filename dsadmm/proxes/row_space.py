"""Wide data: the prox restated in at most `rows` coordinates, whatever the number of features.

x − z lies in the span of M⁻¹·Aᵀ. With A·M⁻¹·Aᵀ = B·Bᵀ, the predictions are p = B·ζ, and the prox is
that of the same loss on the design B, in the identity metric.
"""

from __future__ import annotations

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Metric
from dsadmm.proxes import TOLERANCE, Prox, norm
from dsadmm.proxes.newton_system import LARGEST_FACTOR

_FEWEST_FEATURES = 100
_NULL = 1e-13
_WORST_CONDITION = 1e7


class RowSpace:
    @classmethod
    def of(cls, design: Design, metric: Metric) -> RowSpace | None:
        """None if it would be slower, or lose digits that the columns still have."""
        rows, dimension = design.rows, design.dimension
        wide = rows <= min(1.5 * dimension, LARGEST_FACTOR) and dimension >= _FEWEST_FEATURES
        if not wide or rows**2 > 10 * (design.entries + metric.entries):
            return None
        kernel = metric.kernel(design)
        squares = kernel.diagonal()
        if not squares.max() > 0:
            return None
        lengths = np.sqrt(np.where(squares > 0, squares, squares.max()))
        values, vectors = np.linalg.eigh(kernel / lengths / lengths[:, None])
        kept = values > _NULL * values[-1]
        if values[kept][0] * _WORST_CONDITION < values[-1]:
            return None
        if not kept.all():
            # What is dropped must be a dependence among the rows, not a column lost in rounding.
            null = vectors[:, ~kept] @ np.random.default_rng(0).standard_normal((~kept).sum())
            null /= lengths
            rest = np.abs(design.transposed_times(null))
            if (rest > 1e-11 * norm(null) * design.column_norms).any():
                return None
        return cls(design, metric, vectors[:, kept], np.sqrt(values[kept]), lengths[:, None])

    def __init__(
        self, design: Design, metric: Metric, vectors: Array, roots: Array, lengths: Array
    ) -> None:
        self._design, self._metric = design, metric
        self.design = Design(vectors * roots * lengths, intercept=False)
        self._inverse = vectors / roots / lengths  # its transpose is a left inverse of B

    def coordinates(self, p: Array) -> Array:
        """The ζ with predictions p."""
        return p @ self._inverse

    def lift(self, reduced: Prox) -> Prox:
        """The prox in x, from the prox in ζ."""
        design = self._design

        def prox(z: Array) -> Array:
            x, p = z, design.times(z)
            start = self.coordinates(p)
            solution = reduced(start)
            wanted, step = self.design.times(solution), solution - start
            allowed = TOLERANCE * (norm(wanted) + norm(design.column_norms * z))
            for _ in range(3):  # iterative refinement
                x = x + self._metric.solve(design.transposed_times(self._inverse @ step))
                miss = wanted - design.times(x)
                if norm(miss) <= allowed:
                    break
                step = self.coordinates(miss)
            return x

        return prox
