"""The root's side of a fit: from each sum, a model, a verdict on it, and a better metric.

A model takes two sums. The first gives the peers' mean point, from which the root forms a
candidate. The second gives the candidate's objective.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.lasting import Lasting, prefixed, under
from dsadmm.linalg.metric import Metric
from dsadmm.linalg.moments import ColumnSums, Frame, Moments
from dsadmm.losses import Loss
from dsadmm.proxes import Prox
from dsadmm.solver import tuning
from dsadmm.solver.adaptation import FIRST_MEMORY, AdaptiveMetric
from dsadmm.solver.certificate import Certificate
from dsadmm.solver.choices import Choices
from dsadmm.solver.proposals import Proposals
from dsadmm.solver.sums import (
    Curvature,
    Decision,
    Description,
    Finder,
    Progress,
    Revision,
    RootState,
    Snapshot,
    Start,
)


def from_zero(dimension: int) -> Start:
    """How the paper's method and the baselines begin, which takes no sum."""
    zero = np.zeros(dimension)
    return Start(None, zero, 0, Revision(FIRST_MEMORY), Decision({}, candidate=zero))


class RootSolver(Lasting):
    """Answers the sums. In each, `x` is the candidate evaluated and `rho` the proxes' metric."""

    lasting = ("_best", "_least", "_measure", "_jumps", "_finder", "_finders_least")

    def __init__(self, problem: LocalProblem) -> None:
        self._proposals: Proposals
        self.choices = Choices.of(problem)
        self._problem, self._loss, self._g = problem, problem.loss, problem.regularizer()
        self._g_share = self._g.scaled(1 / problem.graph.peers)
        self._step: tuple[Metric, Prox] | None = None
        self._metric: AdaptiveMetric | None = None
        self._best = self._mean = np.zeros(problem.dimension)
        self._least, self._jumps = math.inf, 0
        self._measure: float | None = None
        # The method that is credited with the model, and the least objective that it has reached.
        self._finder, self._finders_least = int(Finder.AGENTS), math.inf

    def set_up(self, total: Description, origin: Snapshot | None) -> Start:
        """Where to start, and the first metric."""
        sums, scales = total.standardised(self._problem.scaling)
        columns, saved = self._learn(sums), total.saved
        resumed = saved if saved and saved.iteration else None
        if self.choices.adaptive:
            memory = resumed.memory if resumed else FIRST_MEMORY
            self._metric = AdaptiveMetric(
                self.choices, self._loss, self._g, self._problem.graph, columns, memory
            )
        if origin:
            return replace(self._go_back(origin), scales=scales)
        return replace(self._begin(resumed, total.log_exposure or 0.0), scales=scales)

    def _begin(self, resumed: RootState | None, log_exposure: float) -> Start:
        columns, metric, x = self.columns, self._metric, self._best.copy()
        if metric is None:
            return from_zero(len(x))
        if resumed:
            x = columns.frame.model_in(resumed.candidate)
        elif self._problem.settings.intercept and not self._loss.classifies:
            x[-1] = self._loss.best_constant(columns.target_mean, log_exposure)
        proposals = self._proposals
        proposals.begin(x, resumed.barrier if resumed else None)
        if resumed and resumed.step.any():
            proposals.came_by(columns.frame.model_in(resumed.step))
        revision = metric.first(measure=bool(resumed) and not proposals.leading)
        first = self._with_proposal(Decision({}, candidate=x))
        return Start(columns.frame.centre, x, resumed.iteration if resumed else 0, revision, first)

    def resume(self, total: Curvature, begin: Start) -> Revision:
        """The first metric after a restart, from the curvature at the saved candidate."""
        assert self._metric is not None
        objective = total.loss + self._g.value(begin.point)
        return self._metric.reweigh(total, begin.point, begin.iteration, objective, afresh=True)

    def decide(
        self, total: Progress, x: Array, rho: Metric, iteration: int, last: bool
    ) -> Decision:
        if total.columns is not None:
            self._learn(total.columns)
        proof, proposals, newton = self.certificate, self._proposals, total.newton
        objective = self._offer(x, total.loss, total.score)
        self._credit(Finder.NEWTON if proposals.leading else Finder.AGENTS, objective)
        if self._problem.settings.algorithm != "ds-admm" and self._diverged(objective):
            return Decision({})
        if total.loss_at_mean is not None:
            self._offer(self._mean, total.loss_at_mean, None, 1e-10)  # a tie goes to exact zeros
        point, proposed = proposals.request.point if proposals.request else None, math.inf
        if self.choices.jumps and newton and point is not None:
            proposed = self._offer(point, newton.loss, newton.score)
            self._credit(proposals.finder, proposed)
        planes, best = newton.planes if newton else [], self._centring.model_in(self._best)
        if tangent := total.tangent:
            planes.append(replace(tangent, slope=self._centring.gradient_in(tangent.slope)))
        proof.update(planes, newton, best, self._least, iteration)
        candidate, figures = self._next_candidate(total, x, rho)
        figures |= {"objective": self._least} | (
            {"suboptimality": proof.suboptimality} if self.choices.tol else {}
        )
        if proof.converged or last:
            result = proof.result(self._frame.model_out(self._best))
            result = replace(
                result,
                measure=self._measure,
                deviations=self.columns.deviations,
                finder=self._finder,
            )
            return Decision(figures, result)

        decision = Decision(figures, candidate=candidate, mean=None if self._metric else self._mean)
        better = proposals.is_clearly_better(proposed, objective, proof.allowed, iteration)
        if better and newton and self._jumps < tuning.MAX_CHANGES:
            self._jumps += 1
            decision = replace(decision, jump=newton.gradient / self._problem.graph.peers)
        was_leading = proposals.leading
        proposals.advance(newton, best, proof, iteration)
        revision = None
        if self._metric is not None and not was_leading:
            wild = objective > tuning.WILD * self._least
            near = self._best if wild else candidate
            revision = self._metric.revise(
                total, near, wild, iteration, self._least, proof.residual()
            )
        pause = min(iteration // tuning.ITERATIONS_PER_PAUSE, tuning.LONGEST_PAUSE)
        waiting = proposals.method or (revision and revision.measure)
        return self._with_proposal(
            replace(decision, revision=revision, pause=0 if waiting else pause)
        )

    def saved(self) -> Pack:
        """Nothing at a peer that has answered no sum."""
        if not hasattr(self, "columns"):
            return {}
        parts = super().saved() | self.certificate.saved() | self._proposals.saved()
        parts |= prefixed("root/", self._g_share.saved())
        return parts | (self._metric.saved() if self._metric else {})

    def _go_back(self, snapshot: Snapshot) -> Start:
        asked, revision = snapshot.asked, Revision(FIRST_MEMORY)
        self.recall(snapshot.parts)
        self.certificate.recall(snapshot.parts)
        self._g_share.recall(under("root/", snapshot.parts))
        self._proposals.go_back(snapshot.parts, asked.newton)
        if asked.mean is not None:
            self._mean = asked.mean
        if self._metric:
            self._metric.recall(snapshot.parts)
            revision = self._metric.first(measure=False)
        return Start(self._frame.centre, self._best, snapshot.iteration, revision, asked)

    def _offer(self, x: Array, loss: float, score: Array | None, margin: float = 0.0) -> float:
        objective = loss + self._g.value(x)
        if objective <= (1 - margin) * self._least:
            self._best, self._least = x, objective
            self._measure = self._loss.quality(loss, score, self.columns.target_variance)
        return objective

    def _credit(self, finder: Finder, objective: float) -> None:
        """Credit a method with the model if it beats the other by more than the tolerance.

        A method that only polishes the other's point has not found it.
        """
        if finder == self._finder:
            self._finders_least = min(self._finders_least, objective)
        elif objective < self._finders_least - self.certificate.allowed:
            self._finder, self._finders_least = int(finder), objective

    def _with_proposal(self, decision: Decision) -> Decision:
        request, leading = self._proposals.request, self._proposals.leading
        candidate = request.point if request and leading else decision.candidate
        centre = self._centring.centre if request else None
        return replace(
            decision, candidate=candidate, newton=request, leading=leading, centre=centre
        )

    def _learn(self, total: ColumnSums) -> Moments:
        self.columns = columns = self._problem.moments(total)
        self.certificate = Certificate(self.choices, self._loss, self._g.scaled(1.0), columns)
        self._proposals = Proposals(self.choices, self._loss, self._g.scaled(1.0), columns)
        # From the data's coordinates to the agents', and from the agents' to centred ones.
        frames = columns.frame, Frame()
        self._frame, self._centring = frames if self.choices.adaptive else frames[::-1]
        return columns

    def _next_candidate(
        self, total: Progress, x: Array, rho: Metric
    ) -> tuple[Array, dict[str, float]]:
        """DS-ADMM's model, and two residuals in the data's units."""
        n, frame = self._problem.graph.peers, self._frame
        self._mean = mean = x + total.offset / n
        offset, plane = frame.model_out(total.offset / n), total.tangent or total.newton
        assert plane is not None
        if self._step is None or self._step[0] is not rho:
            self._step = rho, self._g_share.prox(rho)
        # The step that an average peer would take, so that g's prox sets the zeros.
        candidate = self._step[1](mean - rho.solve(plane.slope / n))
        force = frame.gradient_out(rho.times(mean - candidate))
        figures = {
            "primal_residual": math.sqrt(max(total.scatter / n - float(offset @ offset), 0.0)),
            "dual_residual": n * float(np.linalg.norm(force)),
        }
        return candidate, {name: value for name, value in figures.items() if math.isfinite(value)}

    def _diverged(self, objective: float) -> bool:
        assert isinstance(self._loss, Loss)
        size = self.columns.target_size
        at_zero = self._loss.value(np.zeros(2), np.array([-size, size])).max()
        return bool(objective > 1e12 * at_zero > 0)
