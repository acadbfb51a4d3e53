"""What the analyses add to a job's outcome."""

from __future__ import annotations

from dataclasses import dataclass

from dsadmm.linalg.arrays import Array, Indices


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
class Findings:
    """All that an outcome holds beside the model and its proof."""

    measure: float | None = None  # `DataFit.measure`, on the rows that were fitted
    deviations: Array | None = None  # of the features
    inference: Inference | None = None
    curve: Curve | None = None
