"""Decentralized Proximal ADMM, reconstructed from a remark in the DS-ADMM paper.

With L = I − W, it is ADMM on   min f(u) + g(v)   subject to   L^½·u = 0,  u = v.
The proximal term (β/2)·‖u − u_old‖² in the metric ℓ·I − L, with ℓ = λmax(L), makes the u step
local. The first multiplier is kept as p = L^½·λ/β, so that no root is needed; the second as μ.
"""

from __future__ import annotations

import numpy as np

from dsadmm.algorithms import baseline_setup as setup
from dsadmm.algorithms.agent import Kind
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.lasting import Lasting
from dsadmm.linalg.metric import Scalar
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import Regularizer
from dsadmm.settings import Settings


class DPADMM(Lasting):
    title = "DP-ADMM"
    between_iterations = True
    period = 1
    lasting = ("_u", "_v", "_Lu", "_p", "_mu")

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
        saved: Pack | None,
    ) -> None:
        beta = problem.settings.beta or setup.default_penalty(problem, constants)
        self.iterations, self.shape = 0, (1, problem.dimension)
        self.parameters = {"beta": beta}
        self._ell = 1 - problem.graph.lambda_min
        self._prox_f = data_term.prox(Scalar(beta * (1 + self._ell), problem.dimension))
        self._prox_g = regularizer.scaled(problem.share).prox(Scalar(beta, problem.dimension))
        self._u = self._v = setup.starting_point(problem, saved)
        self._Lu = self._p = self._mu = np.zeros(problem.dimension)

    def emit(self) -> tuple[Kind, Array]:
        ell = self._ell
        z = (ell * self._u - self._Lu - self._p + self._v - self._mu) / (1 + ell)
        self._u = self._prox_f(z)
        return "x", self._u[np.newaxis]

    def absorb(self, mixed: Array) -> None:
        self._Lu = self._u - mixed[0]
        self._p = self._p + self._Lu
        self._v = self._prox_g(self._u + self._mu)
        self._mu = self._mu + self._u - self._v
        self.iterations += 1

    def estimate(self) -> Array:
        return self._u

    def state(self) -> Pack:
        return {"x": self._u}
