import math

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.losses.loss import Loss


class Squared(Loss):
    """(p − y)²/2."""

    name = "squared"
    smoothness = 1.0
    is_quadratic = True
    default_regularizer = "l1"
    measure = "r2"
    has_likelihood = True
    has_dispersion = True
    is_normal = True

    def value(self, p: Array, y: Array) -> Array:
        return (p - y) ** 2 / 2

    def slope(self, p: Array, y: Array) -> Array:
        return p - y

    def curvature(self, p: Array, y: Array) -> Array:
        return np.ones_like(p)

    def conjugate(self, theta: Array, y: Array) -> Array:
        return theta * (y + theta / 2)

    def log_likelihood(self, deviance: float, saturated: float, rows: float) -> float:
        """Of normal errors, with the variance that makes it greatest."""
        return -rows / 2 * (math.log(2 * math.pi * max(deviance / rows, 1e-300)) + 1)
