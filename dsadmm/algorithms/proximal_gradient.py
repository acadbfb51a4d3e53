"""What PG-EXTRA and NIDS have in common: all but the vector that they mix.

Both split an agent's objective into a smooth s_i and an r_i with a prox, and keep
x = prox_{α·r_i}(z). The smooth term is the loss. If the loss is not smooth, the two change places.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from dsadmm.algorithms import baseline_setup as setup
from dsadmm.algorithms.agent import Kind
from dsadmm.algorithms.problem import GraphFacts, LocalProblem
from dsadmm.errors import UnsuitableMethod
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.lasting import Lasting
from dsadmm.linalg.metric import Scalar
from dsadmm.losses import loss_for
from dsadmm.proxes.data_term import DataTerm
from dsadmm.regularizers import Regularizer
from dsadmm.settings import Settings

# The theorems need a step strictly below their bound.
_SAFETY = 0.95


class ProximalGradient(Lasting, ABC):
    title: ClassVar[str]
    between_iterations = True
    period = 1
    lasting = ("_z", "_x", "_gradient", "_extrapolated", "_correction")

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
        saved: Pack | None,
    ) -> None:
        self._alpha = alpha = problem.settings.step or self._default_step(problem, constants)
        self.iterations, self.shape = 0, (1, problem.dimension)
        self.parameters = {"step": alpha}
        self._graph = problem.graph
        g, metric = regularizer.scaled(problem.share), Scalar(1 / alpha, problem.dimension)
        self._gradient_at: Callable[[Array], Array]
        if _smooth_loss(problem.settings):
            self._gradient_at, self._prox = data_term.gradient, g.prox(metric)
        else:
            ridge = g.l2 * (np.arange(problem.dimension) < g.features)
            self._gradient_at, self._prox = lambda x: ridge * x, data_term.prox(metric)
        # From a common start the first step needs no neighbour. From any other, it still leaves
        # Σz = Σ(x − α∇s), which is all that the recursions rely on.
        self._x = setup.starting_point(problem, saved)
        self._gradient = self._gradient_at(self._x)
        self._move_to(self._x - alpha * self._gradient)

    def _default_step(self, problem: LocalProblem, constants: Pack) -> float:
        bound = _SAFETY * self.step_bound(problem.graph)
        if "curvature" not in constants:
            return bound / setup.largest(constants, "lipschitz")
        # A weak l2 allows a huge step, but 1/α is then also the penalty in the loss's prox.
        penalty = setup.default_penalty(problem, constants)
        return 1 / max(float(constants["lipschitz"][0]) / bound, penalty)

    def _move_to(self, z: Array) -> None:
        x = self._prox(z)
        gradient = self._gradient_at(x)
        self._extrapolated = 2 * x - self._x
        self._correction = self._alpha * (gradient - self._gradient)
        self._z, self._x, self._gradient = z, x, gradient

    @abstractmethod
    def emit(self) -> tuple[Kind, Array]: ...

    @abstractmethod
    def absorb(self, mixed: Array) -> None: ...

    def estimate(self) -> Array:
        return self._x

    def state(self) -> Pack:
        return {"x": self._x}


def _smooth_loss(settings: Settings) -> bool:
    return loss_for(settings).smoothness is not None
