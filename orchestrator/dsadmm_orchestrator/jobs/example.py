"""The built-in example: a made-up plant's power draw, and the readings of its 40 sensors.

The readings are correlated and in very different units, and only eight of them matter.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from dsadmm.linalg.arrays import Array

NAME = "the built-in example"
# It stands in for the default graph when that would be complete.
SPARSE_GRAPH = "grid"

_SENSORS = [
    f"{kind}_{number}"
    for kind in ("temperature", "pressure", "flow", "vibration")
    for number in range(1, 11)
]
_ROWS, _FEATURES, _ACTIVE = 4000, len(_SENSORS), 8


def example(classify: bool) -> tuple[Array, Array]:
    """Always the same rows. RandomState, unlike Generator, keeps its stream from NumPy to NumPy."""
    random = np.random.RandomState(0)
    X = random.standard_normal((_ROWS, _FEATURES)) + 0.5 * random.standard_normal((_ROWS, 1))
    truth = np.zeros(_FEATURES)
    truth[random.choice(_FEATURES, _ACTIVE, replace=False)] = random.standard_normal(_ACTIVE)
    y = (X * truth).sum(axis=1) + 1 + random.standard_normal(_ROWS)
    units = 10.0 ** random.randint(-2, 3, _FEATURES)
    return X * units, np.where(y > 0, 1.0, -1.0) if classify else y


def as_table(classify: bool) -> tuple[Any, str]:
    """Return the example as an Arrow table with named columns, and the target's name."""
    import pyarrow

    X, y = example(classify)
    target = "overload" if classify else "power"
    return pyarrow.table([*X.T, y], names=[*_SENSORS, target]), target
