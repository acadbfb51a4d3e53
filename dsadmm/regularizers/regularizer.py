"""What a regulariser is."""

from __future__ import annotations

from abc import ABC, abstractmethod

from dsadmm.linalg.arrays import Array
from dsadmm.linalg.metric import Metric
from dsadmm.proxes import Prox
from dsadmm.settings import Settings


class Regularizer(ABC):
    """A convex g of the first `features` coordinates of x. Unpenalised ones may follow them."""

    features: int
    # The weights of ‖x‖₁, ½‖x‖² and ‖x‖₂ in g.
    l1: float = 0.0
    l2: float = 0.0
    l2_norm: float = 0.0

    @classmethod
    @abstractmethod
    def from_settings(
        cls, settings: Settings, total_rows: float, features: int
    ) -> Regularizer | None:
        """The job's g, or None if the settings don't ask for this kind."""

    @abstractmethod
    def value(self, x: Array) -> float:
        """g(x)."""

    @abstractmethod
    def scaled(self, share: float) -> Regularizer:
        """share·g, for share ≥ 0."""

    @abstractmethod
    def prox(self, metric: Metric) -> Prox:
        """z ↦ argmin g(x) + ½‖x − z‖²_metric, as a new array."""

    @property
    def is_zero(self) -> bool:
        return False

    def conjugate(self, slope: Array) -> float | None:
        """The maximum over x of slopeᵀx − g(x), which may be infinite. None if it is not known."""
        return None

    def shrinkage(self, slope: Array) -> float:
        """A t from 0 to 1 for which the conjugate of t·slope may be much lower, or finite."""
        return 1.0

    def start_from(self, x: Array) -> None:  # noqa: B027
        """A hint that the next solution lies near x."""

    def step(self, metric: Metric, x: Array, slope: Array) -> Array:
        """The δ that minimises slopeᵀδ + ½‖δ‖²_metric + g(x + δ)."""
        return self.prox(metric)(x - metric.solve(slope)) - x
