"""The gamma family with a log link, for positive amounts whose spread grows with their mean."""

import math

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.losses.links import LOG
from dsadmm.losses.loss import Loss
from dsadmm.task import Target

# Beyond this log(y/μ), the loss goes on along its tangent, so that nothing overflows.
_LARGEST_EXCESS = 150.0
# From this shape on, Stirling's series has more digits than the terms that it replaces.
_LARGE_SHAPE = 1e4


class Gamma(Loss):
    """y/μ − 1 − log(y/μ), with μ = exp(p): half the deviance of a positive amount y.

    The target's variance is the dispersion times μ². The statistics are those of R's
    `glm(family = Gamma("log"))`.
    """

    name = "gamma"
    link = LOG
    target = Target.POSITIVE
    steep_sides = (-1,)
    smoothness = math.inf
    measure = "deviance"
    has_likelihood = True
    has_dispersion = True
    ratio = "mean ratio"

    def value(self, p: Array, y: Array) -> Array:
        excess = np.log(y) - p
        capped = np.minimum(excess, _LARGEST_EXCESS)
        # Through expm1, so that a close fit keeps its digits.
        return np.expm1(capped) * (1 + (excess - capped)) - capped

    def slope(self, p: Array, y: Array) -> Array:
        return -np.expm1(np.minimum(np.log(y) - p, _LARGEST_EXCESS))

    def curvature(self, p: Array, y: Array) -> Array:
        return np.exp(np.minimum(np.log(y) - p, _LARGEST_EXCESS))

    def expected_curvature(self, p: Array) -> Array:
        return np.ones_like(p)

    def slopes(self, y: Array) -> tuple[Array, Array]:
        return np.full(len(y), -np.inf), np.ones(len(y))

    def conjugate(self, theta: Array, y: Array) -> Array:
        """θ·(1 + log y) + (1 − θ)·log(1 − θ), whose last term is 0 at θ = 1."""
        return theta * (1 + np.log(y)) + (1 - theta) * np.log1p(-np.where(theta < 1, theta, 0.0))

    def saturated(self, y: Array) -> Array:
        return -np.log(y)

    def log_likelihood(self, deviance: float, saturated: float, rows: float) -> float:
        """Return a fit's log-likelihood. As in R, its dispersion is the mean deviance."""
        shape = 1 / max(deviance / rows, 1e-300)  # not from Pearson's χ², as the errors are
        if shape < _LARGE_SHAPE:
            of_shape = shape * (math.log(shape) - 1) - math.lgamma(shape)
        else:
            of_shape = math.log(shape / (2 * math.pi)) / 2 - 1 / (12 * shape)
        return saturated + rows * (of_shape - 1 / 2)
