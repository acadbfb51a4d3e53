"""Decentralized Proximal ADMM, reconstructed from a remark in the DS-ADMM paper.

With L = I − W, it is ADMM on   min f(u) + g(v)   subject to   L^½·u = 0,  u = v.
The proximal term (β/2)·‖u − u_old‖² in the metric ℓ·I − L, with ℓ = λmax(L), makes the u step
local. The first multiplier is kept as p = L^½·λ/β, so that no root is needed; the second as μ.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from dsadmm.algorithms import baseline_setup as setup
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.metric import Scalar
from dsadmm.protocol.stages import Kind
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import Regularizer
from dsadmm.settings import Settings


@dataclass
class Variables:
    """What one iteration hands on to the next. `x` is the u above, and `Lu` is L·u."""

    x: Array
    v: Array
    Lu: Array
    p: Array
    mu: Array
    iterations: int = 0
    row_slopes: Array | None = None


class DPADMM(setup.BaselineAgent):
    title = "DP-ADMM"

    @staticmethod
    def check(settings: Settings) -> None:
        setup.refuse_other_options(settings, DPADMM.title, ("beta",))

    @staticmethod
    def survey(problem: LocalProblem, data_term: DataTerm) -> Pack:
        return {} if problem.settings.beta else setup.survey_curvature(problem)

    def __init__(
        self,
        problem: LocalProblem,
        data_term: DataTerm,
        regularizer: Regularizer,
        constants: Pack,
    ) -> None:
        super().__init__(problem)
        beta = problem.settings.beta or setup.default_penalty(problem, constants)
        self.parameters, self.penalty = {"beta": beta}, 2 * beta
        self._kink_slopes = data_term.kink_slopes
        self._ell = 1 - problem.graph.lambda_min
        self._prox_f = data_term.prox(Scalar(beta * (1 + self._ell), problem.dimension))
        self._prox_g = regularizer.scaled(problem.share).prox(Scalar(beta, problem.dimension))
        zero = np.zeros(problem.dimension)
        self.state = Variables(x=zero, v=zero, Lu=zero, p=zero, mu=zero)

    def emit(self) -> tuple[Kind, Array]:
        ell, s = self._ell, self.state
        s.x = self._prox_f((ell * s.x - s.Lu - s.p + s.v - s.mu) / (1 + ell))
        s.row_slopes = self._kink_slopes()
        return "x", s.x[np.newaxis]

    def absorb(self, mixed: Array) -> None:
        s = self.state
        s.Lu = s.x - mixed[0]
        s.p = s.p + s.Lu
        s.v = self._prox_g(s.x + s.mu)
        s.mu = s.mu + s.x - s.v
        s.iterations += 1
