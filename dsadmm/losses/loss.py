"""What a loss is: a convex function of one row's prediction p and target y."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.settings import Settings


class Loss(ABC):
    """A convex loss that is never negative. Its methods work row by row, on shape (rows,)."""

    name: ClassVar[str]
    classifies: ClassVar[bool] = False  # whether y is a label, ±1
    smoothness: float | None  # a bound on `curvature`; None if `slope` jumps
    # q, if the conjugate is θ·y + q·θ²/2 between finite `slopes`. A barrier can smooth such a loss.
    rounding: ClassVar[float | None] = None
    has_conjugate: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        # A conjugate that was inherited is not that of a new `value`.
        if "value" in vars(cls) or "conjugate" in vars(cls):
            cls.has_conjugate = "conjugate" in vars(cls)

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @abstractmethod
    def value(self, p: Array, y: Array) -> Array:
        """loss(p, y)."""

    @abstractmethod
    def slope(self, p: Array, y: Array) -> Array:
        """The derivative in p, or a subgradient."""

    @abstractmethod
    def curvature(self, p: Array, y: Array) -> Array:
        """The second derivative in p; either one-sided value where it jumps."""

    def secant(self, mean: float, variance: float, rows: float) -> float:
        """A row's curvature before there is a model: the loss's, across the target's spread."""
        if self.classifies:
            return max(variance, 1 / rows) / 4
        reach = variance**0.5 or abs(mean) or 1.0
        low, high = self.slope(np.array([-reach, reach]), np.zeros(2))
        return float(high - low) / (2 * reach)

    def slopes(self, y: Array) -> tuple[Array, Array]:
        """The least and the greatest slope: the ends of the conjugate's domain."""
        return np.full(len(y), -np.inf), np.full(len(y), np.inf)

    def conjugate(self, theta: Array, y: Array) -> Array:
        """The maximum over p of θ·p − loss(p, y), for θ between `slopes`. It is optional."""
        raise NotImplementedError


class KinkedLoss(Loss):
    """max(left·(p − y), right·(p − y)): two straight lines that meet at p = y."""

    smoothness = None
    rounding = 0.0

    @abstractmethod
    def slopes(self, y: Array) -> tuple[Array, Array]:
        """(left, right), with left ≤ 0 ≤ right."""

    def value(self, p: Array, y: Array) -> Array:
        left, right = self.slopes(y)
        excess = p - y
        return np.maximum(left * excess, right * excess)

    def slope(self, p: Array, y: Array) -> Array:
        left, right = self.slopes(y)
        return left * (p < y) + right * (p > y)

    def curvature(self, p: Array, y: Array) -> Array:
        return np.zeros_like(p)

    def conjugate(self, theta: Array, y: Array) -> Array:
        return theta * y
