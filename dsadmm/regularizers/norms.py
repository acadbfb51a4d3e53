"""l1·‖x‖₁ + (l2/2)·‖x‖² + l2_norm·‖x‖₂: Lasso, ridge, elastic net and the unsquared norm."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.linalg.metric import BlockDiagonal, Diagonal, Full, Metric
from dsadmm.proxes import TOLERANCE, Prox, guarded
from dsadmm.proxes.active_set import ActiveSet
from dsadmm.regularizers.regularizer import Regularizer
from dsadmm.settings import Settings


class Norms(Regularizer):
    """The unsquared norm acts as a further ridge μ = l2_norm/‖x‖, found by a search on μ."""

    def __init__(self, features: int, l1: float, l2: float, l2_norm: float) -> None:
        self.features, self.l1, self.l2, self.l2_norm = features, l1, l2, l2_norm
        self._last: Array | None = None  # the warm starts, which outlive a metric
        self._mu = 0.0

    @classmethod
    def from_settings(cls, settings: Settings, total_rows: float, features: int) -> Norms:
        return cls(features, *settings.weights(total_rows))

    def value(self, x: Array) -> float:
        x = x[: self.features]
        square = float(x @ x)
        return self.l1 * float(np.abs(x).sum()) + self.l2 / 2 * square + self.l2_norm * square**0.5

    def scaled(self, share: float) -> Norms:
        return Norms(self.features, share * self.l1, share * self.l2, share * self.l2_norm)

    @property
    def is_zero(self) -> bool:
        return not (self.features and (self.l1 or self.l2 or self.l2_norm))

    def conjugate(self, slope: Array) -> float:
        excess = max(self._beyond_l1(slope) - self.l2_norm, 0.0)
        if slope[self.features :].any() or (excess and not self.l2):
            return np.inf
        return excess and excess * excess / (2 * self.l2)

    def shrinkage(self, slope: Array) -> float:
        beyond = self._beyond_l1(slope)
        if beyond <= self.l2_norm:
            return 1.0
        # `beyond` is convex in t, and zero at `boxed`.
        boxed = self.l1 / float(np.abs(slope[: self.features]).max())
        return (boxed + (1 - boxed) * self.l2_norm / beyond) * (1 - 1e-14)

    def _beyond_l1(self, slope: Array) -> float:
        return float(np.linalg.norm(np.maximum(np.abs(slope[: self.features]) - self.l1, 0.0)))

    def start_from(self, x: Array) -> None:
        self._last = x

    def step(self, metric: Metric, x: Array, slope: Array) -> Array:
        """Solved again once the zeros are known, so that it is accurate however small beside x."""
        penalised = np.arange(len(x)) < self.features
        signs, ridge, free = np.zeros_like(x), self.l2 * penalised, np.arange(len(x))
        if self.l1 or self.l2_norm:
            self._last = x if self._last is None else self._last
            end = x + super().step(metric, x, slope)
            norm = float(np.linalg.norm(end[penalised]))
            signs, ridge = (
                np.sign(end) * penalised,
                ridge + penalised * (norm and self.l2_norm / norm),
            )
            free = np.flatnonzero(~penalised | (end != 0) | bool(norm and not self.l1))
        step, face = -x, metric.block(free, np.asarray(ridge, dtype=float))
        step[free] = 0.0
        for _ in range(2):
            residual = slope + self.l1 * signs + ridge * x + (metric.times(step) + ridge * step)
            step[free] -= face.solve(residual[free])
        return step

    def prox(self, metric: Metric) -> Prox:
        if self.is_zero:
            return np.copy
        if isinstance(metric, BlockDiagonal) and not self.l2_norm:
            proxes = {}
            for own, part in metric.parts:
                g = Norms(int(np.sum(own < self.features)), self.l1, self.l2, 0.0)
                proxes[part] = g.prox(part)
            return lambda z: metric.by_parts(z, lambda part, rows: proxes[part](rows))
        penalised = (np.arange(metric.dimension) < self.features).astype(np.float64)
        if isinstance(metric, Diagonal):
            solve = self._separable(metric.diagonal, penalised)
        elif self.l1 or self.l2_norm or isinstance(metric, Full) or _is_stiff(metric):
            solve = self._coupled(metric, penalised)
        else:
            ridge = self.l2 * penalised
            shifted = metric.block(slice(None), ridge)
            return lambda z: shifted.solve(metric.times(z))
        return guarded(solve) if self.l2_norm else solve

    def _separable(self, diagonal: Array, penalised: Array) -> Prox:
        upper = self.l1 * penalised / diagonal
        lower = -upper
        shrink = diagonal / (diagonal + self.l2 * penalised)

        def solve(z: Array) -> Array:
            soft = z - np.minimum(np.maximum(z, lower), upper) if self.l1 else z
            if not self.l2_norm:
                return soft * shrink

            def at(mu: float) -> tuple[Array, float]:
                curvature = diagonal + (self.l2 + mu) * penalised
                x = soft * (diagonal / curvature)
                return x, float((x * penalised) @ (x / curvature))

            if np.linalg.norm(soft * diagonal * penalised) <= self.l2_norm * (1 + TOLERANCE):
                return np.where(penalised, 0.0, z)
            return self._with_norm(at)

        return solve

    def _coupled(self, metric: Metric, penalised: Array) -> Prox:
        start = np.zeros(metric.dimension) if self._last is None else self._last
        elastic_net = ActiveSet(metric, self.l1 * penalised, start)
        elastic_net.set_ridge(self.l2 * penalised)
        free = slice(self.features, None)
        intercept = metric.block(free, np.zeros(metric.dimension))

        def solve(z: Array) -> Array:
            if not self.l2_norm:
                x = elastic_net(z)
                self._last = elastic_net.x
                return x

            def at(mu: float) -> tuple[Array, float]:
                elastic_net.set_ridge((self.l2 + mu) * penalised)
                x = elastic_net(z)
                self._last = elastic_net.x
                return x, float((x * penalised) @ elastic_net.solve_on_face(x * penalised))

            origin = np.zeros_like(z)
            origin[free] = intercept.solve(metric.times(z)[free])
            excess = np.maximum(np.abs(metric.times(z - origin)) - self.l1, 0.0)
            if np.linalg.norm(excess * penalised) <= self.l2_norm * (1 + TOLERANCE):
                return origin
            return self._with_norm(at)

        return solve

    def _with_norm(self, at: Callable[[float], tuple[Array, float]]) -> Array:
        """Solve μ·‖x(μ)‖ = l2_norm, whose left side increases. `at` gives x and −½·d‖x‖²/dμ."""
        low, high, mu = 0.0, np.inf, self._mu
        for _ in range(300):
            x, rate = at(mu)
            norm = float(np.linalg.norm(x[: self.features]))
            miss = mu * norm / self.l2_norm - 1
            if not norm or abs(miss) <= TOLERANCE or high - low <= TOLERANCE * low:
                self._mu = mu
                return x
            low, high = (mu, high) if miss < 0 else (low, mu)
            # Newton's step on 1/‖x‖ − μ/l2_norm, which is linear in μ for a scalar metric.
            slope = norm - self.l2_norm * rate / norm**2
            mu = mu - miss * self.l2_norm / slope if slope > 0 else np.nan
            if not low < mu < high:
                if high == np.inf:
                    mu = max(10 * low, self.l2_norm / norm)
                else:
                    mu = float(np.sqrt(low * high)) if low else high / 100
        return x  # the bracket is as narrow as the rounding in `at` allows


def _is_stiff(metric: Metric) -> bool:
    """Whether a low-rank term so outweighs the diagonal that a solve needs refining."""
    return bool((metric.whole_diagonal / metric.diagonal - 1).sum() > 1e6)
