"""The base classes of a family: the one object that holds a loss and all else about its model.

The rest of dsadmm asks that object. It never tests a loss's name or class, so a new family needs
only its own file and an entry in `LOSSES`. Most losses are a convex function of one row's
prediction p and target y, and subclass `Loss`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar, Literal, Protocol

import numpy as np

from dsadmm.linalg.arrays import Array, Shard
from dsadmm.losses.links import IDENTITY, Link
from dsadmm.losses.rows import Rows, SeparateRows
from dsadmm.task import Target, Task

# A release that reads this version of model.json refuses a loss that it does not know. Earlier
# releases predict from such a model as if its link were the identity.
STRICT_MODEL_FORMAT = 3


class LossSettings(Protocol):
    """The part of a job's `Settings` that the losses read."""

    @property
    def loss(self) -> str: ...

    @property
    def huber_delta(self) -> float: ...

    @property
    def quantile(self) -> float: ...

    @property
    def weight_kind(self) -> str | None: ...


class DataFit(ABC):
    """The base of every family. Its loss is convex in all the predictions, and never negative."""

    # The model.
    name: ClassVar[str]
    link: ClassVar[Link] = IDENTITY
    target: ClassVar[Target] = Target.QUANTITY
    classifies: ClassVar[bool] = False  # whether y is a label, ±1. This sets `target` too.
    has_intercept: ClassVar[bool] = True
    default_regularizer: ClassVar[Literal["l1", "l2"]] = "l2"
    model_format: ClassVar[int] = 1  # the first version of model.json whose readers apply the link
    # Under a logarithm, the signs s for which a row's loss may grow like exp(s·p). An offset or a
    # model can give a few such rows all the weight, and so sites check these sides.
    steep_sides: ClassVar[tuple[int, ...]] = (1, -1)

    # The statistics.
    has_likelihood: ClassVar[bool] = False  # whether the loss is half a deviance, for `--inference`
    has_dispersion: ClassVar[bool] = False  # whether the target's variance has a factor to estimate
    # Whether the errors are normal. R's likelihood then counts a row with a precision only once.
    is_normal: ClassVar[bool] = False
    takes_trials: ClassVar[bool] = False  # whether a row may count the successes in some trials
    shows_deviance: ClassVar[bool] = True
    ratio: ClassVar[str | None] = None  # the name of exp(coefficient), if that has a meaning

    # What the solvers need.
    smoothness: float | None  # a bound on a row's curvature; None if the slope jumps
    # q, if the conjugate is θ·y + q·θ²/2 between finite `slopes`. A barrier can smooth such a loss.
    rounding: ClassVar[float | None] = None
    has_conjugate: ClassVar[bool] = False
    has_row_terms: ClassVar[bool] = False  # whether it is a `Loss`, with one term for each row
    is_quadratic: ClassVar[bool] = False  # whether the Hessian is the columns' Gram matrix

    def __init_subclass__(cls) -> None:
        if cls.classifies:
            cls.target = Target.TWO_CLASSES
        # These hold for the class that states them. A subclass may be quite another model.
        not_inherited = {
            "is_quadratic": False,
            "is_normal": False,
            "takes_trials": False,
            "default_regularizer": "l2",
            "model_format": 1 if cls.link is IDENTITY else STRICT_MODEL_FORMAT,
        }
        for trait, default in not_inherited.items():
            if trait not in vars(cls):
                setattr(cls, trait, default)

    def __init__(self, settings: LossSettings) -> None:
        self.settings = settings

    @classmethod
    def for_classes(cls, count: int) -> str | None:
        """Name the loss that fits this kind of classifier to so many classes, if there is one."""
        return cls.name if count <= 2 or cls.target is Target.CLASSES else None

    def task(self) -> Task:
        """Return what this family asks of the data."""
        is_logarithm = not (self.link is IDENTITY or self.target.has_labels)
        return Task(
            self.target,
            tail=self.tail,
            has_log_link=self.link.is_log,
            steep_sides=self.steep_sides if is_logarithm else (),
            takes_trials=self.takes_trials,
        )

    @property
    def on_residuals(self) -> bool:
        """Whether predictions have the target's unit. Margins, logits and logarithms have none."""
        return self.target is Target.QUANTITY and self.link is IDENTITY

    @property
    def can_separate(self) -> bool:
        """Whether some targets are met only by infinite predictions, as a label or a zero count."""
        return self.target not in (Target.QUANTITY, Target.POSITIVE)

    @property
    def tail(self) -> float:
        """The share of the rows that lies beyond the predictions, on the side that has fewer."""
        return 0.5

    @property
    def measure(self) -> str:
        """The name of the figure that a fit's summary gives of its quality."""
        return "accuracy" if self.classifies else "mae"

    def quality(self, loss: float, score: Array | None, variance: float) -> float | None:
        """Work out the `measure` from the mean loss, the summed score and the target's variance."""
        if score is not None:
            return float(score[0] / score[1]) if score[1] else None
        if self.measure == "r2":
            return 1 - 2 * loss / variance if variance else None
        if self.measure == "deviance":
            return 2 * loss
        return loss if self.measure == "log_loss" else None

    def row_measures(self, p: Array, y: Array) -> dict[str, Array]:
        """Return each row's part of the measures that an evaluation has for this family alone."""
        return {}

    def log_likelihood(self, deviance: float, saturated: float, rows: float) -> float:
        """Return a fit's log-likelihood.

        `saturated` is the summed `Rows.saturated`, and `rows` is the rows' total weight.
        """
        return saturated - deviance / 2

    @abstractmethod
    def on(self, shard: Shard, unit: float = 1.0, classes: int = 0, outputs: int = 1) -> Rows:
        """Bind this loss to a shard's rows, whose weights count in multiples of `unit`."""

    @abstractmethod
    def secant(self, mean: float, variance: float, rows: float) -> float:
        """Guess a row's curvature before there is a model, from the target's mean and variance."""

    def at_the_boundary(self) -> float:
        """Return the least loss of a row that the model puts on neither side of the boundary."""
        return math.log(2)

    def least_at_distance(self, distances: Array) -> Array:
        """Return the least loss of predictions that are so far off, for a family `on_residuals`."""
        raise NotImplementedError

    def best_constant(self, mean: float, log_exposure: float) -> float:
        """Return an intercept to start from. `log_exposure` is the log of the mean exp(offset)."""
        if self.link.is_log:
            return math.log(mean if mean > 0 else 1.0) - log_exposure
        return mean if self.on_residuals else 0.0


class Loss(DataFit):
    """A loss with one term for each row. Its methods work row by row, on shape (rows,)."""

    has_row_terms = True

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # A conjugate or a likelihood that was inherited is not that of a new `value`.
        if "value" in vars(cls) or "conjugate" in vars(cls):
            cls.has_conjugate = "conjugate" in vars(cls)
        if "value" in vars(cls) and "has_likelihood" not in vars(cls):
            cls.has_likelihood = False

    def on(self, shard: Shard, unit: float = 1.0, classes: int = 0, outputs: int = 1) -> Rows:
        return SeparateRows(self, shard, unit)

    @abstractmethod
    def value(self, p: Array, y: Array) -> Array:
        """Return the loss of each prediction p for its target y."""

    @abstractmethod
    def slope(self, p: Array, y: Array) -> Array:
        """The derivative in p, or a subgradient."""

    @abstractmethod
    def curvature(self, p: Array, y: Array) -> Array:
        """The second derivative in p; either one-sided value where it jumps."""

    def secant(self, mean: float, variance: float, rows: float) -> float:
        if self.classifies:
            return max(variance, 1 / rows) / 4
        if self.link.is_log:
            typical = np.array([mean if mean > 0 else 1 / rows])
            return float(self.curvature(np.log(typical), typical)[0])
        reach = variance**0.5 or abs(mean) or 1.0
        low, high = self.slope(np.array([-reach, reach]), np.zeros(2))
        return float(high - low) / (2 * reach)

    def at_the_boundary(self) -> float:
        return float(self.value(np.zeros(1), np.ones(1))[0]) if self.classifies else 0.0

    def least_at_distance(self, distances: Array) -> Array:
        targets = np.zeros_like(distances)
        return np.minimum(self.value(distances, targets), self.value(-distances, targets))

    def slopes(self, y: Array) -> tuple[Array, Array]:
        """The least and the greatest slope: the ends of the conjugate's domain."""
        return np.full(len(y), -np.inf), np.full(len(y), np.inf)

    def conjugate(self, theta: Array, y: Array) -> Array:
        """The maximum over p of θ·p − loss(p, y), for θ between `slopes`. It is optional."""
        raise NotImplementedError

    def expected_curvature(self, p: Array) -> Array | None:
        """The curvature's mean over the targets that the model expects: Fisher's information.

        None means that the curvature does not depend on the target, as under a canonical link.
        """
        return None

    def saturated(self, y: Array) -> Array:
        """Each row's log-likelihood if it is predicted exactly, less any term of the dispersion."""
        return np.zeros(len(y))

    def row_measures(self, p: Array, y: Array) -> dict[str, Array]:
        return {"deviance": 2 * self.value(p, y)} if self.measure == "deviance" else {}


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
