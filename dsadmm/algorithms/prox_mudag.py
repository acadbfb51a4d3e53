"""ProxMudag (Ye, Luo, Zhou and Zhang, 2023): accelerated proximal gradient on a tracked gradient.

    x ← prox_{η·g/n}(y − η·s)
    y ← FastMix(x + θ·(x − x_old))
    s ← FastMix(s + ∇f(y) − ∇f(y_old))

FastMix is K rounds of gossip with momentum, so an iteration takes 2K rounds. Every agent applies
the same g/n, whatever its share, as the method needs one regulariser common to all.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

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

# The published θ needs a modulus of strong convexity, which a Lasso may lack.
_MOMENTUM = 0.9
# The part of the agents' disagreement that one FastMix may leave, by default.
_CONTRACTION = 0.1


class FastMix:
    """w ← (1 + ω)·W⁺·w − ω·w_old, where W⁺ is W shifted until its least eigenvalue is zero."""

    def __init__(self, graph: GraphFacts) -> None:
        self._shift = graph.lambda_min
        radius = (graph.lambda_2 - self._shift) / (1 - self._shift)
        root = math.sqrt(1 - radius**2)
        self._omega = (1 - root) / (1 + root)

    def steps_for(self, contraction: float) -> int:
        rate = math.sqrt(self._omega)
        return next(k for k in itertools.count(1) if (1 + k * (1 + rate)) * rate**k <= contraction)

    def start(self, vector: Array) -> None:
        self.vector = self._old = vector

    def advance(self, mixed: Array) -> None:
        shifted = (mixed - self._shift * self.vector) / (1 - self._shift)
        self.vector, self._old = shifted + self._omega * (shifted - self._old), self.vector


@dataclass
class Variables:
    """What one iteration hands on to the next."""

    x: Array
    ahead: Array  # x + θ·(x − x_old), which the next iteration mixes into y
    s: Array
    gradient: Array  # at y
    iterations: int = 0
    row_slopes: Array | None = None  # it takes no loss with a kink


class ProxMudag(setup.BaselineAgent):
    title = "ProxMudag"

    @staticmethod
    def check(settings: Settings) -> None:
        setup.refuse_other_options(settings, ProxMudag.title, ("step", "momentum", "mixing_steps"))
        if loss_for(settings).smoothness is None:
            raise UnsuitableMethod(
                f"ProxMudag can't fit the {settings.loss} loss: it needs a smooth loss, as its "
                "only nonsmooth term must be the same on every peer",
                "Use --algorithm ds-admm",
            )

    @staticmethod
    def survey(problem: LocalProblem, data_term: DataTerm) -> Pack:
        return {} if problem.settings.step else {"lipschitz": np.array([data_term.lipschitz()])}

    def __init__(
        self,
        problem: LocalProblem,
        data_term: DataTerm,
        regularizer: Regularizer,
        constants: Pack,
    ) -> None:
        super().__init__(problem)
        settings = problem.settings
        self._mix = FastMix(problem.graph)
        self._eta = settings.step or 0.5 / setup.largest(constants, "lipschitz")
        self._theta = _MOMENTUM if settings.momentum is None else settings.momentum
        self._K = settings.mixing_steps or self._mix.steps_for(_CONTRACTION)
        self.period, self.penalty = 2 * self._K, 1 / self._eta
        self.parameters = {"step": self._eta, "momentum": self._theta, "mixing_steps": self._K}
        self._gradient_at = data_term.gradient
        common = regularizer.scaled(1 / problem.graph.peers)
        self._prox = common.prox(Scalar(1 / self._eta, problem.dimension))
        self._y = zero = np.zeros(problem.dimension)
        gradient = self._gradient_at(zero)
        self.state = Variables(x=zero, ahead=zero, s=gradient, gradient=gradient)
        self._rounds = 0  # of the iteration at hand
        self._descend()

    @property
    def between_iterations(self) -> bool:
        return self._rounds == 0

    def emit(self) -> tuple[Kind, Array]:
        if self.between_iterations:
            self._mix.start(self.state.ahead)
        return "x", self._mix.vector[np.newaxis]

    def absorb(self, mixed: Array) -> None:
        self._mix.advance(mixed[0])
        self._rounds = (self._rounds + 1) % self.period
        if self._rounds == self._K:
            self._track_gradient()
        elif self._rounds == 0:
            self.state.s = self._mix.vector
            self.state.iterations += 1
            self._descend()

    def _descend(self) -> None:
        state = self.state
        x = self._prox(self._y - self._eta * state.s)
        state.x, state.ahead = x, x + self._theta * (x - state.x)

    def _track_gradient(self) -> None:
        state, self._y = self.state, self._mix.vector
        gradient = self._gradient_at(self._y)
        self._mix.start(state.s + gradient - state.gradient)
        state.gradient = gradient
