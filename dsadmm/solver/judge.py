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
    """Points are in the method's coordinates.

    Those are centred, except for the paper's method and the baselines, which keep the data's own.
    The certificate always works in centred ones.
    """

    def __init__(self, problem: LocalProblem, choices: Choices, sums: ColumnSums) -> None:
        self.loss, self.g = problem.loss, problem.regularizer()
        self.columns = columns = problem.moments(sums)
        self.certificate = Certificate(choices, self.loss, self.g.scaled(1.0), columns)
        # The method's coordinates as seen from the data's, and the centred ones as seen from those.
        if choices.adaptive:
            self.frame, self.centring = columns.frame, Frame()
        else:
            self.frame, self.centring = Frame(), columns.frame
        self.best, self.least = np.zeros(problem.dimension), math.inf
        self.age = 0  # of the fit, in iterations of two rounds or what would take as long
        self._has_intercept, self._tol = problem.settings.intercept, choices.tol
        self._measure: float | None = None

    def start_from_a_constant(self, log_exposure: float) -> None:
        if self._has_intercept and not self.loss.classifies:
            self.best[-1] = self.loss.best_constant(self.columns.target_mean, log_exposure)

    def offer(self, x: Array, loss: float, score: Array | None, margin: float = 0.0) -> float:
        """Keep x if it is the best so far by a relative `margin`, and return its objective."""
        objective = loss + self.g.value(x)
        if objective <= (1 - margin) * self.least:
            self.best, self.least = x, objective
            self._measure = self.loss.quality(loss, score, self.columns.target_variance)
        return objective

    def bound_with(self, newton: NewtonTerm | None, tangent: Minorant | None = None) -> None:
        """Raise the lower bound with one sum's dual points, and judge the best model again."""
        planes = newton.planes if newton else []
        if tangent is not None:
            planes.append(replace(tangent, slope=self.centring.gradient_in(tangent.slope)))
        self.certificate.update(planes, newton, self.centred_best, self.least, self.age)

    @property
    def centred_best(self) -> Array:
        return self.centring.model_in(self.best)

    def figures(self) -> dict[str, float]:
        """For those who watch."""
        if not self._tol:
            return {"objective": self.least}
        return {"objective": self.least, "suboptimality": self.certificate.suboptimality}

    def result(self) -> Result:
        proved = self.certificate.result(self.frame.model_out(self.best))
        return replace(proved, measure=self._measure, deviations=self.columns.deviations)
