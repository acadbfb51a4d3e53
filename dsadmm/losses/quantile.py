import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.losses.loss import KinkedLoss


class Quantile(KinkedLoss):
    """max(q·r, (q − 1)·r), with r = y − p."""

    name = "quantile"

    @property
    def tail(self) -> float:
        return min(self.settings.quantile, 1 - self.settings.quantile)

    def slopes(self, y: Array) -> tuple[Array, Array]:
        q = self.settings.quantile
        return np.full(len(y), -q), np.full(len(y), 1 - q)
