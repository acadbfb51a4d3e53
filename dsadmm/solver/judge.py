"""The root's record of a fit: the best model that the peers have evaluated, and its proof."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dsadmm.algorithms.newton_rows import NewtonTerm
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.moments import ColumnSums, Frame
from dsadmm.losses.minorant import Minorant
from dsadmm.solver.certificate import Certificate
from dsadmm.solver.choices import Choices
from dsadmm.solver.sums import Result


class Judge:
    """Keeps the best model so far, and has the certificate say whether it is good enough.

    Points are in the method's coordinates. Those are centred, except for the paper's method and
    the baselines, which keep the data's own. The certificate always works in centred ones.
    """

    def __init__(self, problem: LocalProblem, choices: Choices, sums: ColumnSums) -> None:
        self.loss = problem.loss
        self.outputs = problem.outputs
        self.g = problem.regularizer()
        keeps_zeros = choices.adaptive and not choices.matrices
        self.columns = columns = problem.moments(sums, keeps_zeros)
        self.certificate = Certificate(choices, self.loss, self.g.scaled(1.0), columns)
        # `frame` leads from the data's coordinates to the method's, and `centring` from those to
        # the centred ones. An empty Frame changes nothing.
        self.frame = columns.frame if choices.adaptive else Frame()
        self.centring = Frame() if choices.adaptive else columns.frame
        self.best = np.zeros(problem.dimension)
        self.best_objective = math.inf
        # How long the fit has run, in iterations. A method that only sums counts two rounds as one.
        self.age = 0
        self._has_intercept = problem.settings.intercept
        self._tol = choices.tol
        self._measure: float | None = None

    def start_from_a_constant(self, log_exposure: float) -> None:
        """Set the first model's intercept to the best constant prediction, for a regression."""
        if self._has_intercept and not self.loss.classifies:
            self.best[-1] = self.loss.best_constant(self.columns.target_mean, log_exposure)

    def offer(self, x: Array, loss: float, score: Array | None, margin: float = 0.0) -> float:
        """Keep x if it is the best so far by a relative `margin`, and return its objective."""
        objective = loss + self.g.value(x)
        if objective <= (1 - margin) * self.best_objective:
            self.best, self.best_objective = x, objective
            self._measure = self.loss.quality(loss, score, self.columns.target_variance)
        return objective

    def bound_with(self, newton: NewtonTerm | None, tangent: Minorant | None = None) -> None:
        """Raise the lower bound with one sum's dual points, and judge the best model again."""
        planes = [] if newton is None else newton.planes
        if tangent is not None:
            planes.append(replace(tangent, slope=self.centring.gradient_in(tangent.slope)))
        self.certificate.update(planes, newton, self.centred_best, self.best_objective, self.age)

    @property
    def centred_best(self) -> Array:
        return self.centring.model_in(self.best)

    def figures(self) -> dict[str, float]:
        """Return the figures of progress that go to the job's status and history."""
        if not self._tol:
            return {"objective": self.best_objective}
        return {"objective": self.best_objective, "suboptimality": self.certificate.suboptimality}

    def result(self) -> Result:
        """Return the best model in the data's own units, with what is proved of it."""
        proved = self.certificate.result(self.frame.model_out(self.best))
        return replace(proved, measure=self._measure, deviations=self.columns.deviations)
