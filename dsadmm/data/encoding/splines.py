"""The basis of natural cubic splines that R's `splines::ns` gives, with no intercept."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from dsadmm.linalg.arrays import Array

_DEGREE = 3


def natural_spline(x: Array, knots: Sequence[float]) -> Array:
    """Return each value's features, of which there is one fewer than knots.

    `knots` are in order, and include the two boundary knots. Beyond those, the features are linear.
    """
    from scipy.interpolate import BSpline

    low, high = knots[0], knots[-1]
    padded = np.array([low] * _DEGREE + list(knots) + [high] * _DEGREE)
    # The first B-spline is left out, since the model's intercept takes its place.
    kept = np.eye(len(padded) - _DEGREE - 1)[:, 1:]
    # A natural spline has no curvature at the boundary. Those mixtures of the B-splines are
    # orthogonal to the two rows of curvatures, and R takes their basis from a QR decomposition.
    curvatures = BSpline(padded, kept, _DEGREE)([low, high], nu=2) + 0.0  # + 0.0 clears a -0.0
    mixtures = np.linalg.qr(curvatures.T, mode="complete").Q[:, 2:]
    basis = BSpline(padded, kept @ mixtures, _DEGREE)
    inside = np.clip(x, low, high)
    return basis(inside) + (x - inside)[:, None] * basis(inside, nu=1)


def narrowest_supports(knots: Sequence[float]) -> list[tuple[float, float]]:
    """Return the shortest intervals outside which some natural spline on these knots is zero."""
    if len(knots) < 3:
        return []
    between = list(zip(knots, knots[_DEGREE + 1 :], strict=False))
    return [(-np.inf, knots[2]), *between, (knots[-3], np.inf)]
