"""One epoch from start to end: agree on the data, set up, iterate, and agree on the result."""

from __future__ import annotations

import json
import math
from dataclasses import dataclass, replace

import numpy as np

from dsadmm.algorithms.problem import LocalProblem
from dsadmm.data import Encoding, Site, agree, merge_summaries
from dsadmm.linalg.arrays import Array, Pack, Shard
from dsadmm.losses import loss_for
from dsadmm.protocol.messages import Payload
from dsadmm.protocol.outcome import TALLY, Outcome
from dsadmm.protocol.plan import Plan
from dsadmm.protocol.rounds import NotFinite, Rounds, Steps
from dsadmm.protocol.stats import JobStats
from dsadmm.solver.decision import PROGRESS, Decision, Status
from dsadmm.solver.peer import PeerSolver, check


@dataclass(frozen=True)
class WarmStart:
    """What one epoch leaves to the next."""

    iterate: Pack
    dimension: int  # that the iterate belongs to
    converged_model: Array | None = (
        None  # a model that had converged, and lacked only the closing sum
    )


class Epoch:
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
        if isinstance(source, Shard):  # a site that restarted may have come back with other rows
            self._rounds.converged_model = warm_start.converged_model
        self._agreed_encoding: Encoding | None = None

    @property
    def iterating(self) -> bool:
        return self._rounds.agent is not None

    def warm_start(self) -> WarmStart:
        if self.solver is not None and self.iterating:
            return WarmStart(self.solver.state(), self.dimension, self._rounds.converged_model)
        return replace(self._warm_start, converged_model=self._rounds.converged_model)

    def run(self) -> Steps[Outcome]:
        stats, rounds = self._stats, self._rounds
        problem = yield from self._agree_on_problem()
        self.dimension = problem.dimension
        saved = self._warm_start.iterate if self._warm_start.dimension == self.dimension else {}
        self.solver = solver = PeerSolver(problem, None if self._fresh else saved)

        # The last two sums, of the model and then of its objective, end at the round limit.
        last = problem.settings.max_rounds - 2 * rounds.span
        while solver.agent is None and (not self._fresh or stats.rounds + rounds.span < last):
            solver.apply((yield from self._consult(solver, last=False)))
        if self._fresh and (solver.agent is None or stats.rounds >= last):
            reason = "the round limit leaves no room to iterate on this graph, so the model is zero"
            zero = np.zeros(self.dimension)
            return (yield from self._close(solver, problem, Status.MAX_ROUNDS, zero, reason))

        if not rounds.caught_up or rounds.converged_model is None:
            rounds.agent = solver.agent
        if not rounds.caught_up:
            yield from rounds.sum(Payload(), lambda a, _: a, lambda total: total)
        if rounds.converged_model is None:
            decision = yield from self._iterate(solver, max(last, stats.rounds + 1))
            if decision.status is Status.DIVERGED or decision.model is None:
                raise NotFinite
            if decision.status is None:
                return (yield from self._close(solver, problem, Status.MAX_ROUNDS, decision.model))
            rounds.converged_model = decision.model
        return (yield from self._close(solver, problem, Status.CONVERGED, rounds.converged_model))

    def _agree_on_problem(self) -> Steps[LocalProblem]:
        job, source = self._plan.job, self._source
        if isinstance(source, Shard):
            shard, rows = source, sum(member.rows for member in job.members)
        else:
            classify = loss_for(job.settings).classifies
            reply = yield from self._rounds.sum(
                Payload(text=source.summary()),
                lambda a, b: Payload(text=merge_summaries(a.text, b.text)),
                lambda total: Payload(
                    text=json.dumps(agree(total.text, job.read, classify).to_json())
                ),
            )
            self._agreed_encoding = encoding = Encoding.from_json(json.loads(reply.text))
            check(job.settings, encoding.features)
            shard, rows = source.encode(encoding), encoding.rows
        return LocalProblem(job.settings, shard, rows, self._plan.member.share, job.network.facts)

    def _iterate(self, solver: PeerSolver, last: int) -> Steps[Decision]:
        """Run until a decision ends the job, or the round count is `last`."""
        stats, rounds, agent = self._stats, self._rounds, solver.agent
        assert agent is not None
        start, done = stats.rounds, agent.iterations
        while stats.rounds < last and not (agent.iterations > done and agent.between_iterations):
            yield from rounds.plain()
        period = stats.rounds - start  # no iteration takes more rounds than the first

        # A sum starts only if its decision can be applied before the last sum does.
        while stats.rounds + rounds.span + period <= last:
            decision = yield from self._consult(solver, last=False)
            if decision.status is not None:
                return decision
            while not agent.between_iterations:
                yield from rounds.plain()
            solver.apply(decision)
            # One peer alone sums in no time, so it must be made to iterate.
            resume = stats.rounds + max(decision.pause, rounds.span == 0)
            while stats.rounds < last and (stats.rounds < resume or not agent.between_iterations):
                yield from rounds.plain()
        while stats.rounds < last:
            yield from rounds.plain()
        return (yield from self._consult(solver, last=True))

    def _consult(self, solver: PeerSolver, last: bool) -> Steps[Decision]:
        reply = yield from self._rounds.sum(
            Payload(solver.report(last)),
            lambda a, b: Payload(solver.merge(a.arrays, b.arrays)),
            lambda total: _pack(solver.decide(total.arrays, last)),
        )
        decision = _unpack(reply)
        self._stats.note(decision.progress)
        return decision

    def _close(
        self,
        solver: PeerSolver,
        problem: LocalProblem,
        status: Status,
        model: Array,
        reason: str = "",
    ) -> Steps[Outcome]:
        """Add up the model's objective and everyone's counts, this sum's own included."""
        stats, graph = self._stats, problem.graph
        tally = np.zeros((graph.peers, len(TALLY)))
        term = Payload({"tally": tally, "objective": np.array([solver.objective_share(model)])})
        messages, size = self._rounds.cost_of_sum(term)
        totals = stats.totals() + np.array([messages, size, size, 0, 0])
        tally[self._plan.placement.index] = [*totals, len(problem.shard.y)]
        total = yield from self._rounds.sum(
            term,
            lambda a, b: Payload({name: a.arrays[name] + b.arrays[name] for name in a.arrays}),
            lambda total: total,
        )
        objective = float(total.arrays["objective"][0])
        stats.note({"objective": objective}, final=True)
        return Outcome(
            status,
            stats.rounds,
            stats.iterations,
            self._number,
            stats.history(),
            reason,
            model=model,
            objective=objective,
            tally=total.arrays["tally"],
            encoding=self._agreed_encoding,
            chosen=solver.describe(),
        )


# A decision's own fields travel beside the solver's arrays, under names that those don't use.
_HEAD, _MODEL = "#", "#model"


def _pack(decision: Decision) -> Payload:
    """The head is the pause, a bit for each figure of PROGRESS that is there, and those figures."""
    known = [name for name in PROGRESS if math.isfinite(decision.progress.get(name, math.nan))]
    mask = sum(1 << PROGRESS.index(name) for name in known)
    head = [decision.pause, mask, *(decision.progress[name] for name in known)]
    arrays = {**decision.arrays, _HEAD: np.array(head, dtype=float)}
    if decision.model is not None:
        arrays[_MODEL] = decision.model
    return Payload(arrays, decision.status or "")


def _unpack(payload: Payload) -> Decision:
    arrays = dict(payload.arrays)
    pause, mask, *figures = arrays.pop(_HEAD).tolist()
    known = [name for bit, name in enumerate(PROGRESS) if int(mask) >> bit & 1]
    status = Status(payload.text) if payload.text else None
    model = arrays.pop(_MODEL, None)
    return Decision(status, model, dict(zip(known, figures, strict=True)), int(pause), arrays)
