"""One epoch as a sequence of stages: prepare, cross-validate, set up, iterate, and infer."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from dsadmm.algorithms.objective import Objective
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.analysis.coordinates import Coordinates
from dsadmm.analysis.results import Curve, Findings, Inference
from dsadmm.data import Encoding
from dsadmm.linalg.moments import Frame
from dsadmm.protocol.compression import Compressor
from dsadmm.protocol.keeping import Keeper, WarmStart
from dsadmm.protocol.outcome import CAVEATS, PATH_CUT_SHORT, UNCONVERGED, Outcome, Status
from dsadmm.protocol.plan import Plan
from dsadmm.protocol.preparation import Holding, prepare
from dsadmm.protocol.rounds import NotFinite, Rounds, Steps
from dsadmm.protocol.snapshots import SnapshotReader, Snapshots
from dsadmm.protocol.stats import JobStats
from dsadmm.solver import tuning
from dsadmm.solver.peer import PeerSolver
from dsadmm.solver.start import start
from dsadmm.solver.sums import Decision, Finder, NoRoom, Result, Snapshot, Stage, Sum, Total

T = TypeVar("T")


class Epoch:
    """A run of rounds that no peer's restart interrupts."""

    def __init__(
        self,
        plan: Plan,
        source: Holding,
        number: int,
        stats: JobStats,
        warm_start: WarmStart,
        read: SnapshotReader | None,
    ) -> None:
        self.solver: PeerSolver | None = None
        self._dimension = 0  # of a model; 0 until it is agreed
        self._plan, self._settings = plan, plan.job.settings
        self._source = source
        self._number = number
        self._stats = stats
        self._fresh = fresh = number == 1
        self._compress = self._settings.adaptive and self._settings.compress
        self.snapshots = snapshots = Snapshots(read, plan, source)
        depth, earlier = plan.job.network.facts.depth, None if fresh else snapshots
        self._rounds = Rounds(plan.placement, depth, stats, earlier, self._compress)
        self._keeper = Keeper(None if fresh else warm_start, snapshots, self._rounds, stats)
        # The last two sums, which form a model and evaluate it, end at the round limit.
        self._last = self._settings.max_rounds - 2 * self._rounds.span
        self._agreed_encoding: Encoding | None = None
        self._is_validating = False

    @property
    def dimension(self) -> int:
        """Of the vectors that are sent; 0 until it is agreed."""
        bookmark = self._keeper.bookmark
        return bookmark.path.points.size if bookmark and self._is_validating else self._dimension

    @property
    def iterating(self) -> bool:
        """Whether there is progress worth saving."""
        return bool(self.solver or self._keeper.bookmark)

    def warm_start(self) -> WarmStart:
        return self._keeper.warm_start(self.solver, self._dimension)

    def run(self) -> Steps[Outcome]:
        stats, curve, inference = self._stats, None, None
        stats.stage = "setting up"
        if not self._fresh:
            stats.rounds = max(stats.rounds, self.snapshots.look_back())
        prepared = yield from self._run_stage(prepare(self._plan, self._source))
        coordinates, self._agreed_encoding = prepared.coordinates, prepared.agreed
        problem = coordinates.problem
        self._dimension, self._rounds.rows = problem.dimension, len(problem.shard.y)
        try:
            if prepared.folds:
                curve = yield from self._validate(coordinates, prepared.folds)
                problem = replace(
                    problem, settings=problem.settings.at(curve.lambdas[curve.chosen])
                )
            solver = yield from self._set_up(problem)
        except NoRoom:
            return (yield from self._give_up(coordinates.problem))
        stats.stage = "fitting"
        result = yield from self._fit(solver)
        if self._settings.inference and result.converged:
            stats.stage = "standard errors"
            result, inference = yield from self._infer(solver, result)
        assert result.deviations is not None
        findings = Findings(
            result.measure, coordinates.deviations(result.deviations), inference, curve
        )
        return self._outcome(replace(result, model=coordinates.model(result.model)), findings)

    @property
    def _set_up_limit(self) -> float:
        return self._last if self._fresh else np.inf

    def _run_stage(self, stage: Stage[T], limit: float = np.inf, ends: bool = False) -> Steps[T]:
        """Carry a stage's sums and solvers on the rounds, until the round count is `limit`.

        If the stage `ends` the job, its answers say when.
        """
        rounds, answer, has_room = self._rounds, None, True
        while True:
            try:
                wanted = stage.send(answer) if has_room else stage.throw(NoRoom())
            except StopIteration as finished:
                return finished.value
            has_room = self._stats.rounds + rounds.span < limit or not rounds.caught_up
            if has_room and isinstance(wanted, Sum):
                answer = yield from rounds.sum(wanted, (lambda a: a.ended) if ends else None)
            elif has_room:
                self._attach(wanted)
                answer = yield from self._iterate(wanted, limit)
                self._attach(None)
                has_room = answer is not None

    def _attach(self, solver: Any) -> None:
        """From the next round on, send this solver's vectors."""
        rounds = self._rounds
        rounds.agent = solver and solver.agent
        rounds.compressor = Compressor(solver.agent) if solver and self._compress else None
        if rounds.compressor and solver.origin:
            rounds.compressor.recall(solver.origin.parts)

    def _validate(self, coordinates: Coordinates, folds: int) -> Steps[Curve]:
        from dsadmm.analysis.validation import Validation

        self._is_validating = True
        stage = Validation(coordinates.problem, folds, self._keeper).run()
        curve = yield from self._run_stage(stage, tuning.PATH_SHARE * self._settings.max_rounds)
        self._is_validating, shown = False, curve.shown
        values = curve.coefficients * coordinates.factors[shown]
        return replace(curve, shown=coordinates.places[shown], coefficients=values)

    def _set_up(self, problem: LocalProblem) -> Steps[PeerSolver]:
        keeper, limit = self._keeper, self._set_up_limit
        stage = start(
            problem, keeper.own_iterate(self._dimension), partial(keeper.recall, Snapshot)
        )
        solver = yield from self._run_stage(stage, limit)
        if self._stats.rounds >= limit:
            raise NoRoom
        self.solver = solver
        self._attach(solver)
        return solver

    def _fit(self, solver: PeerSolver) -> Steps[Result]:
        """Run until a decision ends the fit, or the round limit does."""
        stats, last = self._stats, max(self._last, self._stats.rounds + 1)
        if solver.origin and solver.origin.asked.ended:
            decision = solver.origin.asked
            stats.note(decision.figures, final=True)
        elif (decision := (yield from self._iterate(solver, last))) is None:
            while stats.rounds < last:
                yield from self._rounds.plain()
            decision = yield from self._consult(solver.progress())
            if not decision.ended:
                solver.apply(decision)
                decision = yield from self._consult(solver.progress(last=True))
        self._attach(None)
        solver.end(decision)
        assert decision.result is not None
        return decision.result

    def _infer(self, solver: PeerSolver, result: Result) -> Steps[tuple[Result, Inference]]:
        from dsadmm.analysis.inference import infer

        saved = solver.origin.parts if solver.origin else {}
        keep = partial(self._keeper.snapshot, solver)
        return self._run_stage(infer(solver.local, solver.root, result, saved, keep), ends=True)

    def _iterate(self, solver: Any, last: float) -> Steps[Any]:
        """The decision that ends a solver's work, or None if the round `last` comes first."""
        stats, rounds, agent = self._stats, self._rounds, solver.agent
        while stats.rounds < last and not agent.iterations and solver.first_pause is None:
            yield from rounds.plain()
        yield from self._pause(solver, solver.first_pause or 0, last)
        # A sum starts only if its decision can be applied before the last two do.
        while stats.rounds + rounds.span + -rounds.span % agent.period <= last:
            decision = yield from self._consult(solver.progress())
            if decision.ended:
                return decision
            while not agent.between_iterations:
                yield from rounds.plain()
            solver.apply(decision)
            # One peer alone sums in no time, so it must be made to iterate.
            yield from self._pause(solver, max(decision.pause, rounds.span == 0), last)
            if stats.rounds >= last:
                break
        return None

    def _pause(self, solver: Any, length: int, last: float) -> Steps[None]:
        """Iterate with no sum for so many rounds, and to the end of an iteration."""
        stats, resume = self._stats, self._stats.rounds + length
        while stats.rounds < last:
            if solver.agent.between_iterations:
                self._keeper.snapshot(solver, pause=max(resume - stats.rounds, 0))
                if stats.rounds >= resume:
                    return
            yield from self._rounds.plain()

    def _consult(self, progress: Sum[Any, Any]) -> Steps[Any]:
        def ends(decision: Decision) -> bool:
            result = decision.result
            return result is not None and not (self._settings.inference and result.converged)

        decision = yield from self._rounds.sum(progress, ends if self.solver else None)
        if decision.diverged:
            raise NotFinite
        self._stats.note(decision.figures, final=decision.ended)
        return decision

    def _give_up(self, problem: LocalProblem) -> Steps[Outcome]:
        zero = np.zeros(problem.dimension)
        term = Total(Objective(problem, Frame()).f.value(zero))
        total = yield from self._rounds.sum(Sum.of(term), lambda _: True)
        self._stats.note({"objective": total.value}, final=True)
        reason = "the round limit leaves no room to iterate on this graph, so the model is zero"
        return replace(self._outcome(Result(zero, total.value), Findings()), reason=reason)

    def _name_of(self, finder: Finder) -> str:
        return self._settings.algorithm if finder is Finder.AGENTS else finder.name.lower()

    def _outcome(self, result: Result, findings: Findings) -> Outcome:
        stats, curve = self._stats, findings.curve
        chosen: dict[str, str | float] = {}
        if self.solver:
            chosen = {"algorithm": self._name_of(Finder(result.finder)), **self.solver.describe()}
        if self.solver and (problem := self.solver.local.problem).mean_weight != 1:
            chosen["total_weight"] = problem.total_rows * problem.mean_weight
        notices = [CAVEATS[result.notice]] if result.notice else []
        notices += [UNCONVERGED] * bool(self._settings.inference and not findings.inference)
        if curve is not None:
            chosen["lambda"] = float(curve.lambdas[curve.chosen])
            notices += [PATH_CUT_SHORT] * (not curve.is_whole)
        is_whole = result.converged and (curve is None or curve.is_whole)
        return Outcome(
            Status.CONVERGED if is_whole else Status.MAX_ROUNDS,
            stats.rounds,
            stats.iterations,
            self._number,
            stats.history(),
            model=result.model,
            objective=result.objective,
            tally=self._rounds.tally,
            encoding=self._agreed_encoding,
            chosen=chosen,
            lower_bound=result.lower_bound,
            certified=result.certified,
            notices=tuple(notices),
            findings=findings,
        )
