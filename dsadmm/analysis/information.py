"""What a peer adds to the sums from which the standard errors are made."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.analysis.observations import Counts, Observations
from dsadmm.linalg.arrays import Array, added, upper
from dsadmm.losses.rows import Hessian
from dsadmm.solver.fit import Fit


@dataclass(frozen=True)
class Information:
    """Some rows' part of the mean loss, and of its derivatives. The matrices are triangles.

    The weights in it are divided by the mean weight, except for those in `counts`.
    """

    counts: Counts
    loss: float
    score: Array | None  # `Rows.score`
    saturated: float
    pearson: float | None  # Pearson's χ², if the family has a dispersion
    slope: Array
    hessian: Array
    expected: Array | None  # Fisher's information, where that is not the Hessian
    sandwich: Array | None  # the variance of `slope`, as the units' scores estimate it

    def merge(self, other: Information) -> Information:
        return added(self, other)


def information_at(x: Array, fit: Fit, observations: Observations) -> Information:
    """Work out this peer's term at x."""
    f = fit.local.f
    every = np.arange(fit.problem.dimension)

    def triangle(hessian: Hessian) -> Array:
        return upper(hessian.gram(f.design, every)) / f.total_rows

    p = f.design.times(x)
    expected = f.rows.expected_hessian(p)
    sandwich = None
    if fit.problem.settings.inference == "robust":
        sandwich = upper(f.rows.sandwich(f.design, p, observations.units())) / f.total_rows**2
    return Information(
        counts=observations.counts(),
        loss=f.rows.total(p) / f.total_rows,
        score=f.rows.score(p),
        saturated=f.rows.saturated(),
        pearson=f.rows.pearson(p),
        slope=f.design.transposed_times(f.rows.slope(p)) / f.total_rows,
        hessian=triangle(f.rows.hessian(p)),
        expected=None if expected is None else triangle(expected),
        sandwich=sandwich,
    )
