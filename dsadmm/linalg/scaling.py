"""Standardising, which takes no sum of its own: it rides on a job's first sum of moments."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from dsadmm.linalg.arrays import Array, upper
from dsadmm.linalg.moments import CONSTANT, ColumnSums


class Scaling:
    """Divides the columns of X in place, so that a peer holds no second copy of its rows."""

    def __init__(self, X: Any = None, uncentred: ColumnSums | None = None) -> None:
        """With no X there is nothing to do. If X has been centred, `uncentred` sets the scales."""
        self.is_pending, self.uncentred = X is not None, uncentred
        self.scales: Array | float = 1.0
        self._X = X

    def apply(self, scales: Array | None) -> None:
        if scales is None:
            return
        self.is_pending, self.uncentred, self.scales = False, None, scales
        if isinstance(self._X, np.ndarray):
            self._X /= scales
        else:
            self._X.data /= scales[self._X.indices]


def scales_of(total: ColumnSums) -> Array:
    """The columns' deviations, and 1 for a constant."""
    deviations = np.sqrt(total.squares[:-1] / total.rows)
    return np.where(deviations > CONSTANT * np.abs(total.mean[:-1]), deviations, 1.0)


def divided(total: ColumnSums, scales: Array) -> ColumnSums:
    """The moments that the columns have after `Scaling.apply`."""
    each = np.append(scales, 1.0)
    return replace(
        total,
        mean=total.mean / each,
        squares=total.squares / each**2,
        triangle=None if total.triangle is None else total.triangle / upper(np.outer(each, each)),
        bulk=total.bulk / scales**2,
    )
