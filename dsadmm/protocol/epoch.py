"""One epoch as a sequence of stages: agree on the data, set up, and iterate."""

from __future__ import annotations

import json
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from dsadmm.algorithms.compatibility import check
from dsadmm.algorithms.ds_admm import DSADMM
from dsadmm.algorithms.objective import Objective
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.data import Encoding
from dsadmm.data.sites.agreement import agree
from dsadmm.data.sites.site import Site
from dsadmm.data.sites.summary import merge_summaries
from dsadmm.linalg.arrays import Pack, Shard, added
from dsadmm.linalg.moments import Frame
from dsadmm.losses import loss_for
from dsadmm.protocol.compression import Compressor
from dsadmm.protocol.outcome import NOTICES, Outcome, Status
from dsadmm.protocol.plan import Plan
from dsadmm.protocol.rounds import NotFinite, Rounds, Steps
from dsadmm.protocol.stats import JobStats
from dsadmm.solver.peer import PeerSolver
from dsadmm.solver.start import start
from dsadmm.solver.sums import Decision, Result, Stage, Sum

T = TypeVar("T")


@dataclass(frozen=True)
class WarmStart:
    """What one epoch leaves to the next."""

    iterate: Pack
    dimension: int  # that the iterate belongs to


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
class Total:
    """A term, and an answer, that is one number."""

    value: float = 0.0

    def merge(self, other: Total) -> Total:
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
        self._compress = plan.job.settings.adaptive and plan.job.settings.compress
        depth = plan.job.network.facts.depth
        self._rounds = Rounds(plan.placement, depth, stats, self._fresh, self._compress)
        # The last two sums, which form a model and evaluate it, end at the round limit.
        self._last = plan.job.settings.max_rounds - 2 * self._rounds.span
        self._agreed_encoding: Encoding | None = None

    @property
    def iterating(self) -> bool:
        return self._rounds.agent is not None

    def warm_start(self) -> WarmStart:
        if self.solver is not None and self.iterating:
            return WarmStart(self.solver.state(), self.dimension)
        return self._warm_start

    def run(self) -> Steps[Outcome]:
        problem = yield from self._run_stage(self._agree_on_data())
        try:
            solver = yield from self._set_up(problem)
        except _NoRoom:
            return (yield from self._give_up(problem))
        return self._outcome((yield from self._iterate(solver)))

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
        self.dimension, rounds.rows = problem.dimension, len(problem.shard.y)
        saved = None if self._fresh else warm.iterate if warm.dimension == self.dimension else {}
        limit = self._last if self._fresh else np.inf
        self.solver = solver = yield from self._run_stage(start(problem, saved), limit)
        if self._stats.rounds >= limit:
            raise _NoRoom
        rounds.agent = solver.agent
        if self._compress and isinstance(solver.agent, DSADMM):
            rounds.compressor = Compressor(solver.agent)
        if not rounds.caught_up:
            yield from rounds.sum(Sum(Total(), lambda total: total, Total))
        return solver

    def _iterate(self, solver: PeerSolver) -> Steps[Result]:
        """Run until a decision ends the job, or the round limit does."""
        stats, rounds, agent = self._stats, self._rounds, solver.agent
        last = max(self._last, stats.rounds + 1)
        while stats.rounds < last and not (
            agent.between_iterations and (agent.iterations or solver.is_asked)
        ):
            yield from rounds.plain()
        # A sum starts only if its decision can be applied before the last two do.
        while stats.rounds + rounds.span + -rounds.span % agent.period <= last:
            decision = yield from self._consult(solver)
            if decision.result is not None:
                return decision.result
            while not agent.between_iterations:
                yield from rounds.plain()
            solver.apply(decision)
            # One peer alone sums in no time, so it must be made to iterate.
            resume = stats.rounds + max(decision.pause, rounds.span == 0)
            while stats.rounds < last and (stats.rounds < resume or not agent.between_iterations):
                yield from rounds.plain()
            if stats.rounds >= last:
                break
        while stats.rounds < last:
            yield from rounds.plain()
        decision = yield from self._consult(solver)
        if decision.result is None:
            solver.apply(decision)
            decision = yield from self._consult(solver, last=True)
        assert decision.result is not None
        return decision.result

    def _consult(self, solver: PeerSolver, last: bool = False) -> Steps[Decision]:
        decision = yield from self._rounds.sum(solver.progress(last), lambda d: bool(d.result))
        if decision.result is None and decision.candidate is None:
            raise NotFinite
        self._stats.note(decision.figures, final=bool(decision.result))
        return decision

    def _give_up(self, problem: LocalProblem) -> Steps[Outcome]:
        zero = np.zeros(problem.dimension)
        term = Total(Objective(problem, Frame()).f.value(zero))
        total = yield from self._rounds.sum(Sum(term, lambda total: total, Total), lambda _: True)
        self._stats.note({"objective": total.value}, final=True)
        reason = "the round limit leaves no room to iterate on this graph, so the model is zero"
        return replace(self._outcome(Result(zero, total.value)), reason=reason)

    def _outcome(self, result: Result) -> Outcome:
        stats = self._stats
        return Outcome(
            Status.CONVERGED if result.converged else Status.MAX_ROUNDS,
            stats.rounds,
            stats.iterations,
            self._number,
            stats.history(),
            model=result.model,
            objective=result.objective,
            tally=self._rounds.tally,
            encoding=self._agreed_encoding,
            chosen=self.solver.describe() if self.solver else {},
            lower_bound=result.lower_bound,
            certified=result.certified,
            notices=(NOTICES[result.notice],) if result.notice else (),
        )
