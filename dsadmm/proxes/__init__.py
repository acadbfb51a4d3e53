"""The inner solvers behind the proxes of the losses and the regularisers.

Each iterates until its optimality condition holds to TOLERANCE, coordinate by coordinate and
relative to the terms that are summed in it, so the test is the same in any units. A loss's prox
may be given a leeway to stop sooner: see `DataTerm.prox`.

A z that is not finite gives NaN and leaves the warm start alone: a diverging job is for the caller
to report.
"""

import math
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from dsadmm.linalg.arrays import Array

Prox: TypeAlias = Callable[[Array], Array]

TOLERANCE = 1e-13
# Accepted instead where rounding, in a problem singular to working precision, halts progress.
STALLED_TOLERANCE = 1e-9
# A first call has no warm start, so its error at the start says nothing of the steps. It must
# shrink that error to this share, whatever leeway later calls have.
FIRST_LEEWAY = 1e-6
# Beyond this, squares overflow.
_LARGEST = 1e140


def relative_error(residual: Array, magnitude: Array) -> float:
    return float((np.abs(residual) / (magnitude + 1e-290)).max(initial=0.0))


def input_size(z: Array, start: Array) -> Array:
    """|z| and a trace of the start, without which no x is relatively close to a solution of 0."""
    return np.abs(z) + 1e-8 * np.abs(start)


def norm(x: Array) -> float:
    return math.sqrt(x @ x)


def diverged(z: Array) -> bool:
    return not np.abs(z).max() < _LARGEST


def guarded(prox: Prox) -> Prox:
    """`prox`, but NaN for the z of a job that has diverged."""
    return lambda z: np.full_like(z, np.nan) if diverged(z) else prox(z)
