"""NIDS (Li, Shi and Yan, 2019). It is PG-EXTRA with the gradients mixed too:

    z ← z − x + W̃·(2x − x_old − α·(∇s(x) − ∇s(x_old))),    x ← prox_{α·r}(z)

W̃ = I − (I − W)/(1 − λmin(W)) is the strongest mixing that leaves W̃ positive semidefinite.
"""

from __future__ import annotations

import numpy as np

from dsadmm.algorithms.proximal_gradient import ProximalGradient
from dsadmm.linalg.arrays import Array
from dsadmm.protocol.graph import GraphFacts
from dsadmm.protocol.stages import Kind


class NIDS(ProximalGradient):
    title = "NIDS"

    @staticmethod
    def step_bound(graph: GraphFacts) -> float:
        return 2.0

    def emit(self) -> tuple[Kind, Array]:
        s = self.state
        self._sent = s.extrapolated - s.correction
        return "x", self._sent[np.newaxis]

    def absorb(self, mixed: Array) -> None:
        s = self.state
        averaged = self._sent - (self._sent - mixed[0]) / (1 - self._graph.lambda_min)
        self._move_to(s.z - s.x + averaged)
        s.iterations += 1
