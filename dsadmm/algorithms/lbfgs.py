"""L-BFGS through network-wide sums of gradients, for a smooth loss whose matrix is not summed.

With an l1 term, a step stays in one orthant, and coefficients that would leave it become zero
(Andrew and Gao's OWL-QN).
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from dsadmm.algorithms.newton import Descent, NewtonRequest, NewtonTerm, newton_step, summed_metric
from dsadmm.linalg.arrays import Array, Indices, Pack
from dsadmm.linalg.metric import Diagonal, Metric
from dsadmm.linalg.moments import Moments
from dsadmm.regularizers import Regularizer

_MEMORY = 30
_MEMORY_CELLS = 1 << 23  # in all its pairs of vectors


class LBFGS(Descent):
    """The root's side. `block` names the few columns whose matrix is summed at a point."""

    def __init__(
        self, g: Regularizer, columns: Moments, x: Array, block: Callable[[Array], Indices]
    ) -> None:
        super().__init__(g, columns, x)
        self._block = block
        self._penalised = np.arange(len(x)) < g.features
        self._pairs: deque[tuple[Array, Array]] = deque(
            maxlen=min(_MEMORY, 3 + _MEMORY_CELLS // len(x))
        )
        self.request = self._ask(x)

    def advance(self, total: NewtonTerm, tol: float) -> None:
        x, objective = self._evaluated(total)
        inside, step = self.request.columns, x - self._x
        assert inside is not None
        change = total.slope - self._slope + self._ridge(x) * x - self._ridge(self._x) * self._x
        if self.steps > 1 and step @ change > 0:
            self._pairs.append((step, change))
        if not self._accepts(x, objective, total.slope):
            self.request = self._ask(self._retreat(x, objective, total.slope))
            return
        l1, gradient = self._g.l1 * self._penalised, total.slope + self._ridge(x) * x
        gradient += np.where(x != 0, l1 * np.sign(x), -np.clip(gradient, -l1, l1))
        free = np.flatnonzero((x != 0) | (gradient != 0) | (l1 == 0))
        metric = self._first_guess(total, inside)
        direction = np.zeros_like(x)
        direction[free] = -self._inverse(metric.block(free, self._ridge(x)), free, gradient[free])
        point = x + direction
        point[(l1 > 0) & (point * np.where(x != 0, x, -gradient) < 0)] = 0.0
        self.request = self._ask(point)
        if len(inside) and -gradient @ direction <= tol * objective:
            repair = newton_step(self._g, self._columns, inside, total, x)
            self.request = replace(self.request, step=repair)

    def saved(self) -> Pack:
        vectors = enumerate(vector for pair in self._pairs for vector in pair)
        return super().saved() | {self._key(str(k)): vector for k, vector in vectors}

    def recall(self, saved: Pack) -> None:
        super().recall(saved)
        vectors = [saved[key] for k in range(2 * _MEMORY) if (key := self._key(str(k))) in saved]
        self._pairs.extend(zip(vectors[::2], vectors[1::2], strict=True))

    def move_to(self, x: Array) -> None:
        """Go on from a better point that was found by other means."""
        self.request = replace(self._ask(x), step=self.request.step)

    def _ask(self, point: Array) -> NewtonRequest:
        return NewtonRequest(point, columns=self._block(point))

    def _ridge(self, x: Array) -> Array:
        norm = float(np.linalg.norm(x[self._penalised]))
        return np.where(self._penalised, self._g.l2 + (norm and self._g.l2_norm / norm), 0.0)

    def _first_guess(self, total: NewtonTerm, inside: Indices) -> Metric:
        """Of the loss's Hessian, up to a factor."""
        columns = self._columns
        diagonal = max(total.level, 1e-30) * columns.squares * columns.typical**2
        if columns.rows >= len(diagonal):
            return summed_metric(columns, inside, total, diagonal)
        # With fewer rows, most of the curvature is g's, in one cluster that scaling would spread.
        mean = diagonal @ ~columns.flat / len(diagonal)
        return Diagonal(np.where(self._penalised & (mean > 0), mean, diagonal))

    def _inverse(self, metric: Metric, free: Indices, gradient: Array) -> Array:
        """The two-loop recursion on the free coordinates, from a multiple of `metric`."""
        rows = slice(None) if len(free) == len(self._x) else free
        pairs = [(s[rows], y[rows]) for s, y in self._pairs]
        pairs = [(s, y) for s, y in pairs if s @ y > 0]
        weights = []
        for s, y in reversed(pairs):
            weights.append(s @ gradient / (s @ y))
            gradient = gradient - weights[-1] * y
        step = metric.solve(gradient)
        if pairs:
            s, y = pairs[-1]
            step *= s @ y / (y @ metric.solve(y))
        for (s, y), weight in zip(pairs, reversed(weights), strict=True):
            step += (weight - y @ step / (s @ y)) * s
        return step
