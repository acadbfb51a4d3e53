"""What the tree's root does with each sum: form a model, judge it, and revise the metric.

A model takes two sums. The first gives the peers' mean point, from which the root forms a
candidate. The second gives the candidate's objective. A decision's arrays tell the peers, by name:

    candidate    report the loss there
    mean_point   and there, since a step in a metric not made for the data may do harm
    weigh        report the curvature at the candidate, for the metric
    anchor       at this point instead
    sketch       and a sketch of it, with these scales of the columns
    probe        report the lesser curvature of the candidate and this point, to confirm a stop
    average      go on from the mean of the window
    rescale      multiply the metric by this; `penalty.to_pack`'s arrays replace it
    window       open a new window, and report how far the iterates travel in it
    memory       keep this for the root, in case of a restart
"""

from __future__ import annotations

import math

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.linalg.arrays import Array, Pack
from dsadmm.linalg.metric import Metric
from dsadmm.linalg.moments import Frame, Moments
from dsadmm.losses import loss_for
from dsadmm.proxes import Prox
from dsadmm.regularizers import Regularizer
from dsadmm.solver import adaptation as penalty
from dsadmm.solver.adaptation import AdaptiveMetric
from dsadmm.solver.certificate import Bounds
from dsadmm.solver.choices import Choices
from dsadmm.solver.decision import Decision, Status
from dsadmm.solver.stopping import Stopping

_FLAG = np.zeros(0)
_ITERATIONS_PER_PAUSED_ROUND = 12
_LONGEST_PAUSE = 200  # rounds
_DIVERGED = 1e12  # times the loss of the zero model
_WILD = 1.5  # times the best objective
_TIE = 1 - 1e-10  # goes to the candidate, which has the exact zeros
_SHORTEST_WINDOW = 4  # iterations; none opens in the first so many either
_LONGEST_WINDOW = 0.2  # of the run
_CIRCLING = 0.5  # the distance covered in a window, over that of its steps in a line
_AT_REST = 1e-12  # relative travel that is rounding, and says nothing of the metric
_SHARPENING = 10  # iterations, after which a kink is spread half as wide as at first


class RootSolver:
    """Points and slopes are in the peers' coordinates, which are centred if they adapt."""

    def __init__(
        self, problem: LocalProblem, g: Regularizer, columns: Moments, memory: Array | None = None
    ) -> None:
        self._problem, self._columns, self._g = problem, columns, g
        self._choices = choices = Choices.of(problem)
        self._loss = loss = loss_for(problem.settings)
        self._frame = columns.frame if choices.adaptive else Frame()
        self._bounds = Bounds(loss, g, columns)
        centring = Frame() if choices.adaptive else columns.frame
        self._stopping = Stopping(choices, loss, self._bounds, centring)
        self._penalty = None
        if choices.adaptive:
            self._penalty = AdaptiveMetric(choices, loss, g, problem.graph, columns, memory)
        self._g_share = g.scaled(1 / problem.graph.peers)
        self._step: tuple[Metric, Prox] | None = None
        self._best = self._mean = np.zeros(problem.dimension)
        self._least = math.inf
        self._anchored = False

    def set_up(self, total: Pack, x: Array, iteration: int) -> Pack:
        """Where to start, and the first metric. After a restart it may take a second sum."""
        chosen, columns = self._penalty, self._columns
        assert chosen is not None
        if "gram" in total:
            objective = float(total["figures"][0]) + self._g.value(x)
            chosen.reweigh(total, x, iteration, objective, afresh=True)
            return {"candidate": x, **penalty.to_pack(chosen.metric())}
        arrays = {} if columns.frame.centre is None else {"centre": columns.frame.centre}
        if "stamp" in total and total["stamp"][0]:
            arrays |= {"stamp": total["stamp"], "memory": total["memory"]}
            arrays["candidate"] = columns.frame.model_in(total["candidate"])
            if chosen.follows_the_model:
                return arrays | chosen.request()
        else:
            arrays["candidate"] = x = np.zeros_like(x)
            if self._problem.settings.intercept and not self._loss.classifies:
                x[-1] = columns.target_mean
        return arrays | penalty.to_pack(chosen.metric())

    def decide(self, total: Pack, x: Array, rho: Metric, iteration: int, last: bool) -> Decision:
        """`x` is the candidate that the sum evaluated, and `rho` the metric of a peer's proxes."""
        objective = float(total["figures"][0]) + self._g.value(x)
        mean = x + total["offset"] / self._problem.graph.peers
        candidate = self._step_from(mean, total["slope"], rho)
        progress = self._residuals(total, mean - x, rho.times(mean - candidate))
        if last:
            model = self._last_model(total, objective, mean, candidate)
            return Decision(model=self._frame.model_out(model), progress=progress)
        if self._problem.settings.algorithm != "ds-admm" and self._diverged(objective):
            return Decision(Status.DIVERGED)
        if objective <= self._least:
            self._best, self._least = x, objective
        progress["objective"] = self._least
        arrays = {"candidate": candidate}
        if self._choices.tol:
            curvature = None if self._penalty is None else self._penalty.curvature
            verdict = self._stopping.judge(total, x, objective, self._least, iteration, curvature)
            progress["suboptimality"] = verdict.suboptimality
            if verdict.converged:
                return Decision(Status.CONVERGED, self._frame.model_out(self._best), progress)
            arrays |= verdict.ask
        if self._penalty is None:
            self._mean = arrays["mean_point"] = mean
        else:
            # At a wild point the loss is flat, and a metric made there would make the next wilder.
            wild = objective > _WILD * self._least
            if wild and "gram" in total and not self._anchored:
                total = {name: array for name, array in total.items() if name != "gram"}
            near = self._best if wild else candidate
            arrays |= self._revise(self._penalty, total, near, iteration, "probe" in arrays)
            self._anchored = wild and "weigh" in arrays
            if self._anchored:
                arrays["anchor"] = self._best
        waiting = "weigh" in arrays or "probe" in arrays
        pause = 0 if waiting else min(iteration // _ITERATIONS_PER_PAUSED_ROUND, _LONGEST_PAUSE)
        return Decision(progress=progress, pause=pause, arrays=arrays)

    def _step_from(self, mean: Array, slope: Array, rho: Metric) -> Array:
        """The step that an average peer would take, so that g's prox sets the zeros."""
        if self._step is None or self._step[0] is not rho:
            self._step = rho, self._g_share.prox(rho)
        return self._step[1](mean - rho.solve(slope / self._problem.graph.peers))

    def _residuals(self, total: Pack, offset: Array, force: Array) -> dict[str, float]:
        """In the data's units: how far the u_i are from their mean, and F's gradient mapping."""
        n, offset = self._problem.graph.peers, self._frame.model_out(offset)
        return {
            "primal_residual": math.sqrt(max(total["figures"][2] / n - offset @ offset, 0.0)),
            "dual_residual": n * float(np.linalg.norm(self._frame.gradient_out(force))),
        }

    def _last_model(self, total: Pack, objective: float, mean: Array, candidate: Array) -> Array:
        """No sum is left to evaluate the two new points, so their forerunners speak for them."""
        if self._penalty is None:
            if "at_mean" not in total:
                return mean
            at_mean = float(total["at_mean"][0]) + self._g.value(self._mean)
            if at_mean < _TIE * objective:
                candidate, objective = mean, at_mean
        # Without curvature the candidates don't improve one by one, and the newest is a gamble.
        slack = 1.0 if self._loss.smoothness is None else 2.0
        return candidate if objective <= slack * self._least else self._best

    def _diverged(self, objective: float) -> bool:
        size = self._columns.target_size
        at_zero = self._loss.value(np.zeros(2), np.array([-size, size])).max()
        return bool(objective > _DIVERGED * at_zero > 0)

    def _revise(
        self, chosen: AdaptiveMetric, total: Pack, x: Array, iteration: int, probing: bool
    ) -> Pack:
        arrays: Pack = {}
        weighed, factor = "gram" in total, 1.0
        reopen = (weighed or "travel" not in total) and iteration >= _SHORTEST_WINDOW
        if "travel" in total:
            primal, dual, step, size, length = total["travel"].tolist()
            length /= self._problem.graph.peers
            if length >= _SHORTEST_WINDOW and primal + dual > _AT_REST**2 * size:
                if primal + dual < (_CIRCLING * length) ** 2 * step:
                    arrays["average"] = _FLAG
                if weighed or "average" in arrays or length >= _LONGEST_WINDOW * iteration:
                    reopen, factor = True, chosen.rebalance(primal, dual, length, iteration)
        if reopen:
            arrays["window"] = _FLAG
        if weighed:
            chosen.reweigh(total, x, iteration, self._least)
            return arrays | penalty.to_pack(chosen.metric()) | {"memory": chosen.memory}
        if factor != 1:
            arrays |= {"rescale": np.array([factor]), "memory": chosen.memory}
        if not probing and chosen.wants_weights(iteration, self._least):
            chosen.residual = self._bounds.residual(self._least) / (1 + iteration / _SHARPENING)
            arrays |= chosen.request() | {"memory": chosen.memory}
        return arrays
