"""What the analyses add to a job's outcome."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.linalg.arrays import Array, Indices, symmetric


@dataclass(frozen=True)
class Inference:
    """The arrays are laid out as the model is. An error of 0 stands for none."""

    errors: Array
    aliased: Indices
    separated: Indices  # the coefficients that grow without bound
    deviance: float
    log_likelihood: float
    parameters: int  # as AIC counts them
    residual_freedom: float
    # An outcome that an earlier release stored lacks the rest.
    covariance: Array | None = None  # its upper triangle
    is_robust: bool | None = None
    clusters: int | None = None  # how many there are, if the errors are clustered

    def covariance_matrix(self) -> Array | None:
        """Return the whole covariance, with NaN for the coefficients that have no error."""
        if self.covariance is None:
            return None
        has_error = self.errors > 0
        return np.where(np.outer(has_error, has_error), symmetric(self.covariance), np.nan)


@dataclass(frozen=True)
class Curve:
    """A cross-validation, with one entry for each λ from the largest down."""

    lambdas: Array
    mean: Array  # of the held-out loss per row
    std_error: Array
    nonzero: Array
    shown: Indices  # the first coefficients to leave zero,
    coefficients: Array  # and their values, with one row for each λ
    chosen: int
    folds: int
    is_whole: bool  # False if the round limit cut the path short


@dataclass(frozen=True)
class Agreement:
    """How nearly the sites agree on the solution of their own problems."""

    largest_disagreement: float  # between two copies of one entry, in that variable's unit
    place: int  # of that entry
    primal_residual: float
    dual_residual: float
    # Whether every site has accepted the solution itself. If not, each has a copy that is near it.
    is_feasible: bool


@dataclass(frozen=True)
class Findings:
    """All that an outcome holds beside the model and its proof."""

    measure: float | None = None  # `DataFit.measure`, on the rows that were fitted
    deviations: Array | None = None  # of the features
    inference: Inference | None = None
    curve: Curve | None = None
    agreement: Agreement | None = None
