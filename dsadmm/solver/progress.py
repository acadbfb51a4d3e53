"""The sums that watch a method which iterates between neighbours, and tell it when to stop.

A model takes two of them. The first gives the peers' mean estimate, from which the root forms a
candidate. The second gives the candidate's objective. The agents iterate on while a sum travels.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple, Protocol

import numpy as np

from dsadmm.algorithms.newton_rows import NewtonRequest, NewtonRows, NewtonTerm
from dsadmm.algorithms.objective import Objective
from dsadmm.linalg.arrays import Array, Rough, Shard, added
from dsadmm.linalg.metric import Metric
from dsadmm.linalg.moments import ColumnSums, Frame
from dsadmm.losses.minorant import Minorant
from dsadmm.protocol.stages import Agent, Diverged, Iterate, Stage, Sum, Tell
from dsadmm.proxes import Prox
from dsadmm.solver import tuning
from dsadmm.solver.dual_search import DualSearch
from dsadmm.solver.fit import Fit
from dsadmm.solver.judge import Judge
from dsadmm.solver.steering import Clues, Orders, Steering
from dsadmm.solver.sums import Result


class FittingAgent(Agent, Protocol):
    """An agent whose iterations fit a model: DS-ADMM's, or a baseline's."""

    def estimate(self) -> Array:
        """Return this agent's latest estimate of the model."""

    def row_slopes(self) -> Array | None:
        """Return the slope that the last prox gave each row, if the loss has a kink."""


@dataclass(frozen=True)
class Progress:
    """The term of a progress sum: the loss at the candidate, and where the peers' estimates are."""

    iteration: int  # that the agents will have reached when the root answers
    loss: float  # at the candidate
    score: Array | None  # `Rows.score` there
    offset: Rough  # of the peer's estimate from the candidate
    scatter: float  # the squared length of `offset`, in the data's own units
    tangent: Minorant  # at the peer's estimate
    columns: ColumnSums | None  # in the first sum, if there was no set-up sum to bring them
    # These are there if the last decision asked for them.
    loss_at_mean: float | None
    duals: NewtonTerm | None
    clues: Clues

    def merge(self, other: Progress) -> Progress:
        return added(self, other, iteration=self.iteration)


@dataclass(frozen=True)
class Decision:
    """The answer to a progress sum: the result, or else how to go on."""

    figures: dict[str, float] = field(default_factory=dict)  # for the job's status and history
    result: Result | None = None
    has_diverged: bool = False
    pause: int = 0  # rounds to let pass before the next sum
    candidate: Array | None = None  # where to report the loss next
    # The peers' mean estimate, where to report it too. It is sent if the metric was not made for
    # the data, since the candidate may then be the worse of the two.
    mean: Array | None = None
    duals: NewtonRequest | None = None  # from the `DualSearch`
    centre: Array | None = None  # of the coordinates for `duals`, if they are not the agents'
    orders: Orders = field(default_factory=Orders)


def iterate_unchanged(fit: Fit, agent: FittingAgent, rho: Metric) -> Stage[Result]:
    """Run an agent from zero, with its constants fixed, until the root says to stop."""
    watch = Watch(fit, agent, np.zeros(fit.problem.dimension))
    while watch.decision.result is None:
        yield from Iterate(agent, watch.decision.pause)
        yield from watch.sum_up(rho, Clues(products=None, symptoms=None))
    return watch.decision.result


class _Tangent(NamedTuple):
    """A peer's rows at its own estimate."""

    predictions: Array
    slopes: Array
    plane: Minorant  # that those slopes give


class Watch:
    """Takes the progress sums at one peer, beside its agent's iterations.

    `steering` is given only at the root, and only for DS-ADMM that tunes itself.
    """

    def __init__(
        self, fit: Fit, agent: FittingAgent, start: Array, steering: Steering | None = None
    ) -> None:
        self.decision = Decision(candidate=start, pause=1)  # the latest
        self._fit = fit
        self._agent = agent
        self._steering = steering
        self._has_sent_columns = fit.is_set_up
        self._rows: NewtonRows | None = None
        self._root: _Root | None = None
        fit.own_point = agent.estimate
        fit.own_slope = lambda: self._tangent().plane.slope

    def sum_up(self, rho: Metric, clues: Clues) -> Stage[None]:
        """Take one sum, and keep its `decision`. `rho` is the metric of the agents' proxes."""
        answer = partial(self._answer, self.candidate, rho)
        self.decision = decision = yield from Sum(
            self._term(clues),
            answer,
            Decision,
            beside=self._agent,
            may_end=lambda decision: decision.result is not None,
            answer_at_limit=partial(answer, is_last=True),
        )
        self._has_sent_columns = True
        if decision.has_diverged:
            raise Diverged
        yield from Tell(figures=decision.figures, is_final=decision.result is not None)

    @property
    def candidate(self) -> Array:
        assert self.decision.candidate is not None
        return self.decision.candidate

    def _term(self, clues: Clues) -> Progress:
        fit = self._fit
        agent = self._agent
        asked = self.decision
        f = fit.local.f
        offset = agent.estimate() - self.candidate
        tangent = self._tangent()
        duals = None
        if asked.duals is not None:
            fit.choices.check(asked.duals.columns)
            own = (tangent.predictions, tangent.slopes)
            duals = self._newton_rows(asked.centre).term(asked.duals, own)
        loss, score = f.value_and_score(self.candidate)
        return Progress(
            iteration=agent.iterations + fit.problem.graph.depth // agent.period,
            loss=loss,
            score=score,
            offset=offset,
            scatter=float(np.square(fit.local.frame.model_out(offset)).sum()),
            tangent=tangent.plane,
            columns=None if self._has_sent_columns else fit.problem.column_sums(full=False),
            loss_at_mean=None if asked.mean is None else f.value(asked.mean),
            duals=duals,
            clues=clues,
        )

    def _tangent(self) -> _Tangent:
        f = self._fit.local.f
        slopes = self._agent.row_slopes()
        p = f.design.times(self._agent.estimate())
        if slopes is None:
            slopes = f.rows.slope(p)
        return _Tangent(p, slopes, f.minorant(slopes, f.rows.heights(slopes, p)))

    def _newton_rows(self, centre: Array | None) -> NewtonRows:
        if self._rows is None:
            local = self._fit.local
            centred = local if centre is None else Objective(local.problem, Frame(centre))
            self._rows = NewtonRows(centred.f)
        return self._rows

    def _answer(self, x: Array, rho: Metric, total: Progress, is_last: bool = False) -> Decision:
        """Answer a sum at the root. Without a set-up sum, the first also makes the judge."""
        fit = self._fit
        if total.columns is not None:
            fit.judge = Judge(fit.problem, fit.choices, total.columns)
        if self._root is None:
            self._root = _Root(fit, self._steering)
        return self._root.decide(total, x, rho, is_last)


class _Step(NamedTuple):
    """How the root steps from the peers' mean estimate to a candidate."""

    rho: Metric  # the agents' metric, for which it was made
    metric: Metric
    prox: Prox  # of one peer's share of g, in `metric`


class _Root:
    """Answers the progress sums."""

    def __init__(self, fit: Fit, steering: Steering | None) -> None:
        self._problem = fit.problem
        self._judge = fit.judge
        self._steering = steering
        self._search = DualSearch(fit.choices, fit.judge)
        self._g_share = fit.judge.g.scaled(1 / fit.problem.graph.peers)
        self._step: _Step | None = None  # the latest, which is kept while the agents' metric stays
        self._mean = fit.judge.best  # of the peers' estimates, at the last sum
        self._first_age = fit.judge.age  # above 0 if another method ran first

    def decide(self, total: Progress, x: Array, rho: Metric, is_last: bool) -> Decision:
        """Judge the candidate x, which the peers have evaluated, and say how to go on."""
        judge = self._judge
        search = self._search
        iteration = total.iteration
        judge.age = self._first_age + iteration
        objective = judge.offer(x, total.loss, total.score)
        if self._problem.settings.is_baseline and self._has_diverged(objective):
            return Decision(has_diverged=True)
        if is_last and total.loss_at_mean is not None:
            # The margin gives a tie to the candidate, whose zeros are exact.
            judge.offer(self._mean, total.loss_at_mean, score=None, margin=1e-10)
        judge.bound_with(total.duals, total.tangent)
        candidate, residuals = self._next_candidate(total, x, rho)
        figures = residuals | judge.figures()
        if judge.certificate.converged or is_last:
            return Decision(figures, judge.result())

        search.advance(total.duals, iteration)
        orders = Orders()
        pause = _pause(iteration)
        if self._steering is not None:
            orders = self._steering.orders(total.clues, objective, iteration)
            pause = self._steering.pause(orders, pause, iteration)
        elif search.is_in_a_hurry:
            pause = 0
        if self._problem.graph.peers == 1:
            pause = max(pause, 1)  # its sums take no round, so it must be made to iterate
        return Decision(
            figures,
            pause=pause,
            candidate=candidate,
            mean=self._mean if self._steering is None else None,
            duals=search.request,
            centre=judge.centring.centre if search.request else None,
            orders=orders,
        )

    def _next_candidate(
        self, total: Progress, x: Array, rho: Metric
    ) -> tuple[Array, dict[str, float]]:
        """Return the next candidate, and the two residuals in the data's own units.

        The candidate is one step from the peers' mean estimate, so that g's prox sets its zeros.
        """
        n = self._problem.graph.peers
        frame = self._judge.frame
        self._mean = mean = x + total.offset / n
        if self._step is None or self._step.rho is not rho:
            self._step = self._step_for(rho)
        metric = self._step.metric
        candidate = self._step.prox(mean - metric.solve(total.tangent.slope / n))
        offset = frame.model_out(total.offset / n)
        force = frame.gradient_out(metric.times(mean - candidate))
        residuals = {
            "primal_residual": math.sqrt(max(total.scatter / n - float(offset @ offset), 0.0)),
            "dual_residual": n * float(np.linalg.norm(force)),
        }
        return candidate, {name: value for name, value in residuals.items() if math.isfinite(value)}

    def _step_for(self, rho: Metric) -> _Step:
        """Step in the agents' metric. If it is a multiple of the Hessian, take the factor out."""
        metric = rho
        if self._steering is not None and (multiple := self._steering.metric.multiple_of_curvature):
            metric = rho.scaled(1 / (multiple * (2 + self._problem.settings.tau)))
        return _Step(rho, metric, self._g_share.prox(metric))

    def _has_diverged(self, objective: float) -> bool:
        """Whether the objective is far beyond that of the zero model on a typical row."""
        loss = self._judge.loss
        size = self._judge.columns.target_size
        rows = (loss.on(Shard(np.zeros((1, 0)), np.array([y]))) for y in (-size, size))
        at_zero = max(row.total(np.zeros(1)) for row in rows)
        return objective > 1e12 * at_zero > 0


def _pause(iteration: int) -> int:
    """Return the rounds to let pass between two sums. They grow with the run, later more slowly."""
    late = max(tuning.LONG_PAUSE, iteration // tuning.ITERATIONS_PER_LONG_PAUSE)
    return min(iteration // tuning.ITERATIONS_PER_PAUSE, late)
