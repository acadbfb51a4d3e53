import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.losses.loss import Loss


class Squared(Loss):
    """(p − y)²/2."""

    name = "squared"
    smoothness = 1.0
    measure = "r2"

    def value(self, p: Array, y: Array) -> Array:
        return (p - y) ** 2 / 2

    def slope(self, p: Array, y: Array) -> Array:
        return p - y

    def curvature(self, p: Array, y: Array) -> Array:
        return np.ones_like(p)

    def conjugate(self, theta: Array, y: Array) -> Array:
        return theta * (y + theta / 2)
