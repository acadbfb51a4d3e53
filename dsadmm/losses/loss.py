"""What a loss is: a convex function of one row's prediction p and target y."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.settings import Settings


class Loss(ABC):
    """Each method takes p and y of shape (rows,) and returns a new array of that shape."""

    name: ClassVar[str]
    classifies: ClassVar[bool] = False  # whether y is a label, ±1
    smoothness: float | None  # a bound on `curvature`; None if `slope` jumps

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


class KinkedLoss(Loss):
    """max(left·(p − y), right·(p − y)): two straight lines that meet at p = y."""

    smoothness = None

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
