"""PG-EXTRA (Shi, Ling, Wu and Yin, 2015), with W̃ = (I + W)/2:

z ← z − x + W̃·(2x − x_old) − α·(∇s(x) − ∇s(x_old)),    x ← prox_{α·r}(z)
"""

from __future__ import annotations

import numpy as np

from dsadmm.algorithms.proximal_gradient import ProximalGradient
from dsadmm.linalg.arrays import Array
from dsadmm.protocol.graph import GraphFacts
from dsadmm.protocol.stages import Kind


class PGExtra(ProximalGradient):
    title = "PG-EXTRA"

    @staticmethod
    def step_bound(graph: GraphFacts) -> float:
        return 1 + graph.lambda_min  # 2·λmin(W̃)

    def emit(self) -> tuple[Kind, Array]:
        s = self.state
        return "x", s.extrapolated[np.newaxis]

    def absorb(self, mixed: Array) -> None:
        s = self.state
        self._move_to(s.z - s.x + (s.extrapolated + mixed[0]) / 2 - s.correction)
        s.iterations += 1
