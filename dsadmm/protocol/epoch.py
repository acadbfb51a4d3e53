"""One epoch as a sequence of stages: prepare, cross-validate, set up, iterate, and infer."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from dsadmm.algorithms.objective import Objective
from dsadmm.algorithms.problem import LocalProblem
from dsadmm.analysis.coordinates import Coordinates
from dsadmm.analysis.results import Curve, Findings, Inference
from dsadmm.data import Encoding
from dsadmm.linalg.arrays import Pack
from dsadmm.linalg.moments import Frame
from dsadmm.protocol.compression import Compressor
from dsadmm.protocol.messages import Payload
from dsadmm.protocol.outcome import NOTICES, PATH_CUT_SHORT, UNCONVERGED, Outcome, Status
from dsadmm.protocol.packing import pack, unpack
from dsadmm.protocol.plan import Plan
from dsadmm.protocol.preparation import Holding, prepare
from dsadmm.protocol.rounds import NotFinite, Rounds, Steps
from dsadmm.protocol.snapshots import SnapshotReader, Snapshots
from dsadmm.protocol.stats import JobStats
from dsadmm.solver import tuning
from dsadmm.solver.peer import PeerSolver
from dsadmm.solver.start import start
from dsadmm.solver.sums import Decision, NoRoom, Result, Stage, Sum, Total

if TYPE_CHECKING:
    from dsadmm.analysis.path import Path

T = TypeVar("T")

_PATH = "path."  # starts the names of a saved path's arrays


@dataclass(frozen=True)
class WarmStart:
    """What one epoch leaves to the next."""

    iterate: Pack  # the solver's state, and the path's
    dimension: int  # that the iterate belongs to

    def part(self, of_path: bool) -> Pack:
        arrays = self.iterate.items()
        return {k.removeprefix(_PATH): v for k, v in arrays if k.startswith(_PATH) == of_path}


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
        self.dimension = 0  # of the vectors that are sent; 0 until it is agreed
        self.iterating = False  # whether there is progress worth saving
        self._plan, self._settings = plan, plan.job.settings
        self._source = source
        self._number = number
        self._stats = stats
        self._warm_start = warm_start
        # Only in the first epoch is every peer sure that no other has an iterate.
        self._fresh = number == 1
        self._compress = self._settings.adaptive and self._settings.compress
        depth = plan.job.network.facts.depth
        self._rounds = Rounds(plan.placement, depth, stats, self._fresh, self._compress)
        # The last two sums, which form a model and evaluate it, end at the round limit.
        self._last = self._settings.max_rounds - 2 * self._rounds.span
        self._agreed_encoding: Encoding | None = None
        self._path: Pack = {}
        self.snapshots = Snapshots(read, plan.placement, self._rounds.span)

    def warm_start(self) -> WarmStart:
        if self.solver:
            return WarmStart(self.solver.state() | self._path, self.dimension)
        earlier = self._warm_start
        return replace(earlier, iterate=self._path, dimension=0) if self._path else earlier

    def run(self) -> Steps[Outcome]:
        stats, curve, inference = self._stats, None, None
        stats.stage = "setting up"
        if not self._fresh:
            stats.rounds = max(stats.rounds, self.snapshots.look_back())
        prepared = yield from self._run_stage(prepare(self._plan, self._source))
        coordinates, self._agreed_encoding = prepared.coordinates, prepared.agreed
        self.dimension, self._rounds.rows = (
            coordinates.problem.dimension,
            len(coordinates.problem.shard.y),
        )
        problem = coordinates.problem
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
                self._attach(wanted.agent)
                answer = yield from self._iterate(wanted, limit)
                self._attach(None)
                has_room = answer is not None

    def _attach(self, agent: Any) -> None:
        """From the next round on, send this agent's vectors."""
        self._rounds.agent = agent
        self._rounds.compressor = Compressor(agent) if agent and self._compress else None

    def _validate(self, coordinates: Coordinates, folds: int) -> Steps[Curve]:
        from dsadmm.analysis.validation import Validation

        saved = self._warm_start.part(of_path=True)

        def restore(empty: Path) -> Path:
            shapes = {name: array.shape for name, array in pack(empty).arrays.items()}
            fits = shapes == {name: array.shape for name, array in saved.items()}
            return unpack(type(empty), Payload(saved)) if fits else empty

        def keep(path: Path) -> None:
            self._path = {_PATH + name: array for name, array in pack(path).arrays.items()}
            self.dimension, self.iterating = path.points.size, True
            self._stats.stage = (
                f"cross-validating, λ {min(path.done + 1, path.length)} of {path.length}"
            )
            self._stats.progress["lambdas_done"] = path.done

        stage = Validation(coordinates.problem, folds, keep).run(None if self._fresh else restore)
        curve = yield from self._run_stage(stage, tuning.PATH_SHARE * self._settings.max_rounds)
        self.dimension, shown = coordinates.problem.dimension, curve.shown
        values = curve.coefficients * coordinates.factors[shown]
        return replace(curve, shown=coordinates.places[shown], coefficients=values)

    def _set_up(self, problem: LocalProblem) -> Steps[PeerSolver]:
        warm, limit = self._warm_start, self._set_up_limit
        own = warm.part(of_path=False) if warm.dimension == self.dimension else {}
        solver = yield from self._run_stage(
            start(problem, None if self._fresh else own, self.snapshots.of(problem)), limit
        )
        if self._stats.rounds >= limit:
            raise NoRoom
        self.solver, self.iterating = solver, True
        self._attach(solver.agent)
        if solver.origin and self._rounds.compressor:
            self._rounds.compressor.recall(solver.origin.parts)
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
        keep = partial(self._snapshot, 0)
        return self._run_stage(infer(solver.local, solver.root, result, saved, keep), ends=True)

    def _snapshot(self, pause: int, others: Pack) -> None:
        """If one is due. `others` are the parts that the solver does not hold."""
        solver, number, compressor = self.solver, self._stats.rounds, self._rounds.compressor
        if solver and solver.takes_snapshots and self.snapshots.is_due(number, pause):
            own, streams = solver.snapshot(number, pause), compressor.saved() if compressor else {}
            self.snapshots.add(replace(own, parts=own.parts | streams | others))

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
                self._snapshot(max(resume - stats.rounds, 0), {})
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

    def _outcome(self, result: Result, findings: Findings) -> Outcome:
        stats, curve = self._stats, findings.curve
        chosen = self.solver.describe() if self.solver else {}
        if self.solver and (problem := self.solver.local.problem).mean_weight != 1:
            chosen["total_weight"] = problem.total_rows * problem.mean_weight
        notices = [NOTICES[result.notice]] if result.notice else []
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
