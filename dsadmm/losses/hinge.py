import numpy as np

from dsadmm.linalg.arrays import Array
from dsadmm.losses.loss import KinkedLoss


class Hinge(KinkedLoss):
    """max(0, 1 − y·p), for y = ±1."""

    name = "hinge"
    classifies = True

    def slopes(self, y: Array) -> tuple[Array, Array]:
        return np.minimum(-y, 0.0), np.maximum(-y, 0.0)
