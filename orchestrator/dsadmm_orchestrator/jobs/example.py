"""The built-in example: a sparse linear model behind correlated, unscaled features."""

from __future__ import annotations

import numpy as np

from dsadmm.linalg.arrays import Array

NAME = "the built-in example"

_ROWS, _FEATURES, _ACTIVE = 4000, 40, 8


def example(classify: bool) -> tuple[Array, Array]:
    """Always the same rows. RandomState, unlike Generator, keeps its stream from NumPy to NumPy."""
    random = np.random.RandomState(0)
    X = random.standard_normal((_ROWS, _FEATURES)) + 0.5 * random.standard_normal((_ROWS, 1))
    truth = np.zeros(_FEATURES)
    truth[random.choice(_FEATURES, _ACTIVE, replace=False)] = random.standard_normal(_ACTIVE)
    y = (X * truth).sum(axis=1) + 1 + random.standard_normal(_ROWS)
    units = 10.0 ** random.randint(-2, 3, _FEATURES)
    return X * units, np.where(y > 0, 1.0, -1.0) if classify else y
