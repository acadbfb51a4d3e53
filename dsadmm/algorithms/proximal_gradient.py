"""What PG-EXTRA and NIDS have in common: all but the vector that they mix.

Both split an agent's objective into a smooth s_i and an r_i with a prox, and keep
x = prox_{α·r_i}(z). The smooth term is the loss. If the loss is not smooth, the two change places.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from dsadmm.algorithms import baseline_setup as setup
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.errors import UnsuitableMethod
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.metric import Scalar
from dsadmm.losses import loss_for
from dsadmm.protocol.graph import GraphFacts
from dsadmm.protocol.stages import Kind
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import Regularizer
from dsadmm.settings import Settings

# The theorems need a step strictly below their bound.
_SAFETY = 0.95


@dataclass
class Variables:
    """What one iteration hands on to the next."""

    z: Array
    x: Array
    gradient: Array
    extrapolated: Array  # 2x − x_old
    correction: Array  # α·(∇s(x) − ∇s(x_old))
    iterations: int = 0
    row_slopes: Array | None = None


class ProximalGradient(setup.BaselineAgent, ABC):
    title: ClassVar[str]

    @classmethod
    def check(cls, settings: Settings) -> None:
        setup.refuse_other_options(settings, cls.title, ("step",))
        if not _smooth_loss(settings) and (settings.l1 or settings.l2_norm):
            raise UnsuitableMethod(
                f"{cls.title} needs a smooth loss or a smooth regulariser, and the {settings.loss} "
                f"loss with {'--l1' if settings.l1 else '--l2-norm'} has neither",
                "Use --l2 alone, or --algorithm ds-admm",
            )

    @staticmethod
    def survey(problem: LocalProblem, data_term: DataTerm) -> Pack:
        if problem.settings.step:
            return {}
        if _smooth_loss(problem.settings):
            return {"lipschitz": np.array([data_term.lipschitz()])}
        l2 = problem.settings.weights(problem.total_rows)[1]
        return {"lipschitz": np.array([l2 * problem.share]), **setup.survey_curvature(problem)}

    @staticmethod
    @abstractmethod
    def step_bound(graph: GraphFacts) -> float:
        """The method converges if α·L is below this, where every ∇s_i is L-Lipschitz."""

    def __init__(
        self,
        problem: LocalProblem,
        data_term: DataTerm,
        regularizer: Regularizer,
        constants: Pack,
    ) -> None:
        super().__init__(problem)
        self._alpha = alpha = problem.settings.step or self._default_step(problem, constants)
        self.parameters, self.penalty = {"step": alpha}, 1 / alpha
        self._graph, self._kink_slopes = problem.graph, data_term.kink_slopes
        g, metric = regularizer.scaled(problem.share), Scalar(1 / alpha, problem.dimension)
        self._gradient_at: Callable[[Array], Array]
        if _smooth_loss(problem.settings):
            self._gradient_at, self._prox = data_term.gradient, g.prox(metric)
        else:
            ridge = g.l2 * (np.arange(problem.dimension) < g.features)
            self._gradient_at, self._prox = lambda x: ridge * x, data_term.prox(metric)
        # From a common start the first step needs no neighbour.
        zero = np.zeros(problem.dimension)
        self.state = Variables(zero, zero, self._gradient_at(zero), zero, zero)
        self._move_to(zero - alpha * self.state.gradient)

    def _default_step(self, problem: LocalProblem, constants: Pack) -> float:
        bound = _SAFETY * self.step_bound(problem.graph)
        if "curvature" not in constants:
            return bound / setup.largest(constants, "lipschitz")
        # A weak l2 allows a huge step, but 1/α is then also the penalty in the loss's prox.
        penalty = setup.default_penalty(problem, constants)
        return 1 / max(float(constants["lipschitz"][0]) / bound, penalty)

    def _move_to(self, z: Array) -> None:
        s, x = self.state, self._prox(z)
        gradient = self._gradient_at(x)
        s.extrapolated = 2 * x - s.x
        s.correction = self._alpha * (gradient - s.gradient)
        s.z, s.x, s.gradient, s.row_slopes = z, x, gradient, self._kink_slopes()

    @abstractmethod
    def emit(self) -> tuple[Kind, Array]: ...

    @abstractmethod
    def absorb(self, mixed: Array) -> None: ...


def _smooth_loss(settings: Settings) -> bool:
    return loss_for(settings).smoothness is not None
