"""The prox of a loss with a kink, by conjugate gradients on its dual. It suits many columns.

For the rows A and the metric M, the prox of z is x = z − M⁻¹·Aᵀ·α, where α holds a slope for each
row. With the kernel K = A·M⁻¹·Aᵀ,

    α minimises  ½·αᵀ·K·α − αᵀ·(A·z − y)  subject to  left ≤ α ≤ right,

where left and right are the loss's slopes on the two sides of each row's kink y.

The negative gradient of that dual is the vector of residuals A·x − y. A step usually takes one or
two products with K and no factorisation, so a rough answer from a warm start costs little.
"""

from __future__ import annotations

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.linalg.design import Design
from dsadmm.linalg.metric import Metric

_MOST_STEPS = 3000
_MOST_TRIALS = 40  # the most lengths to try for one step
# A clipped step s is accepted if residuals·s is at least this times sᵀ·K·s. At a ratio of 0.5 the
# step leaves the dual's value unchanged, and at 1 it ends at the minimum along its line.
_LEAST_DESCENT = 0.55


class DualGradients:
    """Solves the prox for these rows in one metric. Each row has its kink at `y`."""

    def __init__(self, design: Design, y: Array, left: Array, right: Array, metric: Metric) -> None:
        self._design = design
        self._y = y
        self._left = left
        self._right = right
        self._metric = metric
        self._kernel = metric.kernel_operator(design)
        leverage = design.kernel_diagonal(1 / metric.diagonal)
        # The leverages precondition the steps. A row of zeros has none, and any positive scale will
        # do for it.
        self._scales = np.where(leverage > 0, leverage, 1e-6 * leverage[leverage > 0].min())

    def solve(
        self, z: Array, alpha: Array, leeway: float, most_steps: int = _MOST_STEPS
    ) -> tuple[Array, Array]:
        """Start from the slopes α, and shrink their error to the share `leeway` of what it was.

        Returns x and the new slopes.
        """
        residuals = self._design.times(z) - self._y - self._kernel(alpha)
        direction = last_free_residuals = np.zeros_like(alpha)
        first_error = last_error = 0.0
        for _ in range(most_steps):
            # A slope that is pressed against an end of its range stays there.
            is_free = np.where(residuals > 0, alpha < self._right, alpha > self._left)
            free_residuals = residuals * is_free
            steepest = free_residuals / self._scales
            error = float(free_residuals @ steepest)
            first_error = first_error or error
            if not error > leeway**2 * first_error:  # written so that NaN also stops the loop
                break
            # Polak and Ribière's rule, which forgets the last direction if it has gone stale.
            change = error - float(steepest @ last_free_residuals)
            momentum = max(0.0, change / last_error) if last_error else 0.0
            direction = steepest + momentum * direction * is_free
            if direction @ residuals <= 0:
                direction = steepest
            last_free_residuals, last_error = free_residuals, error
            alpha, residuals = self._step(alpha, residuals, direction)
        return z - self._metric.solve(self._design.transposed_times(alpha)), alpha

    def _step(self, alpha: Array, residuals: Array, direction: Array) -> tuple[Array, Array]:
        """Go downhill along `direction`, within the slopes' ranges. Return α and the residuals."""
        image = self._kernel(direction)  # the residuals fall by this for a step of length 1
        # Beyond this length, every slope that moves has reached an end of its range.
        is_moving = direction != 0
        length = float(((self._right - self._left)[is_moving] / np.abs(direction[is_moving])).max())
        if (curvature := float(direction @ image)) > 0:
            length = min(length, float(residuals @ direction) / curvature)
        for _ in range(_MOST_TRIALS):
            wanted = alpha + length * direction
            allowed = np.clip(wanted, self._left, self._right)
            if np.array_equal(allowed, wanted):
                return wanted, residuals - length * image
            # Some slopes were held back, so the step may no longer lead downhill.
            step = allowed - alpha
            change = self._kernel(step)
            if residuals @ step >= _LEAST_DESCENT * (step @ change):
                return allowed, residuals - change
            length /= 3
        return alpha, residuals
