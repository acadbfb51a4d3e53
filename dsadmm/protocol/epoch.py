"""One epoch as a sequence of stages: agree on the data, set up, iterate, and close."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from dsadmm.algorithms.compatibility import check
from dsadmm.algorithms.objective import Objective
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.data import Encoding, Site, agree, merge_summaries
from dsadmm.linalg.arrays import Array, Pack, Shard, added
from dsadmm.linalg.moments import Frame
from dsadmm.losses import loss_for
from dsadmm.protocol.outcome import NOTICES, TALLY, Outcome, Status
from dsadmm.protocol.plan import Plan
from dsadmm.protocol.rounds import NotFinite, Rounds, Steps
from dsadmm.protocol.stats import JobStats
from dsadmm.solver.peer import PeerSolver
from dsadmm.solver.start import start
from dsadmm.solver.sums import Decision, Result, Stage, Sum, Survey

T = TypeVar("T")


@dataclass(frozen=True)
class WarmStart:
    """What one epoch leaves to the next."""

    iterate: Pack
    dimension: int  # that the iterate belongs to
    result: Result | None = None  # one that had converged, and lacked only the closing sum


@dataclass(frozen=True)
class Summaries:
    """The term of the data sum: some sites' files, summed up as JSON."""

    text: str

    def merge(self, other: Summaries) -> Summaries:
        return Summaries(merge_summaries(self.text, other.text))


@dataclass(frozen=True)
class Agreement:
    """The answer to the data sum: the encoding, as JSON."""

    text: str


@dataclass(frozen=True)
class Tally:
    """The term of the closing sum, and its answer."""

    counts: Array  # one row a peer, with the columns of TALLY
    objective: float

    def merge(self, other: Tally) -> Tally:
        return added(self, other)


class _NoRoom(Exception):
    """The round limit comes before the first iteration."""


class Epoch:
    """A run of rounds that no peer's restart interrupts."""

    def __init__(
        self, plan: Plan, source: Shard | Site, number: int, stats: JobStats, warm_start: WarmStart
    ) -> None:
        self.solver: PeerSolver | None = None
        self.dimension = 0  # until it is agreed
        self._plan = plan
        self._source = source
        self._number = number
        self._stats = stats
        self._warm_start = warm_start
        # Only in the first epoch is every peer sure that no other has an iterate.
        self._fresh = number == 1
        self._rounds = Rounds(plan.placement, plan.job.network.facts.depth, stats, self._fresh)
        # The last two sums, of the model and then of its objective, end at the round limit.
        self._last = plan.job.settings.max_rounds - 2 * self._rounds.span
        if isinstance(source, Shard):  # a site that restarted may have come back with other rows
            self._rounds.result = warm_start.result
        self._agreed_encoding: Encoding | None = None

    @property
    def iterating(self) -> bool:
        return self._rounds.agent is not None

    def warm_start(self) -> WarmStart:
        if self.solver is not None and self.iterating:
            return WarmStart(self.solver.state(), self.dimension, self._rounds.result)
        return replace(self._warm_start, result=self._rounds.result)

    def run(self) -> Steps[Outcome]:
        problem = yield from self._run_stage(self._agree_on_data())
        try:
            solver = yield from self._set_up(problem)
        except _NoRoom:
            zero = Result(np.zeros(problem.dimension))
            outcome = yield from self._run_stage(self._close(Objective(problem, Frame()), zero))
            reason = "the round limit leaves no room to iterate on this graph, so the model is zero"
            return replace(outcome, reason=reason)
        result = self._rounds.result or (yield from self._iterate(solver))
        if result.converged:
            self._rounds.result = result
        return (yield from self._run_stage(self._close(solver.local, result)))

    def _run_stage(self, stage: Stage[T], limit: float = np.inf) -> Steps[T]:
        """Carry a stage's sums on the rounds. Each must end before the round count is `limit`."""
        answer: object = None
        while True:
            try:
                wanted = stage.send(answer)
            except StopIteration as finished:
                return finished.value
            if self._stats.rounds + self._rounds.span >= limit:
                raise _NoRoom
            answer = yield from self._rounds.sum(wanted)

    def _agree_on_data(self) -> Stage[LocalProblem]:
        job, source = self._plan.job, self._source
        if isinstance(source, Shard):
            shard, rows = source, sum(member.rows for member in job.members)
        else:
            classify = loss_for(job.settings).classifies

            def settle(total: Summaries) -> Agreement:
                return Agreement(json.dumps(agree(total.text, job.read, classify).to_json()))

            agreement = yield Sum(Summaries(source.summary()), settle, Agreement)
            self._agreed_encoding = encoding = Encoding.from_json(json.loads(agreement.text))
            check(job.settings, encoding.features)
            shard, rows = source.encode(encoding), encoding.rows
        return LocalProblem(job.settings, shard, rows, self._plan.member.share, job.network.facts)

    def _set_up(self, problem: LocalProblem) -> Steps[PeerSolver]:
        rounds, warm = self._rounds, self._warm_start
        self.dimension = problem.dimension
        saved = None if self._fresh else warm.iterate if warm.dimension == self.dimension else {}
        limit = self._last if self._fresh else np.inf
        self.solver = solver = yield from self._run_stage(start(problem, saved), limit)
        if self._stats.rounds >= limit:
            raise _NoRoom
        if not rounds.caught_up or rounds.result is None:
            rounds.agent = solver.agent
        if not rounds.caught_up:
            yield from rounds.sum(Sum(Survey({}), lambda total: total, Survey))
        return solver

    def _iterate(self, solver: PeerSolver) -> Steps[Result]:
        """Run until a decision ends the job, or the round limit does."""
        stats, rounds, agent = self._stats, self._rounds, solver.agent
        start, done, last = stats.rounds, agent.iterations, max(self._last, stats.rounds + 1)
        while stats.rounds < last and not (agent.iterations > done and agent.between_iterations):
            yield from rounds.plain()
        period = stats.rounds - start  # no iteration takes more rounds than the first

        # A sum starts only if its decision can be applied before the last sum does.
        while stats.rounds + rounds.span + period <= last:
            decision = yield from self._consult(solver, last=False)
            if decision.result is not None:
                return decision.result
            while not agent.between_iterations:
                yield from rounds.plain()
            solver.apply(decision)
            # One peer alone sums in no time, so it must be made to iterate.
            resume = stats.rounds + max(decision.pause, rounds.span == 0)
            while stats.rounds < last and (stats.rounds < resume or not agent.between_iterations):
                yield from rounds.plain()
        while stats.rounds < last:
            yield from rounds.plain()
        decision = yield from self._consult(solver, last=True)
        assert decision.result is not None
        return decision.result

    def _consult(self, solver: PeerSolver, last: bool) -> Steps[Decision]:
        decision = yield from self._rounds.sum(solver.progress(last))
        if decision.result is None and decision.candidate is None:
            raise NotFinite
        self._stats.note(decision.figures)
        return decision

    def _close(self, local: Objective, result: Result) -> Stage[Outcome]:
        """Add up the model's objective and everyone's counts, this sum's own included."""
        stats, problem = self._stats, local.problem
        term = Tally(np.zeros((problem.graph.peers, len(TALLY))), local.share_at(result.model))
        messages, size = self._rounds.cost_of_sum(term)
        totals = stats.totals() + np.array([messages, size, size, 0, 0])
        term.counts[self._plan.placement.index] = [*totals, len(problem.shard.y)]
        total: Tally = yield Sum(term, lambda total: total, Tally)
        stats.note({"objective": total.objective}, final=True)
        bound = result.lower_bound
        return Outcome(
            Status.CONVERGED if result.converged else Status.MAX_ROUNDS,
            stats.rounds,
            stats.iterations,
            self._number,
            stats.history(),
            model=result.model,
            objective=total.objective,
            tally=total.counts,
            encoding=self._agreed_encoding,
            chosen=self.solver.describe() if self.solver else {},
            lower_bound=None if bound is None else min(bound, total.objective),
            certified=result.certified,
            notices=(NOTICES[result.notice],) if result.notice else (),
        )
