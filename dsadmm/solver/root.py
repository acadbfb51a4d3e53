"""The root's side of a fit: from each sum, a model, a verdict on it, and a better metric.

A model takes two sums. The first gives the peers' mean point, from which the root forms a
candidate. The second gives the candidate's objective.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array
from dsadmm.linalg.metric import Metric
from dsadmm.linalg.moments import ColumnSums, Frame, Moments
from dsadmm.losses import loss_for
from dsadmm.proxes import Prox
from dsadmm.regularizers import regularizer_for
from dsadmm.solver import tuning
from dsadmm.solver.adaptation import FIRST_MEMORY, AdaptiveMetric
from dsadmm.solver.certificate import Certificate
from dsadmm.solver.choices import Choices
from dsadmm.solver.sums import Curvature, Decision, Description, Progress, Revision, Start


class RootSolver:
    """Answers the sums. In each, `x` is the candidate evaluated and `rho` the proxes' metric."""

    def __init__(self, problem: LocalProblem) -> None:
        self.choices = Choices.of(problem)
        self._problem, self._loss = problem, loss_for(problem.settings)
        self._g = regularizer_for(problem.settings, problem.total_rows, problem.shard.X.shape[1])
        self._g_share = self._g.scaled(1 / problem.graph.peers)
        self._step: tuple[Metric, Prox] | None = None
        self._metric: AdaptiveMetric | None = None
        self._best = self._mean = np.zeros(problem.dimension)
        self._least = math.inf

    def set_up(self, total: Description) -> Start:
        """Where to start, and the first metric."""
        columns, saved, x = self._learn(total.columns), total.saved, self._best.copy()
        resumed = saved if saved and saved.iteration else None
        memory = resumed.memory if resumed else FIRST_MEMORY
        self._metric = metric = AdaptiveMetric(
            self.choices, self._loss, self._g, self._problem.graph, columns, memory
        )
        if resumed:
            x = columns.frame.model_in(resumed.candidate)
        elif self._problem.settings.intercept and not self._loss.classifies:
            x[-1] = columns.target_mean
        return Start(
            columns.frame.centre,
            x,
            resumed.iteration if resumed else 0,
            metric.first(bool(resumed)),
        )

    def resume(self, total: Curvature, begin: Start) -> Revision:
        """The first metric after a restart, from the curvature at the saved candidate."""
        assert self._metric is not None
        objective = total.loss + self._g.value(begin.candidate)
        return self._metric.reweigh(total, begin.candidate, begin.iteration, objective, afresh=True)

    def decide(self, total: Progress, x: Array, rho: Metric, iteration: int) -> Decision:
        objective, mean, candidate, figures = self._evaluate(total, x, rho)
        if self._problem.settings.algorithm != "ds-admm" and self._diverged(objective):
            return Decision({})
        if objective <= self._least:
            self._best, self._least = x, objective
        figures["objective"] = self._least
        certificate, decision = self._certificate, Decision(figures, candidate=candidate)
        if self.choices.tol:
            best = self._centring.model_in(self._best)
            tangent = replace(total.tangent, slope=self._centring.gradient_in(total.tangent.slope))
            certificate.update(tangent, total.newton, best, self._least, iteration)
            figures["suboptimality"] = certificate.suboptimality
            if certificate.converged:
                return Decision(figures, certificate.result(self._frame.model_out(self._best)))
            centre = self._centring.centre if certificate.request else None
            decision = replace(decision, newton=certificate.request, centre=centre)
        revision = None
        if self._metric is None:
            self._mean = mean
            decision = replace(decision, mean=mean)
        else:
            wild = objective > tuning.WILD * self._least
            residual = certificate.residual(self._least)
            near = self._best if wild else candidate
            revision = self._metric.revise(total, near, wild, iteration, self._least, residual)
        pause = min(iteration // tuning.ITERATIONS_PER_PAUSE, tuning.LONGEST_PAUSE)
        waiting = certificate.hurried or (revision and revision.measure)
        return replace(decision, revision=revision, pause=0 if waiting else pause)

    def conclude(self, total: Progress, x: Array, rho: Metric, iteration: int) -> Decision:
        """At the round limit. No sum is left to try the new points, so the last speak for them."""
        objective, mean, model, figures = self._evaluate(total, x, rho)
        if total.loss_at_mean is not None:
            at_mean = total.loss_at_mean + self._g.value(self._mean)
            if at_mean < (1 - 1e-10) * objective:  # a tie goes to the exact zeros
                model, objective = mean, at_mean
        elif self._metric is None:
            model = mean
        # Without curvature the candidates don't improve one by one, and the newest is a gamble.
        if objective > (1 if self._loss.smoothness is None else 2) * self._least:
            model = self._best
        return Decision(figures, self._certificate.result(self._frame.model_out(model)))

    def _learn(self, total: ColumnSums) -> Moments:
        self._columns = columns = Moments(total, self._problem.settings.intercept)
        self._certificate = Certificate(self.choices, self._loss, self._g.scaled(1.0), columns)
        # From the data's coordinates to the agents', and from the agents' to centred ones.
        frames = columns.frame, Frame()
        self._frame, self._centring = frames if self.choices.adaptive else frames[::-1]
        return columns

    def _evaluate(
        self, total: Progress, x: Array, rho: Metric
    ) -> tuple[float, Array, Array, dict[str, float]]:
        """F(x), the peers' mean, the next candidate, and two residuals in the data's units."""
        if total.columns is not None:
            self._learn(total.columns)
        n, frame = self._problem.graph.peers, self._frame
        mean, offset = x + total.offset / n, frame.model_out(total.offset / n)
        if self._step is None or self._step[0] is not rho:
            self._step = rho, self._g_share.prox(rho)
        # The step that an average peer would take, so that g's prox sets the zeros.
        candidate = self._step[1](mean - rho.solve(total.tangent.slope / n))
        force = frame.gradient_out(rho.times(mean - candidate))
        figures = {
            "primal_residual": math.sqrt(max(total.scatter / n - float(offset @ offset), 0.0)),
            "dual_residual": n * float(np.linalg.norm(force)),
        }
        figures = {name: value for name, value in figures.items() if math.isfinite(value)}
        return total.loss + self._g.value(x), mean, candidate, figures

    def _diverged(self, objective: float) -> bool:
        size = self._columns.target_size
        at_zero = self._loss.value(np.zeros(2), np.array([-size, size])).max()
        return bool(objective > 1e12 * at_zero > 0)
