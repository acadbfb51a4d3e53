"""Searches along a descent direction. They use derivatives alone, as values round off too soon."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from dsadmm.linalg.arrays import Array


def near_root(derivative: Callable[[float], float], initial: float) -> float:
    """A step near the root of an increasing `derivative`, at which it was last called."""
    low, high, at_low, at_high = 0.0, np.inf, initial, np.inf
    step = 1.0
    for trial in range(200):
        value = derivative(step)
        if abs(value) <= -initial * (0.01 if trial else 0.1):
            return step
        if value < 0:
            low, at_low = step, value
        else:
            high, at_high = step, value
        if high - low <= 1e-14 * low:
            return step
        if high == np.inf:
            step *= 2 if trial < 4 else 16
        elif trial % 2 == 0 and at_high < np.inf:
            step = low + (high - low) * at_low / (at_low - at_high)
        else:
            step = float(np.sqrt(low * high)) if low else high / 16
    derivative(low)
    return low


def piecewise_root(
    initial: float, bend: float, q: Array, rate: Array, below: Array, above: Array
) -> tuple[float, bool]:
    """The root s of initial + s·bend + q·(c(s) − c(0)), where c(s) = clip(s·rate, below, above).

    Needs initial < 0 < bend and q·rate ≥ 0 in each row. Also tells whether s is on the first piece.
    """
    start = np.minimum(np.maximum(0.0, below), above)
    free = start == 0
    far = -initial / (bend + (q * free) @ rate)
    while True:
        moved = far * rate
        clipped = np.minimum(np.maximum(moved, below), above)
        crossing = (clipped != np.where(free, moved, start)).nonzero()[0]
        if not len(crossing):
            return float(far), True
        at_far = initial + far * bend + q @ (clipped - start)
        if at_far >= 0 or far * bend >= -initial:
            break
        far *= 4
    free[crossing] = False
    bend += float((q * free) @ rate)
    q, rate, below, above, start = (v[crossing] for v in (q, rate, below, above, start))
    knots = np.concatenate([below / rate, above / rate, [0.0, far]])
    knots = np.sort(knots[(knots >= 0) & (knots <= far)])
    low, high, at_low, at_high = 0, len(knots) - 1, initial, max(at_far, 0.0)
    while high - low > 1:
        middle = (low + high) // 2
        s = knots[middle]
        value = initial + s * bend + q @ (np.minimum(np.maximum(s * rate, below), above) - start)
        if value < 0:
            low, at_low = middle, value
        else:
            high, at_high = middle, value
    return float(knots[low] + (knots[high] - knots[low]) * at_low / (at_low - at_high)), False
