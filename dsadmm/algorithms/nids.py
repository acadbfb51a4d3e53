"""NIDS (Li, Shi and Yan, 2019). It is PG-EXTRA with the gradients mixed too:

    z ← z − x + W̃·(2x − x_old − α·(∇s(x) − ∇s(x_old))),    x ← prox_{α·r}(z)

W̃ = I − (I − W)/(1 − λmin(W)) is the strongest mixing that leaves W̃ positive semidefinite.
"""

from __future__ import annotations

import numpy as np

from dsadmm.algorithms.agent import Kind
from dsadmm.algorithms.problem import GraphFacts
from dsadmm.algorithms.proximal_gradient import ProximalGradient
from dsadmm.linalg.arrays import Array


class NIDS(ProximalGradient):
    title = "NIDS"

    @staticmethod
    def step_bound(graph: GraphFacts) -> float:
        return 2.0

    def emit(self) -> tuple[Kind, Array]:
        self._sent = self._extrapolated - self._correction
        return "x", self._sent[np.newaxis]

    def absorb(self, mixed: Array) -> None:
        averaged = self._sent - (self._sent - mixed[0]) / (1 - self._graph.lambda_min)
        self._move_to(self._z - self._x + averaged)
        self.iterations += 1
