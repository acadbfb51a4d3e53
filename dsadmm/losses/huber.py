import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.losses.loss import Loss


class Huber(Loss):
    """r²/2 if |r| ≤ δ, else δ·(|r| − δ/2), with r = y − p."""

    name = "huber"
    smoothness = 1.0
    rounding = 1.0

    def value(self, p: Array, y: Array) -> Array:
        slope = self.slope(p, y)
        return slope * (p - y - slope / 2)

    def slope(self, p: Array, y: Array) -> Array:
        delta = self.settings.huber_delta
        return np.minimum(np.maximum(p - y, -delta), delta)

    def curvature(self, p: Array, y: Array) -> Array:
        return (np.abs(p - y) <= self.settings.huber_delta).astype(np.float64)

    def slopes(self, y: Array) -> tuple[Array, Array]:
        delta = np.full(len(y), self.settings.huber_delta)
        return -delta, delta

    def conjugate(self, theta: Array, y: Array) -> Array:
        return theta * (y + theta / 2)
