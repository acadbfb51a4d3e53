"""A loss applied to one shard, with its weights and offsets: a function of the predictions p."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from dsadmm.linalg.arrays import Array, Indices, Shard
from dsadmm.linalg.design import Design
from dsadmm.losses.minorant import SCALES
from dsadmm.losses.units import Units


class Hessian:
    """The second derivative in the predictions. It is diagonal unless a subclass couples them."""

    def __init__(self, diagonal: Array) -> None:
        self.diagonal = diagonal

    def times(self, moves: Array) -> Array:
        return self.diagonal * moves

    def gram(self, design: Design, columns: Indices) -> Array:
        """Aᵀ·H·A, for some columns of A."""
        return design.gram_of(columns, self.diagonal)


class Rows(ABC):
    """Predictions and slopes θ are flat arrays, with one entry for each row and output."""

    def __init__(self, loss: Any, shard: Shard, unit: float) -> None:
        self.loss, self.y, self.unit = loss, np.asarray(shard.y, dtype=np.float64), unit
        self.weights = None if shard.weights is None else shard.weights / unit
        self._offset = shard.offset

    @abstractmethod
    def total(self, p: Array) -> float:
        """The weighted sum of the losses."""

    @abstractmethod
    def slope(self, p: Array) -> Array:
        """Its gradient, or a subgradient."""

    @abstractmethod
    def hessian(self, p: Array) -> Hessian: ...

    @abstractmethod
    def dual(self, theta: Array, hessian: Any, moves: Array) -> tuple[Array, Array] | None:
        """θ + hessian·moves, brought into the conjugate's domain, and its `heights`.

        Unless the rows are separate, θ and the Hessian must be of the same predictions.
        """

    @abstractmethod
    def unit_scores(self, design: Design, p: Array, units: Units) -> Iterator[Array]:
        """Yield the units' parts of the gradient, in blocks of the shape (units, dimension)."""

    def sandwich(self, design: Design, p: Array, units: Units) -> Array:
        """Return Σ s·sᵀ over the units' scores s."""
        total = np.zeros((design.dimension, design.dimension))
        for scores in self.unit_scores(design, p, units):
            total += scores.T @ scores
        return total

    def heights(self, theta: Array, p: Array) -> Array:
        """At most −loss*(t·θ), for each t in SCALES. Here θ must be the slope at p."""
        return np.multiply(SCALES, self.total(p) - theta @ p)

    def score(self, p: Array) -> Array | None:
        """The loss's `measure` as a numerator and a denominator, unless `total` gives it."""
        return None

    def saturated(self) -> float:
        """The log-likelihood at which `total` would be zero."""
        return 0.0

    def expected_hessian(self, p: Array) -> Hessian | None:
        """Fisher's information in the predictions, or None if that is the `hessian`."""
        return None

    def pearson(self, p: Array) -> float | None:
        """Pearson's χ², if the family has a dispersion to estimate from it."""
        return None

    def _weighted(self, values: Array) -> Array:
        return values if self.weights is None else (self.weights * values.T).T

    def _shifted(self, p: Array) -> Array:
        return p if self._offset is None else p + self._offset


class SeparateRows(Rows):
    """For a `Loss`, each of whose terms depends on one prediction."""

    @property
    def kinks(self) -> Array:
        """The predictions that would meet the targets."""
        return self.y if self._offset is None else self.y - self._offset

    @property
    def rounding(self) -> Array | float:
        """Each row's `Loss.rounding`."""
        return (self.loss.rounding or 0.0) / (1.0 if self.weights is None else self.weights)

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        low, high = self.loss.slopes(self.y)
        return self._weighted(low), self._weighted(high)

    def values(self, p: Array) -> Array:
        return self._weighted(self.loss.value(self._shifted(p), self.y))

    def total(self, p: Array) -> float:
        return float(self.values(p).sum())

    def slope(self, p: Array) -> Array:
        return self._weighted(self.loss.slope(self._shifted(p), self.y))

    def hessian(self, p: Array) -> Hessian:
        return Hessian(self._weighted(self.loss.curvature(self._shifted(p), self.y)))

    def dual(self, theta: Array, hessian: Hessian, moves: Array) -> tuple[Array, Array] | None:
        if not self.loss.has_conjugate:
            return None
        theta = np.clip(theta + hessian.times(moves), *self.slopes)
        return theta, self.heights(theta, moves)

    def heights(self, theta: Array, p: Array) -> Array:
        """With a conjugate, any θ within `slopes` will do."""
        if not self.loss.has_conjugate:
            return super().heights(theta, p)
        own, y = theta, self.y
        if self.weights is not None:
            own = np.clip(theta / self.weights, *self.loss.slopes(y))
        shift = 0.0 if self._offset is None else theta @ self._offset
        return np.array(
            [
                t and t * shift - self._weighted(self.loss.conjugate(t * own, y)).sum()
                for t in SCALES
            ]
        )

    def unit_scores(self, design: Design, p: Array, units: Units) -> Iterator[Array]:
        slopes = self.slope(p)
        for mixture in units.mixtures(design.dimension):
            yield design.combined(mixture, slopes)

    def sandwich(self, design: Design, p: Array, units: Units) -> Array:
        if units.of_row is None:  # it is then a Gram matrix, which is quicker for sparse rows
            return design.gram((units.factors * self.slope(p)) ** 2)
        return super().sandwich(design, p, units)

    def score(self, p: Array) -> Array | None:
        if self.loss.measure not in ("accuracy", "mae"):
            return None
        p, y = self._shifted(p), self.y
        each = (p > 0) == (y > 0) if self.loss.classifies else np.abs(self.loss.link.inverse(p) - y)
        return self._weighted(np.column_stack([each, np.ones(len(y))])).sum(axis=0)

    def saturated(self) -> float:
        return float(self._weighted(self.loss.saturated(self.y)).sum())

    def expected_hessian(self, p: Array) -> Hessian | None:
        curvature = self.loss.expected_curvature(self._shifted(p))
        return None if curvature is None else Hessian(self._weighted(curvature))

    def pearson(self, p: Array) -> float | None:
        """A row's (y − mean)²/variance is its squared slope over its expected curvature."""
        if not self.loss.has_dispersion:
            return None
        p = self._shifted(p)
        curvature = self.loss.expected_curvature(p)
        if curvature is None:
            curvature = self.loss.curvature(p, self.y)
        return float(self._weighted(self.loss.slope(p, self.y) ** 2 / curvature).sum())
