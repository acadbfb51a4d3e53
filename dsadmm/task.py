"""What a job's settings ask of its data."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from enum import IntEnum, StrEnum


class Target(IntEnum):
    """What a loss predicts."""

    QUANTITY = 0  # any number
    TWO_CLASSES = 1
    CLASSES = 2
    COUNT = 3  # a number that is not negative
    TIME = 4  # until an event, or until the row was last seen without one
    POSITIVE = 5  # a number above zero

    @property
    def has_labels(self) -> bool:
        return self in (Target.TWO_CLASSES, Target.CLASSES)


class WeightKind(StrEnum):
    """What a row's weight means. It changes the standard errors, and Cox's rule for ties."""

    FREQUENCY = "frequency"  # the row stands for so many independent rows
    SAMPLING = "sampling"  # the inverse of the row's chance of being in the sample
    PRECISION = "precision"  # the inverse of the row's variance, up to a common factor


@dataclass(frozen=True)
class Task:
    """All that reading and encoding need to know of a job."""

    target: Target = Target.QUANTITY
    inference: bool = False  # then each text column's first level is its reference
    folds: int = 0  # of a cross-validation
    seed: int = 0
    is_fit: bool = True  # False if a model is only evaluated
    tail: float = 0.5  # the share of the rows that lies beyond a quantile
    covariances: bool = True  # False if the job promises to send none
    has_constant: bool = True  # whether the model has an intercept, or anything in its place
    has_log_link: bool = False
    steep_sides: tuple[int, ...] = ()  # the family's, if a prediction is a logarithm
    takes_trials: bool = False

    def with_roles(self, roles: Collection[str]) -> Task:
        """Return the task for data with these roles. With trials, the target is a number."""
        return replace(self, target=Target.COUNT) if "trials" in roles else self

    @property
    def has_labels(self) -> bool:
        return self.target.has_labels
