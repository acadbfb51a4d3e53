"""One peer's two terms of the objective, in the coordinates that its agent works in."""

from __future__ import annotations

from functools import cache

from dsadmm.algorithms.ds_admm import Proxes
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.metric import Metric
from dsadmm.linalg.moments import Frame
from dsadmm.proxes.data_term import DataTerm


class Objective:
    """`f` is the peer's rows' part of the mean loss. `g` is the whole regulariser."""

    def __init__(self, problem: LocalProblem, frame: Frame) -> None:
        self.problem, self.frame = problem, frame
        self.f = DataTerm(problem.rows(), problem.design(frame.centre), problem.total_rows)
        self.g = problem.regularizer()
        self._own_g = self.g.scaled(problem.share)

    def rho(self, pooled: Metric) -> Metric:
        """The metric of DS-ADMM's proxes, (2 + τ)·M, from n·M."""
        return pooled.scaled((2 + self.problem.settings.tau) / self.problem.graph.peers)

    def proxes(self, rho: Metric, leeway: float = 0.0) -> Proxes:
        """Return both proxes in this metric. `DataTerm.prox` explains the leeway."""
        # f's prox is costly to set up, and may never be needed.
        of_f = cache(lambda: self.f.prox(rho, leeway))
        return Proxes(rho, lambda z: of_f()(z), self._own_g.prox(rho), self.f.kink_slopes)
