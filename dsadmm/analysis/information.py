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
    """Some rows' part of the mean loss and of its derivatives, at one point.

    Each matrix is symmetric, and is held as its `upper` triangle. The rows' weights are scaled to
    a mean of 1, except in `counts`.
    """

    counts: Counts
    loss: float
    score: Array | None  # `Rows.score`, for the summary's measure of quality; it is no derivative
    saturated: float  # the log-likelihood at which the loss would be zero
    pearson: float | None  # Pearson's χ², if the family has a dispersion
    slope: Array  # the gradient of `loss` in the coefficients
    hessian: Array
    expected: Array | None  # Fisher's information, where that is not the Hessian
    sandwich: Array | None  # for robust errors: the variance of `slope`, estimated from the `Units`

    def merge(self, other: Information) -> Information:
        return added(self, other)


def information_at(x: Array, fit: Fit, observations: Observations) -> Information:
    """Return this peer's part of the information at the coefficients x."""
    data_term = fit.local.f
    rows = data_term.rows
    design = data_term.design
    total_rows = data_term.total_rows
    all_columns = np.arange(fit.problem.dimension)

    def in_coefficients(hessian: Hessian) -> Array:
        """Turn a Hessian in the predictions into the mean loss's triangle in the coefficients."""
        return upper(hessian.gram(design, all_columns)) / total_rows

    predictions = design.times(x)
    expected = rows.expected_hessian(predictions)
    sandwich = None
    if fit.problem.settings.inference == "robust":
        sandwich = upper(rows.sandwich(design, predictions, observations.units())) / total_rows**2
    return Information(
        counts=observations.counts(),
        loss=rows.total(predictions) / total_rows,
        score=rows.score(predictions),
        saturated=rows.saturated(),
        pearson=rows.pearson(predictions),
        slope=design.transposed_times(rows.slope(predictions)) / total_rows,
        hessian=in_coefficients(rows.hessian(predictions)),
        expected=None if expected is None else in_coefficients(expected),
        sandwich=sandwich,
    )
