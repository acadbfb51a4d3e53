"""What a loss is: most are a convex function of one row's prediction p and target y."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from dsadmm.linalg.arrays import Array, Shard
from dsadmm.losses.rows import Rows, SeparateRows
from dsadmm.settings import Settings
from dsadmm.task import Target


class DataFit(ABC):
    """A convex function of all the predictions, which is never negative."""

    name: ClassVar[str]
    classifies: ClassVar[bool] = False  # whether y is a label, ±1
    smoothness: float | None  # a bound on a row's curvature; None if the slope jumps
    # q, if the conjugate is θ·y + q·θ²/2 between finite `slopes`. A barrier can smooth such a loss.
    rounding: ClassVar[float | None] = None
    has_conjugate: ClassVar[bool] = False

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @property
    def target(self) -> Target:
        return Target.TWO_CLASSES if self.classifies else Target.QUANTITY

    @property
    def on_residuals(self) -> bool:
        """Whether predictions have the target's unit. Margins, logits and logarithms have none."""
        return self.target is Target.QUANTITY

    @property
    def measure(self) -> str:
        """The name of the figure that a fit's summary gives of its quality."""
        return "mae" if self.on_residuals else "accuracy"

    def quality(self, loss: float, score: Array | None, variance: float) -> float | None:
        """The `measure`, from the mean loss, the summed `Rows.score` and the target's variance."""
        if score is not None:
            return float(score[0] / score[1]) if score[1] else None
        explained = 1 - 2 * loss / variance if variance else None
        return {"r2": explained, "deviance": 2 * loss, "log_loss": loss}.get(self.measure)

    @abstractmethod
    def on(self, shard: Shard, unit: float = 1.0, classes: int = 0, outputs: int = 1) -> Rows:
        """Applied to a shard, whose weights count in multiples of `unit`."""

    @abstractmethod
    def secant(self, mean: float, variance: float, rows: float) -> float:
        """A row's curvature before there is a model, from the target's moments."""

    def best_constant(self, mean: float, log_exposure: float) -> float:
        """An intercept to start from. `log_exposure` is the log of the mean of exp(offset)."""
        return mean if self.on_residuals else 0.0


class Loss(DataFit):
    """A loss with one term for each row. Its methods work row by row, on shape (rows,)."""

    def __init_subclass__(cls) -> None:
        # A conjugate that was inherited is not that of a new `value`.
        if "value" in vars(cls) or "conjugate" in vars(cls):
            cls.has_conjugate = "conjugate" in vars(cls)

    def on(self, shard: Shard, unit: float = 1.0, classes: int = 0, outputs: int = 1) -> Rows:
        return SeparateRows(self, shard, unit)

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
