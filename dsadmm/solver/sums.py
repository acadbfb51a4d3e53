"""The records that all methods share: the set-up sum's term and answer, and a fit's result."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array, Indices, Rough, added
from dsadmm.linalg.moments import ColumnSums
from dsadmm.linalg.scaling import Scaling, divided, scales_of
from dsadmm.protocol.stages import Sum as Sum  # an example in release 0.2's docs imports it here
from dsadmm.solver.aliasing import null_hessian


@dataclass(frozen=True)
class Description:
    """The term of the set-up sum: the moments of some peers' columns."""

    columns: ColumnSums
    log_exposure: float | None  # the log of the mean of exp(offset), for a first intercept
    uncentred: ColumnSums | None  # `Scaling.uncentred`
    slope: Array | None  # of the loss, at the point that the fit starts from
    null: Array | None = None  # `aliasing.null_hessian`, for a job with standard errors

    @classmethod
    def of(cls, problem: LocalProblem, full: bool, slope: Array | None = None) -> Description:
        """Describe one peer's rows. If `full`, include the products of all pairs of columns."""
        columns = problem.column_sums(full)
        null = null_hessian(problem) if problem.settings.inference else None
        return cls(columns, problem.log_exposure(), problem.scaling.uncentred, slope, null)

    def standardised(self, scaling: Scaling) -> tuple[ColumnSums, Array | None]:
        """Return the moments that the fit will see, and the scales that the peers must apply."""
        if not scaling.is_pending:
            return self.columns, None
        scales = scales_of(self.uncentred or self.columns)
        return divided(self.columns, scales), scales

    def merge(self, other: Description) -> Description:
        if self.log_exposure is None or other.log_exposure is None:
            return added(self, other)
        return added(self, other, log_exposure=np.logaddexp(self.log_exposure, other.log_exposure))


@dataclass(frozen=True)
class Coordinates:
    """What the set-up sum tells every peer, whatever the method."""

    centre: Array | None  # of the columns, if the method works in centred coordinates
    scales: Array | None  # for `Scaling.apply`
    aliased: Indices | None = None  # the columns to set to zero, for a job with standard errors


@dataclass(frozen=True)
class Result:
    """A method's best model, in the data's own units, and what is proved of it."""

    model: Array
    objective: float
    converged: bool = False
    lower_bound: float | None = None
    certified: bool = False
    caveat: int = 0  # a `certificate.Caveat`
    measure: float | None = None  # the family's `measure`, on the rows that were fitted
    deviations: Rough | None = None  # the columns' standard deviations
    has_stalled: bool = False  # the method has given up, with rounds to spare
