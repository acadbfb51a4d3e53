import math

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.losses.links import LOG
from dsadmm.losses.loss import Loss
from dsadmm.task import Target

# Beyond this, exp goes on along its tangent: no count is so large, and nothing overflows.
_LARGEST_EXPONENT = 150.0


class Poisson(Loss):
    """μ − y − y·log(μ/y), with μ = exp(p): half the deviance of a count y."""

    name = "poisson"
    smoothness = math.inf
    target = Target.COUNT
    link = LOG
    steep_sides = (1,)
    model_format = 2
    measure = "deviance"
    has_likelihood = True
    ratio = "rate ratio"

    def value(self, p: Array, y: Array) -> Array:
        capped = np.minimum(p, _LARGEST_EXPONENT)
        mean, excess = np.exp(capped), capped - _log(y)
        # Through expm1, so that a close fit to a large count keeps its digits.
        values = np.where(y > 0, y * (np.expm1(np.minimum(excess, 500.0)) - excess), mean)
        return values + (mean - y) * (p - capped)

    def slope(self, p: Array, y: Array) -> Array:
        return self.curvature(p, y) - y

    def curvature(self, p: Array, y: Array) -> Array:
        return np.exp(np.minimum(p, _LARGEST_EXPONENT))

    def secant(self, mean: float, variance: float, rows: float) -> float:
        return mean or 1 / rows

    def slopes(self, y: Array) -> tuple[Array, Array]:
        return -y, np.full(len(y), np.inf)

    def conjugate(self, theta: Array, y: Array) -> Array:
        mean = np.maximum(y + theta, 0.0)
        ratio = np.log1p(np.maximum(theta / np.where(y > 0, y, 1.0), 2.0**-52 - 1))
        return theta * (_log(y) - 1) + mean * np.where(y > 0, ratio, _log(mean))

    def saturated(self, y: Array) -> Array:
        from scipy.special import gammaln

        return y * _log(y) - y - gammaln(y + 1)


def _log(values: Array) -> Array:
    """With 0 for 0, where it is multiplied by 0 or not used."""
    return np.log(np.where(values > 0, values, 1.0))
